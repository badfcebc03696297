"""The `learn` stage: the best beam pair from position, by a network and by nearest neighbour."""

from pathskel.analysis.learn.figures import draw_figures
from pathskel.analysis.learn.settings import Training
from pathskel.analysis.learn.study import LearningStudy, run_learning_study
from pathskel.analysis.learn.summary import accuracy_table, metrics, summary
from pathskel.common.atomic import replacing_folder, write_json
from pathskel.common.progress import say
from pathskel.dataset.read.dataset import load
from pathskel.dataset.tensorflow import INSTALL
from pathskel.pipeline.conditions import DATASET_KEYS, PAPERS_RADIO, conditions_from
from pathskel.pipeline.params.errors import arguments_from
from pathskel.pipeline.workspace import City

WITHOUT_TENSORFLOW = (
    "TensorFlow is not installed, so no neural network was trained. To add it, "
    f"{INSTALL}, then run `dvc repro --force --downstream learn`."
)
_WITHOUT_SPLITS = (
    "Nothing was learnt, as no path reaches a cell of the training blocks or none of the test "
    "blocks. Raise `map.size_m` in params.yaml."
)
_WITHOUT_VALIDATION = (
    "No path reaches a cell of the validation blocks, so the training cells chose the network's "
    "weights."
)


def run(city: City) -> None:
    """Write results/<city>/learn."""
    tracking, params = city.params.tracking, city.params.learn.model_dump()
    dataset, given = load(city.data("dataset")), conditions_from(city.params.channel, tracking)
    conditions = given.for_papers_study()
    with arguments_from(DATASET_KEYS):
        study = run_learning_study(dataset, conditions, Training(**params), tracking.all_budgets)
    about = summary(study, tracking.budget) if study else {"findings": []}
    notices = _notices(study) if study else [_WITHOUT_SPLITS]
    notices += [PAPERS_RADIO] if given.realistic else []
    with replacing_folder(city.results("learn")) as draft:
        write_json(
            draft / "summary.json", about | {"notices": notices, "params": {"learn": params}}
        )
        if study:
            accuracy = accuracy_table(study)
            tables = {"accuracy": accuracy, "tradeoff": study.tradeoff, "history": study.history}
            for name, table in tables.items():
                if table is not None:
                    table.to_csv(draft / f"{name}.csv", index=False, float_format="%.6g")
            draw_figures(draft / "figures", accuracy, study.tradeoff)
    city.write_metrics("learn", metrics(study, tracking.budget) if study else {"winner": None})
    for notice in notices:
        say(f"{city.name}: {notice}")


def _notices(study: LearningStudy) -> list[str]:
    notices = []
    if "network" not in study.scores:
        notices.append(WITHOUT_TENSORFLOW)
    elif not study.links_used["validation"]:
        notices.append(_WITHOUT_VALIDATION)
    return notices + [
        f"A seeded sample of {used:,} of the {study.links_there[split]:,} links of the {split} "
        "split was used (`learn.max_links`)."
        for split, used in study.links_used.items()
        if used < study.links_there[split]
    ]

"""The `learn` stage: the best beam pair from position, and with real radios the tasks too."""

from functools import cache, partial
from typing import TYPE_CHECKING

from pathskel.analysis.learn.settings import Training
from pathskel.analysis.learn.startup import Submit, tensorflow_aside
from pathskel.common.atomic import replacing_folder, write_json
from pathskel.common.csv_file import write_csv
from pathskel.common.figures import warm_up
from pathskel.common.progress import say
from pathskel.dataset.benchmark.tensorflow import INSTALL
from pathskel.dataset.read.dataset import load
from pathskel.pipeline.params.errors import arguments_from
from pathskel.pipeline.workspace.city import City
from pathskel.pipeline.workspace.provenance import recorded

if TYPE_CHECKING:
    from pathskel.analysis.learn.study import LearningStudy

WITHOUT_TENSORFLOW = (
    "TensorFlow is not installed, so no neural network was trained. To add it, "
    f"{INSTALL}, then run `dvc repro` (in a clone of pathskel, `dvc repro --force`)."
)
_WITHOUT_SPLITS = (
    "Nothing was learnt, as no path reaches a cell of the training blocks or none of the test "
    "blocks. Raise `map.size_m` in params.yaml."
)
_POSITION_TASK = (
    "The spatial and the temporal task have this city's radio. The pair from position is still "
    "predicted for the paper's linear arrays."
)
_WITHOUT_VALIDATION = (
    "No path reaches a cell of the validation blocks, so the training cells chose the network's "
    "weights."
)


@recorded("learn")
def run(city: City) -> None:
    """Write results/<city>/learn."""
    with tensorflow_aside() as submit:
        _learn(city, submit)


def _learn(city: City, submit: Submit) -> None:
    # TensorFlow takes longest to start, so it does not wait for these.
    from pathskel.analysis.learn.study import run_learning_study
    from pathskel.analysis.learn.summary import accuracy_table, metrics, summary
    from pathskel.analysis.learn.tasks.summary import task_metrics, task_notices, task_summary
    from pathskel.dataset.benchmark.scores import score
    from pathskel.pipeline.params.conditions import DATASET_KEYS, conditions_from
    from pathskel.pipeline.stages.tasks import make_city_tasks

    tracking, params = city.params.tracking, city.params.learn.model_dump()
    dataset, given = load(city.data("dataset")), conditions_from(city.params.channel, tracking)
    training = Training(**city.params.learn.model_dump(exclude={"tasks"}))
    inputs = dataset, given.for_papers_study(), training, tracking.all_budgets
    from_position = cache(partial(run_learning_study, *inputs, submit, warm_up))
    with replacing_folder(city.results("learn")) as draft, arguments_from(DATASET_KEYS):
        tasks = make_city_tasks(city, dataset, draft, when_idle=from_position)
        study = from_position()
        about = summary(study, tracking.budget) if study else {"findings": []}
        notices = _notices(study) if study else [_WITHOUT_SPLITS]
        figures = metrics(study, tracking.budget) if study else {"winner": None}
        tables = {}
        if study:
            from pathskel.analysis.learn.figures import draw_figures

            accuracy = accuracy_table(study)
            tables = {"accuracy": accuracy, "tradeoff": study.tradeoff, "history": study.history}
            draw_figures(draft / "figures", accuracy, study.tradeoff)
        if tasks:
            tables["beam_prediction"] = scores = score(draft)
            about |= {key: ours + about.get(key, []) for key, ours in task_summary(scores).items()}
            notices += [_POSITION_TASK, *task_notices(tasks)]
            figures |= task_metrics(scores)
        for name, table in tables.items():
            if table is not None:
                write_csv(draft / f"{name}.csv", table, "%.6g")
        write_json(
            draft / "summary.json", about | {"notices": notices, "params": {"learn": params}}
        )
    city.write_metrics("learn", figures)
    for notice in notices:
        say(f"{city.name}: {notice}")


def _notices(study: "LearningStudy") -> list[str]:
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

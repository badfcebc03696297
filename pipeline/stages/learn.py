"""The `learn` stage: the best beam pair from position, by a network and by nearest neighbour."""

from pathskel.analysis.learn.figures import draw_figures
from pathskel.analysis.learn.settings import Training
from pathskel.analysis.learn.study import run_learning_study
from pathskel.analysis.learn.summary import WITHOUT_SPLITS, accuracy_table, metrics, summary
from pathskel.common.atomic import replacing_folder, write_json
from pathskel.common.progress import say
from pathskel.dataset.read.dataset import load
from pathskel.pipeline.conditions import conditions_from
from pathskel.pipeline.workspace import City


def run(city: City) -> None:
    """Write results/<city>/learn."""
    tracking, params = city.params.tracking, city.params.learn.model_dump()
    study = run_learning_study(
        load(city.data("dataset")),
        conditions_from(city.params.channel, tracking),
        Training(**params),
        tracking.all_budgets,
    )
    about = (
        summary(study, tracking.budget) if study else {"findings": [], "notices": [WITHOUT_SPLITS]}
    )
    with replacing_folder(city.results("learn")) as draft:
        write_json(draft / "summary.json", about | {"params": {"learn": params}})
        if study:
            accuracy = accuracy_table(study)
            tables = {"accuracy": accuracy, "tradeoff": study.tradeoff, "history": study.history}
            for name, table in tables.items():
                if table is not None:
                    table.to_csv(draft / f"{name}.csv", index=False, float_format="%.6g")
            draw_figures(draft / "figures", accuracy, study.tradeoff)
    city.write_metrics("learn", metrics(study, tracking.budget) if study else {"winner": None})
    for notice in about["notices"]:
        say(f"{city.name}: {notice}")

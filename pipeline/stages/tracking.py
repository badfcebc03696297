"""The `tracking` stage: score the policies on a city's routes."""

from pathskel.analysis.tracking.distance import Distance
from pathskel.analysis.tracking.efficiency import Costs
from pathskel.analysis.tracking.findings import metrics, notices
from pathskel.analysis.tracking.results import write_results
from pathskel.analysis.tracking.study import TrackingSetup, run_tracking_study
from pathskel.common.atomic import replacing_folder
from pathskel.common.progress import say
from pathskel.dataset.read.dataset import load
from pathskel.pipeline.conditions import conditions_from
from pathskel.pipeline.workspace import City

PLOTTED = ("lookahead", "skeleton_distance", "fixed_distance", "hindsight")


def run(city: City) -> None:
    """Write results/<city>/tracking, its metrics and the `tradeoff` plot."""
    tracking = city.params.tracking
    setup = TrackingSetup(
        conditions=conditions_from(city.params.channel, tracking),
        distance=Distance(norm=tracking.distance_norm),
        costs=Costs(**tracking.cost.model_dump()),
        budgets=tracking.all_budgets,
        budget=tracking.budget,
        sweeps=tracking.sweeps,
    )
    dataset = load(city.data("dataset"))
    study = run_tracking_study(dataset, setup)
    for notice in notices(study):
        say(notice)
    params = city.params.model_dump(mode="json", include={"channel", "tracking"})
    with replacing_folder(city.results("tracking")) as folder:
        write_results(study, dataset, folder, params)
    city.write_metrics("tracking", metrics(study))
    table = study.tradeoff
    plotted = table[(table["split"] == "test") & table["policy"].isin(PLOTTED)]
    city.write_plot("tradeoff", plotted[["policy", "updates_per_route", "rate_ratio"]].round(4))

"""Writes a study's folder: tables, figures and summary.json."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from pathskel.analysis.tracking.scoring.scores import costs_at
from pathskel.analysis.tracking.scoring.tradeoff import scored_at
from pathskel.analysis.tracking.study.figures import (
    efficiency_figure,
    optimum_figure,
    route_figure,
    sensitivity_figure,
    tradeoff_figure,
)
from pathskel.analysis.tracking.study.findings import METHOD, findings, headline, tables
from pathskel.analysis.tracking.study.paper_figures import map_figure, pairs_figure, scenario_figure
from pathskel.analysis.tracking.study.registry import MAIN_CURVES, STYLES
from pathskel.analysis.tracking.study.scenarios import SCENARIOS
from pathskel.analysis.tracking.study.study import TrackingStudy
from pathskel.analysis.tracking.study.worth import worth_findings, worth_headline, worth_tables
from pathskel.common.atomic import write_json
from pathskel.common.csv_file import write_csv
from pathskel.common.figures import save_figures
from pathskel.common.style import figure_style
from pathskel.dataset.read.dataset import Dataset

_READINGS = (
    "skeleton_distance",
    "skeleton_distance_database",
    "skeleton_distance_pilots",
    "skeleton_distance_literal",
    "fixed_distance",
)


class _FigureEntry(NamedTuple):
    name: str
    section: str
    title: str
    caption: str


_Drawing = tuple[Callable[[], Figure], _FigureEntry]


def write_results(
    study: TrackingStudy, dataset: Dataset, folder: Path, about: Mapping[str, object]
) -> None:
    """Fill an empty folder. The entries of `about` are added to the summary as they are."""
    for name in ("tradeoff", "efficiency", "scenarios", "scenario_steps", "pairs", "sweeps"):
        if len(table := getattr(study, name)):
            write_csv(folder / f"{name}.csv", table, "%.6g")
    study.route_steps.to_parquet(folder / "walks.parquet", index=False)
    realistic = study.setup.conditions.realistic
    with figure_style():
        drawn = list((_realistic_figures if realistic else _figures)(study, dataset))
        save_figures({entry.name: draw for draw, entry in drawn}, folder / "figures")
    medians = study.pair_distances.groupby("kind")["distance"].median()
    summary = {
        "findings": [*(() if realistic else findings(study)), *worth_findings(study), METHOD],
        "headline": worth_headline(study) if realistic else headline(study),
        "realistic": realistic,
        "figures": [entry._asdict() for _, entry in drawn],
        "tables": [*(() if realistic else tables(study)), *worth_tables(study)],
        "policies": {name: {"label": at.label, "colour": at.colour} for name, at in STYLES.items()},
        "budget": study.setup.budget,
        "route_length_m": study.route_length_m,
        "untraced_routes": study.untraced_routes,
        "median_skeleton_distance": {kind: float(f"{d:.3g}") for kind, d in medians.items()},
        "dataset_checksums": dataset.manifest["checksums"],
        **about,
    }
    write_json(folder / "summary.json", summary)


def _realistic_figures(study: TrackingStudy, dataset: Dataset) -> Iterator[_Drawing]:
    yield _optimum_entry(study)
    for number, scenario in enumerate(SCENARIOS, 1):
        steps = study.scenario_steps
        if len(steps) and len(steps := steps[steps["scenario"] == scenario.role]):
            caption = "The mean rate over each metre of one route. Upright lines are handovers."
            entry = _FigureEntry(scenario.role, "tradeoff", f"Scenario {number}", caption)
            yield partial(route_figure, steps, study.realisation.step_m), entry
    yield _map_entry(study, dataset)


def _optimum_entry(study: TrackingStudy) -> _Drawing:
    caption = (
        "Test routes, with 95% intervals. The optimum is the best single stream on the true "
        "channel. Closed loop is local search with the database. Lookahead has a budget of "
        f"{study.setup.budget} updates."
    )
    entry = _FigureEntry("optimum", "tradeoff", "Against the optimum", caption)
    return partial(optimum_figure, scored_at(study.tradeoff, study.setup.budget)), entry


def _map_entry(study: TrackingStudy, dataset: Dataset) -> _Drawing:
    caption = "As the paper's Figs. 1 and 6. Routes start at the dot. White cells have no path."
    entry = _FigureEntry("map", "paper", "The scenarios and the grid", caption)
    return partial(map_figure, dataset, study.realisation.database), entry


def _figures(study: TrackingStudy, dataset: Dataset) -> Iterator[_Drawing]:
    budget = study.setup.budget
    caption = (
        "Means over test routes with 95% intervals; each marker is a budget. Fixed distance and "
        "Algorithm 1 get the exact skeleton of each point, lookahead only the grid database. "
        "Lookahead on a timer composes its skeletons likewise, but updates at a fixed distance. "
        "Hindsight knows all draws and sends the best exact skeleton of any point of the route."
    )
    entry = _FigureEntry("tradeoff", "tradeoff", "Rate against updates", caption)
    yield partial(tradeoff_figure, study.tradeoff, MAIN_CURVES), entry

    tuned = study.tradeoff.dropna(subset="budget")["policy"].unique()
    baselines = [name for name in tuned if name not in (*MAIN_CURVES, *_READINGS)]
    caption = "Searching and pointing need no database. A change of beams counts as an update."
    entry = _FigureEntry("baselines", "tradeoff", "Against searching and pointing", caption)
    yield partial(tradeoff_figure, study.tradeoff, ("lookahead", *baselines)), entry

    rows = costs_at(study.efficiency, budget)
    wanted = ("exhaustive_every_point", *baselines, "every_point", *MAIN_CURVES[-2::-1])
    caption = (
        f"Means per point of the test routes, at a budget of {budget} updates. Each point stands "
        f"for an interval of {study.setup.conditions.interval_s * 1e3:g} ms; data gets what is "
        "left. Throughput pays for position messages too. Keeping the database is not charged."
    )
    entry = _FigureEntry("efficiency", "tradeoff", "What the search costs", caption)
    yield (
        partial(efficiency_figure, rows.loc[[name for name in wanted if name in rows.index]]),
        entry,
    )
    yield _optimum_entry(study)
    yield _map_entry(study, dataset)

    for number, scenario in enumerate(SCENARIOS, 1):
        steps = study.scenario_steps
        if len(steps) and len(steps := steps[steps["scenario"] == scenario.role]):
            caption = (
                f"As the paper's Figs. {2 * number} and {2 * number + 1}. T* comes from the "
                "training routes; lookahead is tuned for half the updates. Diff-NR is the "
                "relative change of rate to the next point."
            ) + (" The dotted line is the handover." if steps["site_id"].nunique() > 1 else "")
            yield (
                partial(scenario_figure, steps),
                _FigureEntry(scenario.role, "paper", f"Scenario {number}", caption),
            )

    caption = (
        "The site may look up the exact skeleton or its grid cell's, or estimate it from pilots "
        "along the old one; and the distance may be normalised, or literal as the paper prints it."
    )
    entry = _FigureEntry("readings", "paper", "Four readings of Algorithm 1", caption)
    yield partial(tradeoff_figure, study.tradeoff, _READINGS), entry

    if len(study.pairs):
        caption = (
            "The most unlike close pair and the most alike distant pair among the stronger half of "
            "the test routes' links. Rays point to where paths arrive from; larger is stronger."
        )
        entry = _FigureEntry("pairs", "paper", "Close but unlike, distant but alike", caption)
        yield partial(pairs_figure, dataset, study.pairs), entry

    if len(study.sweeps):
        caption = f"One condition at a time, with each policy tuned again for {budget} updates."
        entry = _FigureEntry("sweeps", "robustness", "Other conditions", caption)
        yield partial(sensitivity_figure, study.sweeps[study.sweeps["budget"] == budget]), entry

"""Sensitivity analysis: one condition changed at a time, with every policy tuned again under it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from pathskel.analysis.tracking.scoring.scores import reference_run
from pathskel.analysis.tracking.scoring.tradeoff import load_splits, tradeoff_table
from pathskel.analysis.tracking.scoring.tuning import tune
from pathskel.analysis.tracking.simulation.conditions import Conditions
from pathskel.analysis.tracking.simulation.distance import Distance
from pathskel.analysis.tracking.study.registry import built_in
from pathskel.common.processes import mapping
from pathskel.common.progress import progress
from pathskel.dataset.read.dataset import Dataset

COMPARED = (
    "fixed_distance",
    "skeleton_distance",
    "skeleton_distance_database",
    "lookahead_timer",
    "lookahead",
)


def variations(
    base: Conditions, distance: Distance, dataset: Dataset
) -> Iterator[tuple[str, float | str, Conditions, Distance]]:
    """Each varied condition's name and value, with the conditions that stand for it."""
    if base.skeleton_size is None:  # so that the base case is recognised, and run only once
        base = replace(base, skeleton_size=dataset.manifest["params"]["skeleton"]["size"])
    # None of these policies uses a codebook, and a fine one is too large for 64 × 64 antennas.
    base = replace(base, radio=replace(base.radio, codebook_oversampling=1))
    for error_m in (0, 1, 2, 3, 5):
        yield "position_error_m", error_m, replace(base, position_error_m=error_m), distance
    for per_m2 in (0, 0.05, 0.1, 0.3):
        crowded = replace(base.propagation, blockers_per_m2=per_m2)
        yield "blockers_per_m2", per_m2, replace(base, propagation=crowded), distance
    for antennas in (8, 16, 32, 64):
        radio = replace(base.radio, tx_antennas=antennas, rx_antennas=antennas)
        yield "antennas", antennas, replace(base, radio=radio), distance
    for size in (1, 2, 3, 5, 8):
        yield "skeleton_size", size, replace(base, skeleton_size=size), distance
    for stride in (1, 2, 3, 5):
        spacing_m = stride * dataset.grid.spacing_m
        yield "grid_spacing_m", spacing_m, replace(base, grid_stride=stride), distance
    for model in ("traced", "paper"):
        propagation = replace(base.propagation, gain_model=model)
        yield "gain_model", model, replace(base, propagation=propagation), distance
    for fading in ("rayleigh", "traced"):
        propagation = replace(base.propagation, fading=fading)
        yield "fading", fading, replace(base, propagation=propagation), distance
    for norm in ("frobenius", "spectral"):
        yield "distance_norm", norm, base, replace(distance, norm=norm)


def sensitivity_table(
    dataset: Dataset,
    base: Conditions,
    distance: Distance,
    budgets: Sequence[float],
    twin: Dataset | None = None,
    parallel: bool = False,
) -> pd.DataFrame:
    """The test rows of the trade-off table for each variation, against its own `every_point`."""
    cases = list(variations(base, distance, dataset))
    distinct, tables = list(dict.fromkeys(case[2:] for case in cases)), {}
    work = partial(_test_rows, dataset, twin, budgets)
    with (
        progress("Varying the conditions", len(distinct)) as advance,
        mapping(work, distinct, worth_processes=parallel) as results,
    ):
        for case, table in zip(distinct, results, strict=True):
            tables[case] = table
            advance(1)
    rows = pd.concat(
        {(sweep, str(value)): tables[case, measure] for sweep, value, case, measure in cases},
        names=["sweep", "value"],
    )
    return rows.reset_index(["sweep", "value"]).reset_index(drop=True)


def _test_rows(
    dataset: Dataset,
    twin: Dataset | None,
    budgets: Sequence[float],
    case: tuple[Conditions, Distance],
) -> pd.DataFrame:
    conditions, distance = case
    realisation, specs = load_splits(dataset, conditions, twin), built_in(distance)
    policies = [each for name in COMPARED for each in tune(specs[name], realisation, budgets)]
    table = tradeoff_table(policies, reference_run(realisation), realisation)
    return table[table["split"] == "test"]

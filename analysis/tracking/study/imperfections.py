"""What each thing that a real network does not know costs each policy."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from pathskel.analysis.tracking.scoring.scores import reference_run
from pathskel.analysis.tracking.scoring.tradeoff import tradeoff_table
from pathskel.analysis.tracking.scoring.tuning import TunedPolicy
from pathskel.analysis.tracking.simulation.conditions import Conditions
from pathskel.analysis.tracking.simulation.database import GridDatabase
from pathskel.analysis.tracking.simulation.distance import Distance
from pathskel.analysis.tracking.simulation.realisation import (
    draw_realisation,
    read_database,
    stride_of,
)
from pathskel.analysis.tracking.study.registry import SEARCHING, built_in
from pathskel.common.processes import mapping
from pathskel.common.progress import progress
from pathskel.dataset.read.dataset import Dataset, load

COMPARED = ("every_point_database", "lookahead", *SEARCHING)
LABELS = {
    "none": "None",
    "compass": "The compass's error",
    "position": "The position's error",
    "hand": "The device turns and sways",
    "body": "The body's shadow",
    "twin": "A database from the twin",
    "other_street": "A database of another street",
    "all": "All, with the twin",
    "all_other_street": "All, with another street",
    "all_vehicle": "All, with the twin, at 50 km/h",
}
_VEHICLE_KM_PER_H = 50.0


class _Case(NamedTuple):
    conditions: Conditions
    database: GridDatabase


def imperfection_table(
    dataset: Dataset,
    twin: GridDatabase,
    base: Conditions,
    tuned: Sequence[TunedPolicy],
    parallel: bool,
) -> pd.DataFrame:
    """The test rows of the trade-off table for each of the `LABELS`.

    Each policy keeps the setting that its busiest site has under the `base` conditions.
    """
    cases = _cases(base, read_database(dataset, base), twin)
    kept = {at.policy: at for at in tuned}
    settings = {
        name: (kept[name].budget, next(iter(kept[name].settings.values())))
        for name in COMPARED
        if name in kept
    }
    work = partial(_scored, dataset.folder, settings)
    tables = {}
    with (
        progress("One imperfection at a time", len(cases)) as advance,
        mapping(work, list(cases.values()), worth_processes=parallel) as results,
    ):
        for name, table in zip(cases, results, strict=True):
            tables["imperfection", name] = table
            advance(1)
    rows = pd.concat(tables, names=["sweep", "value"])
    return rows.reset_index(["sweep", "value"]).reset_index(drop=True)


def of_another_street(database: GridDatabase) -> GridDatabase:
    """Each known cell with the skeleton that the next site has for a cell across the window."""
    entries, used = database.entries.copy(), np.flatnonzero(database.entries.any(axis=(1, 2)))
    for site, other in zip(used, np.roll(used, -1), strict=True):
        known, stored = entries[site] > 0, database.entries[other]
        entries[site][known] = np.resize(stored[stored > 0][::-1], known.sum())
    return replace(database, entries=entries)


def _cases(base: Conditions, truth: GridDatabase, twin: GridDatabase) -> dict[str, _Case]:
    model, other = base.propagation, of_another_street(twin)
    still = replace(model, turn_deg_per_s=0, sway_deg=0, body_loss_db=0)
    ideal = replace(base, propagation=still, compass_error_deg=0, position_error_m=0)
    shadowed = replace(still, body_loss_db=model.body_loss_db)
    driven = replace(model, speed_km_per_h=_VEHICLE_KM_PER_H)
    return {
        "none": _Case(ideal, truth),
        "compass": _Case(replace(ideal, compass_error_deg=base.compass_error_deg), truth),
        "position": _Case(replace(ideal, position_error_m=base.position_error_m), truth),
        "hand": _Case(replace(ideal, propagation=replace(model, body_loss_db=0)), truth),
        "body": _Case(replace(ideal, propagation=shadowed), truth),
        "twin": _Case(ideal, twin),
        "other_street": _Case(ideal, other),
        "all": _Case(base, twin),
        "all_other_street": _Case(base, other),
        "all_vehicle": _Case(replace(base, propagation=driven), twin),
    }


def _scored(folder: Path, settings: Mapping[str, tuple[float, float]], case: _Case) -> pd.DataFrame:
    dataset = load(folder)
    realisation = draw_realisation(dataset, case.conditions, ["test"], case.database)
    assert realisation is not None, "the study has scored these routes"
    specs = built_in(Distance(), stride_of(dataset, case.conditions))
    sites = realisation.segments.site_id.tolist()
    policies = (
        TunedPolicy(name, budget, dict.fromkeys(sites, value), specs[name].run(value, realisation))
        for name, (budget, value) in settings.items()
    )
    return tradeoff_table(policies, reference_run(realisation), realisation)

"""Where the examples are: devices in cells and walks across them, with a gap between splits.

A channel belongs to its place, so whatever is measured near an answer tells of it. The places that
are scored therefore keep clear of each other. Those to learn from may be as dense as they like.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pathskel.analysis.channel.propagation import Propagation
from pathskel.analysis.learn.tasks.packing import APART_M, clear_of_answers, clear_of_each_other
from pathskel.analysis.learn.tasks.settings import HORIZONS, POSES, SWEEPS, TaskSettings
from pathskel.analysis.tracking.simulation.conditions import Conditions
from pathskel.analysis.tracking.simulation.walks import Walk, step_length_m, walk_along
from pathskel.common.arrays import Complexes, Ints
from pathskel.dataset.benchmark.folder import HOLDOUT, TABLES
from pathskel.dataset.read.dataset import Dataset
from pathskel.dataset.splits import SPLITS, split_apart

_JUMPS_PER_WALK = 4096
# A walk's steps, counted from its last sweep. The first only gives the next its heading.
_STEPS = np.arange(-SWEEPS, max(HORIZONS) + 1)
_USED = np.r_[1 : SWEEPS + 1, SWEEPS + np.array(HORIZONS)]
# Few walks fit in beside those already scored, so many are tried, and most in the test split.
_TRIES_PER_M2, _TEST_TRIES_PER_M2 = 4, 48
_MOST_TRIES, _TRIES_AT_ONCE = 2**18, 2**15


@dataclass(frozen=True)
class Places:
    """N places, each of T steps of one of the `walks`."""

    walks: Sequence[Walk]
    steps: Ints
    """(N, T): among the steps of all walks in a row. The sweeps come first, then any horizons."""
    split: NDArray[np.str_]
    """A split, or `HOLDOUT` for a place that is scored only if its city is held out."""
    unsampled: dict[str, int]
    """How many more places each of those has."""

    def of_steps(self, field: str) -> Any:
        """A field of the walks, for each of the `steps`."""
        return np.concatenate([getattr(walk, field) for walk in self.walks])[self.steps]


def in_cells(
    dataset: Dataset,
    conditions: Conditions,
    settings: TaskSettings,
    rng: np.random.Generator,
    walking: Places,
) -> Places:
    """Devices at the centres of the grid's cells: `POSES` in each to learn from, one to score.

    Those to score would map the answers of the scored places of `walking`, so they keep clear.
    """
    cells, ground = _cells(dataset, settings)
    stride = math.ceil(APART_M / dataset.grid.spacing_m)
    lines = np.divmod(cells["grid_id"].to_numpy(np.int64), dataset.grid.columns)
    apart = (np.remainder(lines, stride) == 0).all(axis=0)
    if walking.walks:
        passed = _centres(dataset.points)[walking.of_steps("point_id")]
        test, held = (passed[walking.split == name] for name in ("test", HOLDOUT))
        apart &= clear_of_answers(_centres(cells), test)
        # The gap parts the test split from the others, and a fast walk there must not empty it.
        apart &= clear_of_answers(_centres(cells), held) | (ground == "test")
    kept, unsampled = _sample(np.where(apart | (ground != "test"), ground, ""), settings, rng)
    learnt, scored = kept[ground[kept] != "test"].repeat(POSES), kept[apart[kept]]
    split = np.r_[ground[learnt], np.where(ground[scored] == "test", "test", HOLDOUT)]
    devices, walks = np.concatenate([learnt, scored]), list[Walk]()
    for start in range(0, len(devices), _JUMPS_PER_WALK):
        # A walk's random draws go by its route, so each has a number that no other has.
        route_id = len(dataset.routes) + 2 * len(walks)
        some = cells.iloc[devices[start : start + _JUMPS_PER_WALK]]
        walks.append(_jumps(route_id, some, conditions.propagation, rng))
    return Places(walks, np.arange(len(devices))[:, None], split, unsampled)


def on_walks(
    dataset: Dataset, conditions: Conditions, settings: TaskSettings, rng: np.random.Generator
) -> Places:
    """Straight walks in random directions, as in TR 38.843, each on the ground of one split.

    There is one for each cell to learn from, and as many to score as keep clear of each other.
    """
    cells, ground = _cells(dataset, settings)
    step_m = step_length_m(conditions.propagation, dataset.route_spacing_m)
    now, stride, passed = _straight_walks(dataset, cells, ground, step_m, rng)
    own = ground[passed[:, 0]]
    scored, telling = clear_of_each_other(_centres(cells)[passed[:, _USED]], own == "test")
    split = np.where(scored, np.where(own == "test", "test", HOLDOUT), "").astype(own.dtype)
    for name in ("train", "validation"):
        free = np.flatnonzero((own == name) & ~scored & ~telling)
        split[free[: np.count_nonzero(ground == name)]] = name
    kept, unsampled = _sample(split, settings, rng)

    walks, at_once = list[Walk](), _JUMPS_PER_WALK // len(_USED)
    for start in range(0, len(kept), at_once):
        some = kept[start : start + at_once]
        place = (now[some, None] + stride[some, None] * _STEPS).ravel()
        points = cells.iloc[passed[some].ravel()].assign(
            x_m=place.real,
            y_m=place.imag,
            route_id=len(dataset.routes) + 2 * len(walks) + 1,
            heading_deg=0.0,
            serving_site_id=0,
        )
        walks.append(walk_along(points, step_m, conditions.propagation))
    steps = np.arange(len(kept))[:, None] * len(_STEPS) + _USED
    return Places(walks, steps, split[kept], unsampled)


def _cells(dataset: Dataset, settings: TaskSettings) -> tuple[pd.DataFrame, NDArray[np.str_]]:
    """The grid's points, and each one's split, or "" in the gap."""
    cells = dataset.points[dataset.points["kind"] == "grid"]
    return cells, split_apart(cells["x_m"], cells["y_m"], settings.gap_m)


def _centres(points: pd.DataFrame) -> Complexes:
    return np.asarray(points["x_m"].to_numpy() + 1j * points["y_m"].to_numpy())


def _straight_walks(
    dataset: Dataset,
    cells: pd.DataFrame,
    ground: NDArray[np.str_],
    step_m: float,
    rng: np.random.Generator,
) -> tuple[Complexes, Complexes, Ints]:
    """Random walks that stay in one split: the last sweep's place and one step, both as x + iy,
    and the rows of `cells` (N, steps) that they pass."""
    grid, usable = dataset.grid, np.flatnonzero(ground != "")
    row_of = np.full(grid.columns**2, -1, np.int32)
    row_of[cells["grid_id"].to_numpy(np.int64)[usable]] = usable
    kind = np.unique(ground, return_inverse=True)[1]
    starts = []
    for name in SPLITS:
        there = np.flatnonzero(ground == name)
        per_cell = (_TEST_TRIES_PER_M2 if name == "test" else _TRIES_PER_M2) * grid.spacing_m**2
        starts.append(rng.choice(there, min(round(per_cell * len(there)), _MOST_TRIES)))
    start_m = cells[["x_m", "y_m"]].to_numpy()[np.concatenate(starts)]
    tries = len(start_m)
    now = (start_m + grid.spacing_m * rng.uniform(-0.5, 0.5, (tries, 2))) @ np.array([1, 1j])
    stride = step_m * np.exp(2j * np.pi * rng.random(tries))
    found = []
    for some in np.array_split(np.arange(tries), 1 + tries // _TRIES_AT_ONCE):
        place = now[some, None] + stride[some, None] * _STEPS[1:]
        cell = grid.cell_of(place.real, place.imag)
        rows = np.where(np.ma.getmaskarray(cell), -1, row_of[cell.data])
        stays = ((rows >= 0) & (kind[rows] == kind[rows[:, :1]])).all(axis=1)
        found.append((some[stays], np.column_stack([rows[stays, 0], rows[stays]])))
    kept, passed = map(np.concatenate, zip(*found, strict=True))
    return now[kept], stride[kept], passed


def _sample(
    split: NDArray[np.str_], settings: TaskSettings, rng: np.random.Generator
) -> tuple[Ints, dict[str, int]]:
    """The indices of at most `max_places` of each split, in order, and how many are left."""
    rows, most = {name: np.flatnonzero(split == name) for name in TABLES}, settings.max_places
    kept = np.concatenate([rng.permutation(there)[:most] for there in rows.values()])
    return np.sort(kept), {name: max(0, len(there) - most) for name, there in rows.items()}


def _jumps(
    route_id: int, points: pd.DataFrame, model: Propagation, rng: np.random.Generator
) -> Walk:
    """A walk with a step at each point, where the device is held in a way of its own."""
    step = np.arange(len(points))
    facing_deg = rng.uniform(-180, 180, len(step))
    slants_deg = rng.normal(0, model.sway_deg, (len(step), 2))
    return Walk(
        route_id=np.full(len(step), route_id),
        step=step,
        time_s=step.astype(float),
        point_id=points["point_id"].to_numpy(np.int64),
        point_m=np.zeros(len(step)),
        position_m=points[["x_m", "y_m", "z_m"]].to_numpy(),
        offset_m=np.zeros((len(step), 2)),
        heading_deg=facing_deg,
        device_deg=np.column_stack([facing_deg, slants_deg]).astype(np.float32),
        site_id=np.zeros(len(step), int),
    )

"""Where the examples are: devices in cells and moments on routes, with a gap between splits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pathskel.analysis.channel.propagation import Propagation
from pathskel.analysis.learn.tasks.settings import HORIZONS, POSES, SWEEPS, TaskSettings
from pathskel.analysis.tracking.conditions import Conditions
from pathskel.analysis.tracking.realisation import route_walks, sensor_readings
from pathskel.analysis.tracking.walks import Walk, step_length_m
from pathskel.common.arrays import Floats, Ints
from pathskel.dataset.read.dataset import Dataset
from pathskel.dataset.splits import SPLITS, split_apart

_CELLS_PER_WALK = 1024


@dataclass(frozen=True)
class Places:
    """N places, each of T steps of one of the `walks`."""

    walks: Sequence[Walk]
    readings: Floats
    """(steps, 6): those of `sensor_readings`, for the steps of all walks in a row."""
    steps: Ints
    """(N, T): rows of those. The sweeps come first, and then any horizons."""
    split: NDArray[np.str_]
    unsampled: dict[str, int]
    """How many more places each split has."""

    def of_steps(self, field: str) -> Any:
        """A field of the walks, for each of the `steps`."""
        return np.concatenate([getattr(walk, field) for walk in self.walks])[self.steps]


def in_cells(
    dataset: Dataset, conditions: Conditions, settings: TaskSettings, rng: np.random.Generator
) -> Places:
    """`POSES` devices at the centre of each grid cell, which have nothing else in common."""
    cells = dataset.points[dataset.points["kind"] == "grid"]
    split = split_apart(cells["x_m"], cells["y_m"], settings.gap_m)
    kept, unsampled = _sample(split, settings.max_places, rng)
    walks: list[Walk] = []
    for start in range(0, len(kept), _CELLS_PER_WALK):
        some = cells.iloc[np.repeat(kept[start : start + _CELLS_PER_WALK], POSES)]
        # A walk's random draws go by its route, so each is numbered as one after the real ones.
        route_id = len(dataset.routes) + len(walks)
        point_id, position_m = some["point_id"].to_numpy(np.int64), some[["x_m", "y_m", "z_m"]]
        walks.append(_jumps(route_id, point_id, position_m.to_numpy(), conditions.propagation, rng))
    readings = [sensor_readings(walk, np.inf, conditions) for walk in walks]
    steps = np.arange(len(kept) * POSES)[:, None]
    return Places(walks, _joined(readings), steps, np.repeat(split[kept], POSES), unsampled)


def on_routes(
    dataset: Dataset, conditions: Conditions, settings: TaskSettings, rng: np.random.Generator
) -> Places:
    """The moments from whose first sweep to whose last horizon a user stays in one split."""
    walks = route_walks(dataset, conditions, dataset.routes["route_id"].tolist())
    span, splits, passed = SWEEPS + max(HORIZONS), [np.zeros(0, str)], 0
    firsts: list[int] = []
    for walk in walks:
        if len(walk.step) >= span:
            ground = split_apart(walk.position_m[:, 0], walk.position_m[:, 1], settings.gap_m)
            spans = np.lib.stride_tricks.sliding_window_view(ground, span)
            splits.append(np.where((spans == spans[:, :1]).all(axis=1), spans[:, 0], ""))
            firsts += range(passed, passed + len(spans))
        passed += len(walk.step)
    split = np.concatenate(splits)
    kept, unsampled = _sample(split, settings.max_places, rng)
    offsets = np.r_[:SWEEPS, SWEEPS - 1 + np.array(HORIZONS)]
    step_m = step_length_m(conditions.propagation, dataset.route_spacing_m)
    readings = [sensor_readings(walk, step_m, conditions) for walk in walks]
    steps = np.array(firsts, np.intp)[kept, None] + offsets
    return Places(walks, _joined(readings), steps, split[kept], unsampled)


def _joined(readings: Sequence[Floats]) -> Floats:
    return np.concatenate([np.zeros((0, 6)), *readings])


def _sample(
    split: NDArray[np.str_], most: int, rng: np.random.Generator
) -> tuple[Ints, dict[str, int]]:
    """The indices of at most so many places of each split, in order, and how many are left."""
    rows = {name: np.flatnonzero(split == name) for name in SPLITS}
    kept = np.concatenate([rng.permutation(there)[:most] for there in rows.values()])
    return np.sort(kept), {name: max(0, len(there) - most) for name, there in rows.items()}


def _jumps(
    route_id: int, point_id: Ints, position_m: Floats, model: Propagation, rng: np.random.Generator
) -> Walk:
    """A walk with a step at each point, where the device is held in a way of its own."""
    step = np.arange(len(point_id))
    facing_deg = rng.uniform(-180, 180, len(step))
    slants_deg = rng.normal(0, model.sway_deg, (len(step), 2))
    return Walk(
        route_id=np.full(len(step), route_id),
        step=step,
        time_s=step.astype(float),
        point_id=point_id,
        point_m=np.zeros(len(step)),
        position_m=position_m,
        offset_m=np.zeros((len(step), 2)),
        heading_deg=facing_deg,
        device_deg=np.column_stack([facing_deg, slants_deg]).astype(np.float32),
        site_id=np.zeros(len(step), int),
    )

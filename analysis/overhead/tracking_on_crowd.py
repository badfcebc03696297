"""What the database holds at each moment as the crowd keeps it, and tracking on that."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pathskel.analysis.channel.propagation import Propagation
from pathskel.analysis.channel.radio import is_linear
from pathskel.analysis.overhead.cells import expand, items_of, row_starts
from pathskel.analysis.overhead.maintenance import (
    MaintenanceRules,
    ValidIntervals,
    maintain_database,
)
from pathskel.analysis.overhead.scenario import WARM_UP_AGINGS, Blockages, CrowdScenario, Obstacles
from pathskel.analysis.tracking.scoring.scores import reference_run, score
from pathskel.analysis.tracking.scoring.tradeoff import SPLITS
from pathskel.analysis.tracking.scoring.tuning import PolicySpec
from pathskel.analysis.tracking.simulation.conditions import Conditions
from pathskel.analysis.tracking.simulation.database import GridDatabase, with_entries
from pathskel.analysis.tracking.simulation.realisation import ChannelRealisation, draw_realisation
from pathskel.analysis.tracking.simulation.runs import Run, rows_of
from pathskel.analysis.tracking.simulation.simulator import run_policy
from pathskel.analysis.tracking.simulation.skeletons import (
    Skeletons,
    blank_skeletons,
    columns_of,
    put_skeletons,
)
from pathskel.analysis.tracking.simulation.walks import RouteSegments
from pathskel.common.arrays import Bools, Floats, Ints
from pathskel.common.compiled import compiled
from pathskel.common.processes import CAN_FORK, mapping
from pathskel.common.progress import progress
from pathskel.dataset.read.grid import Grid

_NEAR_ROUTE_M = 60.0  # cells beyond count as missing; with 8 × 8 antennas no policy looks so far

DatabaseAt = Callable[[int], GridDatabase]  # by step


def strongest_clear(paths: Skeletons, clear: Bools, size: int) -> Skeletons:
    """What a search finds: the first `size` clear paths of each row."""
    found = blank_skeletons(len(clear), size)
    slot = clear.cumsum(axis=1) - 1
    row, path = np.nonzero(clear & (slot < size))
    for target, source in zip(columns_of(found), columns_of(paths), strict=True):
        target[row, slot[row, path]] = source[row, path]
    return found


@dataclass(frozen=True)
class DatabaseEntries:
    """The pairs of a site and a cell that tracked users may look up, and their paths."""

    site_id: Ints
    cell: Ints
    grid_id: Ints
    paths: Skeletons
    blockages: Blockages
    complete: GridDatabase

    @classmethod
    def near(
        cls,
        segments: RouteSegments,
        complete: GridDatabase,
        scenario: CrowdScenario,
        obstacles: Obstacles,
    ) -> "DatabaseEntries":
        """Each site's cells around the route segments that it serves."""
        cells = scenario.crowd.cells
        centers_m = cells.centers_m
        points_m = np.stack([segments.x_m, segments.y_m], axis=-1)[segments.active]
        serving = np.repeat(segments.site_id, segments.active.sum(axis=1))
        sites, numbers, parts = [], [], []
        for site_id in np.unique(serving).tolist():
            distance_m, _ = KDTree(points_m[serving == site_id]).query(
                centers_m, distance_upper_bound=_NEAR_ROUTE_M
            )
            numbers.append(np.flatnonzero(np.isfinite(distance_m)))
            sites.append(np.full(len(numbers[-1]), site_id))
            parts.append(
                columns_of(scenario.source.skeletons(site_id, scenario.cell_points[numbers[-1]]))
            )
        cell = np.concatenate(numbers)
        paths = Skeletons(*map(np.concatenate, zip(*parts, strict=True)))
        blockages = obstacles.blockages(centers_m[cell], paths.aoa_azimuth_deg)
        return cls(np.concatenate(sites), cell, cells.grid_ids[cell], paths, blockages, complete)

    def kept_by_crowd(self, cell_intervals: ValidIntervals) -> ValidIntervals:
        """The entries' valid intervals from time 0 on, from those of the cells."""
        recent = np.flatnonzero(cell_intervals.until_s > 0)
        starts = row_starts(cell_intervals.owner[recent], self.cell.max(initial=0) + 1)
        entry, item = items_of(starts, self.cell)
        return ValidIntervals(
            entry, cell_intervals.from_s[recent[item]], cell_intervals.until_s[recent[item]]
        )

    def always_current(self, end_s: float) -> ValidIntervals:
        """The intervals of a database that is searched at time 0 and when a blockage changes."""
        blocked, _ = expand(np.diff(self.blockages.starts))
        entry = np.concatenate([np.arange(len(self.cell)), blocked, blocked])
        from_s = np.concatenate(
            [np.zeros(len(self.cell)), self.blockages.from_s, self.blockages.until_s]
        )
        order = np.lexsort((from_s, entry))
        order = order[(from_s[order] >= 0) & (from_s[order] <= end_s)]
        entry, from_s = entry[order], from_s[order]
        until_s = np.where(np.diff(entry, append=-1) == 0, np.roll(from_s, -1), np.inf)
        return ValidIntervals(entry, from_s, until_s)

    def databases(self, kept: Sequence[ValidIntervals], times_s: Floats) -> DatabaseAt:
        """The databases at each of the times, by index, joined into one.

        Site s of the k-th becomes site k × sites + s. One run of copies of the users tracks on all.
        """
        size, (sites, *side) = self.complete.skeleton_size, self.complete.entries.shape
        shape, own_slot = (len(kept) * sites, *side), self.site_id * np.prod(side) + self.grid_id
        parts, slots = [blank_skeletons(1, size)], []
        for copy, each in enumerate(kept):
            clear = self.blockages.clear(each.owner, each.from_s)
            parts.append(strongest_clear(self.paths[each.owner], clear, size))
            slots.append(own_slot[each.owner] + copy * self.complete.entries.size)
        skeletons = Skeletons(*map(np.concatenate, zip(*map(columns_of, parts), strict=True)))
        unknown = replace(self.complete, skeletons=skeletons, entries=np.zeros(shape, np.int32))
        slot = np.concatenate(slots)
        first, end = (
            np.searchsorted(times_s, np.concatenate(bounds_s)).astype(np.int32)
            for bounds_s in zip(*((each.from_s, each.until_s) for each in kept), strict=True)
        )

        def database_at(step: int) -> GridDatabase:
            entries = np.zeros(shape, np.int32)
            _list_running(entries.reshape(-1), slot, first, end, step)
            return with_entries(unknown, entries)

        return database_at


@compiled
def _list_running(entries: Ints, slot: Ints, first: Ints, end: Ints, step: int) -> None:
    for interval in range(len(slot)):
        if first[interval] <= step < end[interval]:
            entries[slot[interval]] = interval + 1


_SCORES = ("rate_ratio", "rate_ratio_ci95", "updates_per_route", "drop_share")


@dataclass(frozen=True, kw_only=True)
class CrowdTrackingSetup:
    """The crowds and ages to try, and how the tracked users behave."""

    user_counts: Sequence[int]
    agings_s: Sequence[float]
    rules: MaintenanceRules
    specs: Sequence[PolicySpec]
    conditions: Conditions
    budget: float
    seed: int


class _Case(NamedTuple):
    """A database, and the crowd that keeps it."""

    kept: ValidIntervals
    users: float
    aging_s: float
    requests_per_min: float


def crowd_conditions(given: Conditions) -> Conditions:
    """These, or the paper's with their seeds: the crowd has linear arrays and a step a point."""
    if is_linear(given.radio) and given.propagation.step_s is None:
        return given
    propagation = Propagation(seed=given.propagation.seed)
    return Conditions(propagation=propagation, noise_seed=given.noise_seed)


def track_on_crowd(scenario: CrowdScenario, setup: CrowdTrackingSetup) -> pd.DataFrame | None:
    """A row for each policy, crowd and T-aging; None without traced training and test routes.

    Rows without `users` are for a database that is complete and always current. Tracked users
    run no searches of their own. Settings are tuned on that database and the training routes.
    """
    dataset = scenario.source.dataset
    both = draw_realisation(dataset, setup.conditions, SPLITS)
    if both is None or not set(SPLITS) <= set(both.segments.role):
        return None

    times_s = np.arange(both.segments.active.shape[1]) * both.step_s
    span_s = (-WARM_UP_AGINGS * max(setup.agings_s), float(times_s[-1] + both.step_s))
    rng = np.random.default_rng([setup.seed, 3])
    obstacles, blockages = scenario.obstacles(span_s, rng)
    both = _blocked_by(obstacles, both, scenario, times_s)
    training, test = (both.of(np.flatnonzero(both.segments.role == split)) for split in SPLITS)
    entries = DatabaseEntries.near(both.segments, both.database, scenario, obstacles)
    cases = [_Case(entries.always_current(span_s[1]), np.nan, np.nan, np.nan)]
    current_at = entries.databases([cases[0].kept], times_s)
    tune = partial(
        first_setting_within, training=training, database_at=current_at, budget=setup.budget
    )
    with progress("Tracking on the crowd's database", 2 * len(setup.specs)) as advance:
        with mapping(tune, setup.specs, worth_processes=CAN_FORK) as tuned:
            cases += _crowd_cases(scenario, setup, entries, blockages, span_s, rng)
            database_at = entries.databases([case.kept for case in cases], times_s)
            settings = dict(zip((spec.name for spec in setup.specs), tuned, strict=True))
        advance(len(settings))
        case_of, users = np.indices((len(cases), len(test.segments.role))).reshape(2, -1)
        copies = test.of(users)
        site_id = copies.segments.site_id + case_of * len(both.database.entries)
        copies = replace(copies, segments=replace(copies.segments, site_id=site_id))

        def run(spec: PolicySpec) -> Run:
            return run_policy(spec.make(settings[spec.name]), copies, database_at=database_at)

        with mapping(run, setup.specs, worth_processes=CAN_FORK) as results:
            reference = rows_of(reference_run(test), users, len(times_s))
            faults = _faults(copies, dataset.grid, database_at, len(cases))
            runs = dict(zip(settings, results, strict=True))
        advance(len(runs))

    rows = []
    for number, case in enumerate(cases):
        labels = {key: value for key, value in case._asdict().items() if key != "kept"}
        for name, each in runs.items():
            scores = score(each, reference, copies.segments, case_of == number)
            shown = {key: scores[key] for key in _SCORES}
            rows.append({"policy": name, **labels, **shown, **faults[number]})
    return pd.DataFrame(rows).astype({"users": "Int64"})


def _crowd_cases(
    scenario: CrowdScenario,
    setup: CrowdTrackingSetup,
    entries: DatabaseEntries,
    blockages: Blockages,
    span_s: tuple[float, float],
    rng: np.random.Generator,
) -> Iterator[_Case]:
    pool = scenario.crowd.visits(max(setup.user_counts), span_s, rng)
    for users in sorted(set(setup.user_counts)):
        visits = pool.of_users(0, users)
        for aging_s in sorted(set(setup.agings_s)):
            rules = replace(setup.rules, aging_s=aging_s)
            recent = visits.since(-WARM_UP_AGINGS * aging_s)
            log = maintain_database(recent, blockages, rules, rng, built=True)
            cost = 60 * np.count_nonzero(log.time_s >= 0) / (users * span_s[1])
            yield _Case(entries.kept_by_crowd(log.intervals()), users, aging_s, cost)


def first_setting_within(
    spec: PolicySpec, training: ChannelRealisation, database_at: DatabaseAt, budget: float
) -> float:
    """The first setting that keeps the budget on the training routes, or else the last.

    Settings are listed from eager to thrifty. They are tried in turn, because a higher threshold
    can still take more updates: each update moves the skeleton that the next is measured from.
    """
    allowed = budget * len(np.unique(training.segments.route_id))
    for setting in spec.settings[:-1]:
        run = run_policy(
            spec.make(setting), training, database_at=database_at, most_updates=allowed
        )
        if run.updates.sum() <= allowed:
            return setting
    return spec.settings[-1]


def _blocked_by(
    obstacles: Obstacles, realisation: ChannelRealisation, scenario: CrowdScenario, times_s: Floats
) -> ChannelRealisation:
    """The realisation without the paths that the obstacles cut as each user passes."""
    segments = realisation.segments
    gain = realisation.channel.gain.copy()
    exact = blank_skeletons(*segments.active.shape, scenario.skeleton_size)
    for site_id in np.unique(segments.site_id).tolist():
        served = segments.active & (segments.site_id == site_id)[:, None]
        point_ids, at_s = segments.point_id[served], times_s[np.nonzero(served)[1]]
        points_m = np.column_stack([segments.x_m[served], segments.y_m[served]])
        findable = scenario.source.skeletons(site_id, point_ids)
        carries, clear = (
            obstacles.blockages(points_m, paths.aoa_azimuth_deg).clear(np.arange(len(at_s)), at_s)
            for paths in (scenario.source.paths(site_id, point_ids), findable)
        )
        gain[segments.link[served]] *= carries[:, None, None]
        put_skeletons(exact, served, strongest_clear(findable, clear, scenario.skeleton_size))
    return replace(realisation, channel=replace(realisation.channel, gain=gain), exact=exact)


def _faults(
    copies: ChannelRealisation, grid: Grid, database_at: DatabaseAt, cases: int
) -> list[dict[str, float]]:
    """How each case's database differs from the first's, in the cells that its users pass."""
    segments = copies.segments
    row, column = np.divmod(grid.cell_of(segments.x_m, segments.y_m).data, grid.columns)
    known, missing, stale = 0, np.zeros(cases), np.zeros(cases)
    for step in range(segments.active.shape[1]):
        database = database_at(step)
        entry = database.entries[segments.site_id, row[:, step], column[:, step]].reshape(cases, -1)
        listed = (entry > 0) & segments.active[:, step].reshape(entry.shape)
        gain_db = np.nan_to_num(database.skeletons.gain_db[entry])
        known += listed[0].sum()
        missing += (listed[0] & ~listed).sum(axis=1)
        stale += (listed & (gain_db != gain_db[0]).any(axis=-1)).sum(axis=1)
    shares = np.column_stack([missing, stale]) / max(1, known)
    return [dict(zip(("missing_share", "stale_share"), each, strict=True)) for each in shares]

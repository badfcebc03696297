"""Closing the loop: tracking on the database as the crowd keeps it, among the same obstacles."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pathskel.analysis.overhead.entries import DatabaseAt, Entries, strongest_clear
from pathskel.analysis.overhead.obstacles import Obstacles
from pathskel.analysis.overhead.upkeep import Rules, keep_database
from pathskel.analysis.overhead.world import WARM_UP_AGINGS, World
from pathskel.analysis.tracking.bench import Bench, Conditions, load_bench
from pathskel.analysis.tracking.engine import run_policy
from pathskel.analysis.tracking.scores import reference_run, score
from pathskel.analysis.tracking.skeletons import blank_skeletons, put_skeletons
from pathskel.analysis.tracking.tuning import Contender
from pathskel.common.arrays import Bools, Floats
from pathskel.common.progress import progress
from pathskel.dataset.read.grid import Grid

_SCORES = ("rate_ratio", "rate_ratio_ci95", "updates_per_route", "drop_share")


@dataclass(frozen=True, kw_only=True)
class LoopPlan:
    """The crowds and ages to try, and how the tracked users behave."""

    user_counts: Sequence[int]
    agings_s: Sequence[float]
    rules: Rules
    contenders: Sequence[Contender]
    conditions: Conditions
    budget: float
    seed: int = 1


def close_loop(world: World, plan: LoopPlan) -> pd.DataFrame | None:
    """A row for each policy, crowd and T-aging; None without traced training and test routes.

    Rows without `users` are for a database that is complete and always current. Tracked users
    run no searches of their own. Settings are tuned on that database and the training routes.
    """
    dataset = world.source.dataset
    training = load_bench(dataset, plan.conditions, ("train",))
    bench = load_bench(dataset, plan.conditions, ("test",), training.database)
    walks = bench.walks
    if not len(training.walks.site_id) or not len(walks.site_id):
        return None

    step_s = dataset.route_spacing_m / (plan.conditions.propagation.speed_km_per_h / 3.6)
    times_s = np.arange(max(walks.active.shape[1], training.walks.active.shape[1])) * step_s
    span_s = (-WARM_UP_AGINGS * max(plan.agings_s), float(times_s[-1] + step_s))
    rng = np.random.default_rng([plan.seed, 3])
    obstacles, shadows = world.obstacles(span_s, rng)
    training, bench = (_among(obstacles, each, world, times_s) for each in (training, bench))
    entries = Entries.near([training.walks, walks], bench.database, world, obstacles)
    current_at = entries.databases(entries.always_current(span_s[1]), times_s)
    settings = [_setting(each, training, current_at, plan.budget) for each in plan.contenders]
    reference = reference_run(bench)
    known, current = _underfoot(bench, dataset.grid, current_at)
    points = max(1, int(known.sum()))

    def scored(database_at: DatabaseAt, **labels: float) -> list[dict[str, Any]]:
        listed, stored = _underfoot(bench, dataset.grid, database_at)
        faults = {
            "missing_share": (known & ~listed).sum() / points,
            "stale_share": (listed & (stored != current).any(axis=-1)).sum() / points,
        }
        rows = []
        for contender, setting in zip(plan.contenders, settings, strict=True):
            run = run_policy(contender.make(setting), bench, database_at=database_at)
            scores = score(run, reference, walks, walks.role == "test")
            shown = {key: scores[key] for key in _SCORES}
            rows.append({"policy": contender.name, **labels, **shown, **faults})
        return rows

    user_counts, agings_s = sorted(set(plan.user_counts)), sorted(set(plan.agings_s))
    with progress("Tracking on the crowd's database", len(user_counts) * len(agings_s)) as advance:
        rows = scored(current_at, users=np.nan, aging_s=np.nan, requests_per_min=np.nan)
        pool = world.crowd.visits(user_counts[-1], span_s, rng)
        for users in user_counts:
            visits = pool.of_users(0, users)
            for aging_s in agings_s:
                rules = replace(plan.rules, aging_s=aging_s)
                recent = visits.since(-WARM_UP_AGINGS * aging_s)
                log = keep_database(recent, shadows, rules, rng, built=True)
                database_at = entries.databases(entries.kept_by_crowd(log.spells()), times_s)
                cost = 60 * np.count_nonzero(log.time_s >= 0) / (users * span_s[1])
                rows += scored(database_at, users=users, aging_s=aging_s, requests_per_min=cost)
                advance(1)
    return pd.DataFrame(rows).astype({"users": "Int64"})


def _setting(
    contender: Contender, training: Bench, database_at: DatabaseAt, budget: float
) -> float:
    """The first setting that keeps the budget, as they run from most updates to fewest."""

    def fits(setting: float) -> bool:
        updates = run_policy(
            contender.make(setting), training, database_at=database_at
        ).updates.sum()
        return bool(updates <= budget * len(np.unique(training.walks.route_id)))

    return contender.settings[bisect_left(contender.settings[:-1], True, key=fits)]


def _among(obstacles: Obstacles, bench: Bench, world: World, times_s: Floats) -> Bench:
    """The bench without the paths that the obstacles cut as each user passes."""
    walks = bench.walks
    gain = bench.channel.gain.copy()
    exact = blank_skeletons(*walks.active.shape, world.skeleton_size)
    for site_id in np.unique(walks.site_id).tolist():
        served = walks.active & (walks.site_id == site_id)[:, None]
        point_ids, at_s = walks.point_id[served], times_s[np.nonzero(served)[1]]
        points_m = np.column_stack([walks.x_m[served], walks.y_m[served]])
        findable = world.source.skeletons(site_id, point_ids)
        carries, clear = (
            obstacles.shadows(points_m, paths.aoa_azimuth_deg).clear(np.arange(len(at_s)), at_s)
            for paths in (world.source.paths(site_id, point_ids), findable)
        )
        gain[served] *= carries
        put_skeletons(exact, served, strongest_clear(findable, clear, world.skeleton_size))
    return replace(bench, channel=replace(bench.channel, gain=gain), exact=exact)


def _underfoot(bench: Bench, grid: Grid, database_at: DatabaseAt) -> tuple[Bools, Floats]:
    """Whether the cell of each route point is listed as the user passes, and its paths' gains."""
    walks = bench.walks
    row, column = np.divmod(grid.cell_of(walks.x_m, walks.y_m).data, grid.columns)
    listed, gains_db = [], []
    for step in range(walks.active.shape[1]):
        database = database_at(step)
        entry = database.entries[walks.site_id, row[:, step], column[:, step]]
        listed.append((entry > 0) & walks.active[:, step])
        gains_db.append(np.nan_to_num(database.skeletons.gain_db[entry]))
    return np.stack(listed, axis=1), np.stack(gains_db, axis=1)

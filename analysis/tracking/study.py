"""All the tracking analyses of one dataset, as tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pathskel.analysis.tracking.bench import Bench, Conditions, load_bench
from pathskel.analysis.tracking.contenders import MAIN, built_in, literal_reading
from pathskel.analysis.tracking.distance import Distance
from pathskel.analysis.tracking.efficiency import Costs, efficiency_table
from pathskel.analysis.tracking.engine import Run
from pathskel.analysis.tracking.hindsight import hindsight_points
from pathskel.analysis.tracking.likeness import point_pairs, telling_pairs
from pathskel.analysis.tracking.scenarios import SCENARIOS, TRAINED, run_scenario, scenario_tables
from pathskel.analysis.tracking.scores import reference_run
from pathskel.analysis.tracking.sweeps import sweep_table
from pathskel.analysis.tracking.tradeoff import load_splits, tradeoff_table
from pathskel.analysis.tracking.tuning import Contender, OperatingPoint, run_with_settings, tune
from pathskel.analysis.tracking.walks import Walks, traced_routes
from pathskel.common.arrays import Bools
from pathskel.common.progress import progress
from pathskel.dataset.read.dataset import Dataset

SHOWN_TEST_ROUTES = 3


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What to study."""

    conditions: Conditions
    distance: Distance
    costs: Costs
    budgets: Sequence[int]
    budget: int
    """The one of `budgets` that summaries and sweeps are about."""
    sweeps: bool


@dataclass(frozen=True, kw_only=True)
class Study:
    """The results. A table is empty if the dataset has no route for it, or it was not asked for."""

    plan: Plan
    bench: Bench
    tradeoff: pd.DataFrame
    efficiency: pd.DataFrame
    scenarios: pd.DataFrame
    scenario_steps: pd.DataFrame
    likeness: pd.DataFrame
    pairs: pd.DataFrame
    sweeps: pd.DataFrame
    walks: pd.DataFrame
    route_length_m: float
    untraced_routes: list[int]


def run_study(dataset: Dataset, plan: Plan) -> Study:
    """Tune every policy on the training routes, then score it on all the others."""
    bench = load_splits(dataset, plan.conditions)
    walks, spacing_m = bench.walks, dataset.route_spacing_m
    length_m = float(walks.active.sum() * spacing_m / len(np.unique(walks.route_id)))
    literal = literal_reading(plan.distance, bench)
    contenders = built_in(plan.distance) | {literal.name: literal}
    tradeoff, efficiency, tuned = _score_all(contenders, bench, plan, length_m)
    shown = [point for point in tuned if point.policy in MAIN and _is_at(point, [plan.budget])]

    walked, scenario_parts = [], []
    for scenario in SCENARIOS:
        own = load_bench(dataset, plan.conditions, [scenario.role], bench.database)
        if own.walks.active.any():
            trained = [at for at in tuned if at.budget == scenario.budget(length_m, at.policy)]
            results = run_scenario(scenario, own, contenders, trained, spacing_m)
            scenario_parts.append(scenario_tables(results, own, plan.distance))
            walked += _carried_over(shown, contenders, own)
    walked += _carried_over(
        shown, contenders, load_bench(dataset, plan.conditions, ["user"], bench.database)
    )
    few = np.isin(walks.route_id, walks.route_id[walks.role == "test"][:SHOWN_TEST_ROUTES])
    walked += [_walk_rows(point.policy, point.run, walks, few) for point in shown]

    likeness = point_pairs(bench, plan.distance, spacing_m)
    totals, steps = (
        pd.concat([part[index] for part in scenario_parts] or [pd.DataFrame()], ignore_index=True)
        for index in (0, 1)
    )
    return Study(
        plan=plan,
        bench=bench,
        tradeoff=tradeoff,
        efficiency=efficiency,
        scenarios=totals,
        scenario_steps=steps,
        likeness=likeness,
        pairs=telling_pairs(likeness, bench),
        sweeps=(
            sweep_table(dataset, plan.conditions, plan.distance, plan.budgets)
            if plan.sweeps
            else pd.DataFrame()
        ),
        walks=pd.concat(walked).sort_values(["route_id", "policy", "step"], ignore_index=True),
        route_length_m=length_m,
        untraced_routes=traced_routes(dataset, set(dataset.routes["role"]))[1],
    )


def _score_all(
    contenders: Mapping[str, Contender], bench: Bench, plan: Plan, length_m: float
) -> tuple[pd.DataFrame, pd.DataFrame, list[OperatingPoint]]:
    """The trade-off and efficiency tables, and the operating points that other routes will use."""
    reference = reference_run(bench)
    tradeoff, efficiency, kept = [], [], []
    names = [*contenders, "hindsight"]
    with progress("Tracking policies", len(names)) as advance:
        # Each policy is scored at once, since all their runs together can take gigabytes.
        for name in names:
            papers = [scenario.budget(length_m, name) for scenario in SCENARIOS]
            if name in contenders:
                points = tune(contenders[name], bench, sorted({*plan.budgets, *papers}))
            else:
                points = hindsight_points(bench, plan.budgets)
            if listed := [point for point in points if _is_at(point, plan.budgets)]:
                tradeoff.append(tradeoff_table(listed, reference, bench.walks))
                efficiency.append(efficiency_table(listed, bench.walks, plan.costs))
            if name in MAIN or name in TRAINED:
                kept += [point for point in points if _is_at(point, [plan.budget, *papers])]
            advance(1)
    return pd.concat(tradeoff, ignore_index=True), pd.concat(efficiency, ignore_index=True), kept


def _is_at(point: OperatingPoint, budgets: Sequence[float]) -> bool:
    return point.budget in budgets or bool(np.isnan(point.budget))


def _carried_over(
    points: Sequence[OperatingPoint], contenders: Mapping[str, Contender], bench: Bench
) -> list[pd.DataFrame]:
    everyone = np.ones(len(bench.walks.role), bool)
    if not everyone.size:
        return []
    runs = {
        at.policy: run_with_settings(contenders[at.policy], bench, at.settings) for at in points
    }
    return [_walk_rows(policy, run, bench.walks, everyone) for policy, run in runs.items()]


def _walk_rows(policy: str, run: Run, walks: Walks, chosen: Bools) -> pd.DataFrame:
    walk, _ = at = np.nonzero(walks.active & chosen[:, None])
    linked = run.rate_bps[at] > 0
    return pd.DataFrame(
        {
            "route_id": walks.route_id[walk].astype(np.int32),
            "step": walks.step[at].astype(np.int32),
            "point_id": walks.point_id[at].astype(np.int32),
            "site_id": walks.site_id[walk].astype(np.int32),
            "policy": policy,
            "updated": run.updates[at] > 0,
            "rate_bps": run.rate_bps[at],
            "tx_beam_azimuth_deg": np.where(linked, run.tx_beam_azimuth_deg[at], np.nan),
            "rx_beam_azimuth_deg": np.where(linked, run.rx_beam_azimuth_deg[at], np.nan),
        }
    )

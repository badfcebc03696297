"""All the tracking analyses of one dataset, as tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pathskel.analysis.tracking.distance import Distance
from pathskel.analysis.tracking.efficiency import Costs, efficiency_table
from pathskel.analysis.tracking.hindsight import hindsight_bounds
from pathskel.analysis.tracking.realisation import ChannelRealisation, Conditions, draw_realisation
from pathskel.analysis.tracking.registry import MAIN, built_in, literal_reading
from pathskel.analysis.tracking.scenarios import SCENARIOS, TRAINED, run_scenario, scenario_tables
from pathskel.analysis.tracking.scores import reference_run
from pathskel.analysis.tracking.segments import RouteSegments, traced_routes
from pathskel.analysis.tracking.sensitivity import sensitivity_table
from pathskel.analysis.tracking.simulator import Run
from pathskel.analysis.tracking.spatial_correlation import example_pairs, point_pairs
from pathskel.analysis.tracking.tradeoff import load_splits, tradeoff_table
from pathskel.analysis.tracking.tuning import PolicySpec, TunedPolicy, run_with_settings, tune
from pathskel.common.arrays import Bools
from pathskel.common.progress import progress
from pathskel.dataset.read.dataset import Dataset

SHOWN_TEST_ROUTES = 3


@dataclass(frozen=True, kw_only=True)
class TrackingSetup:
    """What to study."""

    conditions: Conditions
    distance: Distance
    costs: Costs
    budgets: Sequence[int]
    budget: int
    """The one of `budgets` that summaries and sweeps are about."""
    sweeps: bool


@dataclass(frozen=True, kw_only=True)
class TrackingStudy:
    """The results. A table is empty if the dataset has no route for it, or it was not asked for."""

    setup: TrackingSetup
    realisation: ChannelRealisation
    tradeoff: pd.DataFrame
    efficiency: pd.DataFrame
    scenarios: pd.DataFrame
    scenario_steps: pd.DataFrame
    pair_distances: pd.DataFrame
    pairs: pd.DataFrame
    sweeps: pd.DataFrame
    route_steps: pd.DataFrame
    route_length_m: float
    untraced_routes: list[int]


def run_tracking_study(dataset: Dataset, setup: TrackingSetup) -> TrackingStudy:
    """Tune every policy on the training routes, then score it on all the others."""
    realisation = load_splits(dataset, setup.conditions)
    segments, spacing_m = realisation.segments, dataset.route_spacing_m
    length_m = float(segments.active.sum() * spacing_m / len(np.unique(segments.route_id)))
    literal = literal_reading(setup.distance, realisation)
    specs = built_in(setup.distance) | {literal.name: literal}
    tradeoff, efficiency, tuned = _score_all(specs, realisation, setup, length_m)
    shown = [each for each in tuned if each.policy in MAIN and _is_at(each, [setup.budget])]

    step_tables, scenario_parts = [], []
    for scenario in SCENARIOS:
        own = draw_realisation(dataset, setup.conditions, [scenario.role], realisation.database)
        if own.segments.active.any():
            trained = [at for at in tuned if at.budget == scenario.budget(length_m, at.policy)]
            results = run_scenario(scenario, own, specs, trained, spacing_m)
            scenario_parts.append(scenario_tables(results, own, setup.distance))
            step_tables += _carried_over(shown, specs, own)
    step_tables += _carried_over(
        shown, specs, draw_realisation(dataset, setup.conditions, ["user"], realisation.database)
    )
    few = np.isin(segments.route_id, segments.route_id[segments.role == "test"][:SHOWN_TEST_ROUTES])
    step_tables += [_step_rows(each.policy, each.run, segments, few) for each in shown]

    pair_distances = point_pairs(realisation, setup.distance, spacing_m)
    totals, steps = (
        pd.concat([part[index] for part in scenario_parts] or [pd.DataFrame()], ignore_index=True)
        for index in (0, 1)
    )
    return TrackingStudy(
        setup=setup,
        realisation=realisation,
        tradeoff=tradeoff,
        efficiency=efficiency,
        scenarios=totals,
        scenario_steps=steps,
        pair_distances=pair_distances,
        pairs=example_pairs(pair_distances, realisation),
        sweeps=(
            sensitivity_table(dataset, setup.conditions, setup.distance, setup.budgets)
            if setup.sweeps
            else pd.DataFrame()
        ),
        route_steps=pd.concat(step_tables).sort_values(
            ["route_id", "policy", "step"], ignore_index=True
        ),
        route_length_m=length_m,
        untraced_routes=traced_routes(dataset, set(dataset.routes["role"]))[1],
    )


def _score_all(
    specs: Mapping[str, PolicySpec],
    realisation: ChannelRealisation,
    setup: TrackingSetup,
    length_m: float,
) -> tuple[pd.DataFrame, pd.DataFrame, list[TunedPolicy]]:
    """The trade-off and efficiency tables, and the tuned policies that other routes will use."""
    reference = reference_run(realisation)
    tradeoff, efficiency, kept = [], [], []
    names = [*specs, "hindsight"]
    with progress("Tracking policies", len(names)) as advance:
        # Each policy is scored at once, since all their runs together can take gigabytes.
        for name in names:
            papers = [scenario.budget(length_m, name) for scenario in SCENARIOS]
            if name in specs:
                policies = tune(specs[name], realisation, sorted({*setup.budgets, *papers}))
            else:
                policies = hindsight_bounds(realisation, setup.budgets)
            if listed := [each for each in policies if _is_at(each, setup.budgets)]:
                tradeoff.append(tradeoff_table(listed, reference, realisation.segments))
                efficiency.append(efficiency_table(listed, realisation.segments, setup.costs))
            if name in MAIN or name in TRAINED:
                kept += [each for each in policies if _is_at(each, [setup.budget, *papers])]
            advance(1)
    return pd.concat(tradeoff, ignore_index=True), pd.concat(efficiency, ignore_index=True), kept


def _is_at(each: TunedPolicy, budgets: Sequence[float]) -> bool:
    return each.budget in budgets or bool(np.isnan(each.budget))


def _carried_over(
    policies: Sequence[TunedPolicy],
    specs: Mapping[str, PolicySpec],
    realisation: ChannelRealisation,
) -> list[pd.DataFrame]:
    everyone = np.ones(len(realisation.segments.role), bool)
    if not everyone.size:
        return []
    runs = {
        at.policy: run_with_settings(specs[at.policy], realisation, at.settings) for at in policies
    }
    return [_step_rows(policy, run, realisation.segments, everyone) for policy, run in runs.items()]


def _step_rows(policy: str, run: Run, segments: RouteSegments, chosen: Bools) -> pd.DataFrame:
    segment, _ = at = np.nonzero(segments.active & chosen[:, None])
    linked = run.rate_bps[at] > 0
    return pd.DataFrame(
        {
            "route_id": segments.route_id[segment].astype(np.int32),
            "step": segments.step[at].astype(np.int32),
            "point_id": segments.point_id[at].astype(np.int32),
            "site_id": segments.site_id[segment].astype(np.int32),
            "policy": policy,
            "updated": run.updates[at] > 0,
            "rate_bps": run.rate_bps[at],
            "tx_beam_azimuth_deg": np.where(linked, run.tx_beam_azimuth_deg[at], np.nan),
            "rx_beam_azimuth_deg": np.where(linked, run.rx_beam_azimuth_deg[at], np.nan),
        }
    )

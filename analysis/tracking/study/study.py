"""All the tracking analyses of one dataset, as tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pathskel.analysis.tracking.scoring.hindsight import hindsight_bounds
from pathskel.analysis.tracking.scoring.scores import (
    efficiency_table,
    optimum_run,
    reference_run,
    throughput_gain,
)
from pathskel.analysis.tracking.scoring.tradeoff import SPLITS, load_splits, tradeoff_table
from pathskel.analysis.tracking.scoring.tuning import (
    PolicySpec,
    TunedPolicy,
    run_with_settings,
    settings_at,
    tune,
)
from pathskel.analysis.tracking.simulation.conditions import Conditions
from pathskel.analysis.tracking.simulation.database import GridDatabase
from pathskel.analysis.tracking.simulation.distance import Distance
from pathskel.analysis.tracking.simulation.realisation import (
    STEPS_WORTH_PROCESSES,
    ChannelRealisation,
    draw_realisation,
    stride_of,
)
from pathskel.analysis.tracking.simulation.runs import Run, rows_of
from pathskel.analysis.tracking.simulation.walks import traced_routes
from pathskel.analysis.tracking.study.imperfections import COMPARED, imperfection_table
from pathskel.analysis.tracking.study.registry import MAIN, built_in, literal_reading
from pathskel.analysis.tracking.study.route_steps import point_rows
from pathskel.analysis.tracking.study.scenarios import (
    SCENARIOS,
    TRAINED,
    example_pairs,
    point_pairs,
    run_scenario,
    scenario_tables,
)
from pathskel.analysis.tracking.study.sensitivity import sensitivity_table
from pathskel.common.processes import mapping
from pathskel.common.progress import progress
from pathskel.dataset.read.dataset import Dataset

SHOWN_TEST_ROUTES = 3
_SHOWN_IF_REALISTIC = ("every_point", "lookahead", "closed_loop", "nr_procedure")
_SLOWEST = ("hindsight", "lookahead", "lookahead_timer", "closed_loop", "local_search")


@dataclass(frozen=True, kw_only=True)
class TrackingSetup:
    """What to study."""

    conditions: Conditions
    distance: Distance
    budgets: Sequence[int]
    budget: int
    """The one of `budgets` that summaries and sweeps are about."""
    sweeps: bool


@dataclass(frozen=True, kw_only=True)
class TrackingStudy:
    """The results. A table is empty if the dataset has no route for it, or it was not asked for."""

    setup: TrackingSetup
    realisation: ChannelRealisation
    has_twin: bool
    tradeoff: pd.DataFrame
    efficiency: pd.DataFrame
    database_gain: tuple[float, float]
    """Of `closed_loop`'s throughput over `local_search`'s, with the half width of its interval."""
    lead_over_nr: tuple[float, float]
    """The same over `nr_procedure`'s."""
    scenarios: pd.DataFrame
    scenario_steps: pd.DataFrame
    pair_distances: pd.DataFrame
    pairs: pd.DataFrame
    sweeps: pd.DataFrame
    route_steps: pd.DataFrame
    route_length_m: float
    untraced_routes: list[int]


class _Trained(NamedTuple):
    """What the training routes, of a mean `length_m`, leave for all others."""

    specs: Mapping[str, PolicySpec]
    tuned: Sequence[TunedPolicy]
    shown: Sequence[TunedPolicy]
    length_m: float
    database: GridDatabase


def run_tracking_study(
    dataset: Dataset,
    setup: TrackingSetup,
    twin: Dataset | None = None,
    when_idle: Callable[[], object] = lambda: None,
) -> TrackingStudy:
    """Tune every policy on the training routes, then score it on all the others.

    The paper's scenarios have budgets and runs of their own. In the realistic study, where a run is
    long however few its routes, they go along with the others. `when_idle` is called once, while
    any other processes are at work.
    """
    conditions, realistic = setup.conditions, setup.conditions.realistic
    along = [scenario.role for scenario in SCENARIOS if realistic]
    realisation = load_splits(dataset, conditions, twin, along)
    segments, parallel = realisation.segments, _is_long(realisation)
    split = np.isin(segments.role, SPLITS)
    length_m = (
        segments.active[split].sum() * realisation.step_m / len(set(segments.route_id[split]))
    )
    specs = built_in(setup.distance, stride_of(dataset, conditions))
    if not realistic:
        specs["skeleton_distance_literal"] = literal_reading(setup.distance, realisation)
    tradeoff, efficiency, tuned = _score_all(specs, realisation, setup, length_m, when_idle)
    chosen = {each.policy: each for each in tuned if _is_at(each, [setup.budget])}
    shown = [
        chosen[name] for name in (_SHOWN_IF_REALISTIC if realistic else MAIN) if name in chosen
    ]

    few = segments.route_id[segments.role == "test"]
    few = np.isin(segments.route_id, np.unique(few)[:SHOWN_TEST_ROUTES]) | ~split
    step_tables = [point_rows(at.policy, at.run, segments, few, dataset.points) for at in shown]
    scenario_parts = [
        _scenario_along(role, chosen, realisation, setup) for role in along if role in segments.role
    ]
    others = [*(() if realistic else (scenario.role for scenario in SCENARIOS)), "user"]
    trained = _Trained(specs, tuned, shown, length_m, realisation.database)
    work = partial(_other_routes, dataset, setup, trained)
    with mapping(work, others, worth_processes=parallel) as parts:
        for scenario_part, step_part in parts:
            scenario_parts, step_tables = scenario_parts + scenario_part, step_tables + step_part

    sweeps = pd.DataFrame()
    if setup.sweeps and realistic:
        compared = list(chosen.values())
        sweeps = imperfection_table(dataset, realisation.database, conditions, compared, parallel)
    elif setup.sweeps:
        sweeps = sensitivity_table(
            dataset, conditions, setup.distance, setup.budgets, twin, parallel
        )
    pair_distances = point_pairs(realisation, setup.distance)
    totals, steps = (
        pd.concat([part[index] for part in scenario_parts] or [pd.DataFrame()], ignore_index=True)
        for index in (0, 1)
    )
    gain_over = partial(throughput_gain, chosen["closed_loop"].run, realisation=realisation)
    return TrackingStudy(
        setup=setup,
        realisation=realisation,
        has_twin=twin is not None,
        tradeoff=tradeoff,
        efficiency=efficiency,
        database_gain=gain_over(chosen["local_search"].run),
        lead_over_nr=gain_over(chosen["nr_procedure"].run),
        scenarios=totals,
        scenario_steps=steps,
        pair_distances=pair_distances,
        pairs=example_pairs(pair_distances, realisation),
        sweeps=sweeps,
        route_steps=pd.concat(step_tables).sort_values(
            ["route_id", "policy", "step"], ignore_index=True
        ),
        route_length_m=float(length_m),
        untraced_routes=traced_routes(dataset, set(dataset.routes["role"]))[1],
    )


def _score_all(
    specs: Mapping[str, PolicySpec],
    realisation: ChannelRealisation,
    setup: TrackingSetup,
    length_m: float,
    when_idle: Callable[[], object],
) -> tuple[pd.DataFrame, pd.DataFrame, list[TunedPolicy]]:
    """The trade-off and efficiency tables, and the tuned policies that other routes will use."""
    reference, sites = reference_run(realisation), realisation.segments.site_id.tolist()
    contenders: dict[str, Callable[[], list[TunedPolicy]]] = {
        name: partial(tune, spec, realisation, sorted({*setup.budgets, *_papers(length_m, name)}))
        for name, spec in specs.items()
    }
    every_point = TunedPolicy("every_point", np.nan, dict.fromkeys(sites, 0.0), reference)
    contenders["every_point"] = [every_point].copy
    if not setup.conditions.realistic:
        contenders["hindsight"] = partial(hindsight_bounds, realisation, setup.budgets)
    contenders["optimum"] = [TunedPolicy("optimum", np.nan, {}, optimum_run(realisation))].copy
    names, scored = list(contenders), {}
    work = partial(_score, contenders, realisation, reference, setup, length_m)
    # The slowest go first, so that no process is left alone with one at the end.
    order = sorted(names, key=lambda name: (name not in _SLOWEST, -names.index(name)))
    with (
        progress("Tracking policies", len(names)) as advance,
        mapping(work, order, worth_processes=_is_long(realisation)) as results,
    ):
        when_idle()
        for name, result in zip(order, results, strict=True):
            scored[name] = result
            advance(1)
    tradeoff, efficiency, kept = zip(*(scored[name] for name in names), strict=True)
    first, second = (pd.concat(tables, ignore_index=True) for tables in (tradeoff, efficiency))
    return first, second, [each for some in kept for each in some[::-1]]


def _score(
    contenders: Mapping[str, Callable[[], list[TunedPolicy]]],
    realisation: ChannelRealisation,
    reference: Run,
    setup: TrackingSetup,
    length_m: float,
    name: str,
) -> tuple[pd.DataFrame | None, pd.DataFrame | None, list[TunedPolicy]]:
    """One policy's share of `_score_all`. Few of its runs are kept, as all take gigabytes."""
    policies = contenders[name]()
    listed = [each for each in policies if _is_at(each, setup.budgets)]
    wanted = name in (*MAIN, *TRAINED, *COMPARED, "optimum")
    return (
        tradeoff_table(listed, reference, realisation) if listed else None,
        efficiency_table(listed, realisation) if listed and name != "optimum" else None,
        [
            each
            for each in policies
            if wanted and _is_at(each, [setup.budget, *_papers(length_m, name)])
        ],
    )


def _papers(length_m: float, policy: str) -> list[float]:
    """The scenarios' budgets, for routes of this length."""
    return [scenario.budget(length_m, policy) for scenario in SCENARIOS]


def _other_routes(
    dataset: Dataset, setup: TrackingSetup, trained: _Trained, role: str
) -> tuple[list[tuple[pd.DataFrame, pd.DataFrame]], list[pd.DataFrame]]:
    """The tables of a role's routes: a scenario's own two, and the steps of the shown policies."""
    specs, tuned, shown, length_m, database = trained
    if (own := draw_realisation(dataset, setup.conditions, [role], database)) is None:
        return [], []
    tables = []
    for scenario in (scenario for scenario in SCENARIOS if scenario.role == role):
        fitting = [at for at in tuned if at.budget == scenario.budget(length_m, at.policy)]
        tables.append(
            scenario_tables(run_scenario(scenario, own, specs, fitting), own, setup.distance)
        )
    everyone = own.segments.role == role
    runs = {at.policy: run_with_settings(specs[at.policy], own, at.settings) for at in shown}
    return tables, [
        point_rows(*run, own.segments, everyone, dataset.points) for run in runs.items()
    ]


def _is_long(realisation: ChannelRealisation) -> bool:
    return bool(realisation.segments.active.sum() > STEPS_WORTH_PROCESSES)


def _is_at(each: TunedPolicy, budgets: Sequence[float]) -> bool:
    return each.budget in budgets or bool(np.isnan(each.budget))


def _scenario_along(
    role: str,
    policies: Mapping[str, TunedPolicy],
    realisation: ChannelRealisation,
    setup: TrackingSetup,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables of a scenario whose route was run with the others."""
    rows = np.flatnonzero(realisation.segments.role == role)
    own = realisation.of(rows)
    sites, steps = own.segments.site_id.tolist(), own.segments.active.shape[1]
    parts = [
        replace(at, run=rows_of(at.run, rows, steps), settings=settings_at(at.settings, sites))
        for at in policies.values()
    ]
    return scenario_tables(parts, own, setup.distance)

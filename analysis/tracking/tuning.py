"""The paper's eq. (10) for any policy's setting: the most rate within a budget of updates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pathskel.analysis.tracking.policy import Policy
from pathskel.analysis.tracking.realisation import ChannelRealisation
from pathskel.analysis.tracking.segments import RouteSegments
from pathskel.analysis.tracking.simulator import Run, run_policy, splice
from pathskel.common.arrays import Bools, Floats, Ints

MIN_ROUTES_PER_SITE = 5


@dataclass(frozen=True)
class PolicySpec:
    """A policy under a name, with the settings to try and what it is allowed to see."""

    name: str
    make: Callable[[float], Policy]
    settings: Sequence[float]
    oracle: bool = False

    def runs(self, realisation: ChannelRealisation) -> list[Run]:
        """One run for each setting."""
        return [
            run_policy(self.make(value), realisation, oracle=self.oracle) for value in self.settings
        ]


@dataclass(frozen=True)
class TunedPolicy:
    """A policy at a budget: the setting of each site, and the run that they give."""

    policy: str
    budget: float
    settings: dict[int, float]
    run: Run


def allocate(costs: Sequence[Ints], values: Sequence[Floats], limit: int) -> list[int] | None:
    """One option from each group, with the most value at a summed cost of at most `limit`.

    This is the multiple-choice knapsack, solved exactly. Of equal values the cheapest wins.
    None if even the cheapest options cost more.
    """
    limit = min(limit, sum(int(cost.max()) for cost in costs))
    best = np.r_[0.0, np.full(limit, -np.inf)]  # by the exact cost so far
    picks = []
    for cost, value in zip(costs, values, strict=True):
        table = np.full((len(cost), limit + 1), -np.inf)
        for option in np.flatnonzero(cost <= limit):
            table[option, cost[option] :] = best[: limit + 1 - cost[option]] + value[option]
        picks.append(table.argmax(axis=0))
        best = table.max(axis=0)
    spent = int(best.argmax())
    if best[spent] == -np.inf:
        return None
    chosen = []
    for cost, pick in zip(costs[::-1], picks[::-1], strict=True):
        chosen.append(int(pick[spent]))
        spent -= cost[chosen[-1]]
    return chosen[::-1]


def choose_settings(
    runs: Sequence[Run],
    segments: RouteSegments,
    training: Bools,
    budget: float,
    min_routes: int = MIN_ROUTES_PER_SITE,
) -> dict[int, int] | None:
    """Each site's run: most rate on the `training` segments, with a mean U within the budget.

    Every setting is tried, because U(T) need not be monotone. Sites with under `min_routes`
    training routes share the setting of the site that has most; so should sites not listed.
    The site that has most comes first.
    """
    sites, counts = np.unique(segments.site_id[training], return_counts=True)
    order = np.argsort(-counts, kind="stable")
    leader = int(sites[order[0]])
    group_of = {
        int(sites[at]): int(sites[at]) if counts[at] >= min_routes else leader for at in order
    }
    groups = sorted(set(group_of.values()))
    group = np.array([group_of.get(site, leader) for site in segments.site_id.tolist()])
    members = [training & (group == name) for name in groups]
    chosen = allocate(
        [np.array([run.updates[rows].sum() for run in runs]) for rows in members],
        [np.array([run.rate_bps[rows].sum() for run in runs]) for rows in members],
        int(budget * len(np.unique(segments.route_id[training]))),
    )
    if chosen is None:
        return None
    return {site: chosen[groups.index(name)] for site, name in group_of.items()}


def tuned_policy(
    spec: PolicySpec,
    runs: list[Run],
    segments: RouteSegments,
    choice: dict[int, int],
    budget: float,
) -> TunedPolicy:
    """Put together the run in which every site uses the setting chosen for it."""
    fallback = next(iter(choice.values()))
    by_segment = np.array([choice.get(site, fallback) for site in segments.site_id.tolist()])
    settings = {site: float(spec.settings[index]) for site, index in choice.items()}
    return TunedPolicy(spec.name, budget, settings, splice(runs, by_segment))


def tune(
    spec: PolicySpec, realisation: ChannelRealisation, budgets: Sequence[float]
) -> list[TunedPolicy]:
    """The policy tuned for each budget that it can meet on the training routes.

    A policy with one setting has nothing to choose, and is returned once, and its budget is NaN.
    """
    segments, runs = realisation.segments, spec.runs(realisation)
    if len(runs) == 1:
        everywhere = dict.fromkeys(segments.site_id.tolist(), 0)
        return [tuned_policy(spec, runs, segments, everywhere, np.nan)]
    choices = [
        choose_settings(runs, segments, segments.role == "train", budget) for budget in budgets
    ]
    return [
        tuned_policy(spec, runs, segments, choice, budget)
        for budget, choice in zip(budgets, choices, strict=True)
        if choice is not None
    ]


def run_with_settings(
    spec: PolicySpec, realisation: ChannelRealisation, settings: dict[int, float]
) -> Run:
    """Carry a tuned policy's settings over to another realisation."""
    first = next(iter(settings.values()))
    wanted = [settings.get(site, first) for site in realisation.segments.site_id.tolist()]
    values, choice = np.unique(wanted, return_inverse=True)
    runs = [
        run_policy(spec.make(value), realisation, oracle=spec.oracle) for value in values.tolist()
    ]
    return splice(runs, choice)


def settings_text(settings: dict[int, float]) -> str:
    """Settings as `site:value site:value`."""
    return " ".join(f"{site}:{value:g}" for site, value in sorted(settings.items()))

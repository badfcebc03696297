"""The search for T*, and for any policy's setting: the most rate within a budget of updates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pathskel.analysis.tracking.bench import Bench
from pathskel.analysis.tracking.database import GridDatabase
from pathskel.analysis.tracking.engine import Run, run_policy, splice
from pathskel.analysis.tracking.policy import Policy
from pathskel.analysis.tracking.walks import Walks
from pathskel.common.arrays import Bools, Floats, Ints

MIN_ROUTES_PER_SITE = 5


@dataclass(frozen=True)
class Contender:
    """A policy under a name, with the settings to try and what it is allowed to see."""

    name: str
    make: Callable[[float], Policy]
    settings: Sequence[float]
    oracle: bool = False

    def runs(self, bench: Bench) -> list[Run]:
        """One run for each setting."""
        return [run_policy(self.make(value), bench, oracle=self.oracle) for value in self.settings]


@dataclass(frozen=True)
class OperatingPoint:
    """A contender at a budget: the setting of each site, and the run that they give."""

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
    walks: Walks,
    training: Bools,
    budget: float,
    min_routes: int = MIN_ROUTES_PER_SITE,
) -> dict[int, int] | None:
    """Each site's run: most rate on the `training` walks, with a mean U within the budget.

    Every setting is tried, because U(T) need not be monotone. Sites with under `min_routes`
    training routes share the setting of the site that has most; so should sites not listed.
    The site that has most comes first.
    """
    sites, counts = np.unique(walks.site_id[training], return_counts=True)
    order = np.argsort(-counts, kind="stable")
    leader = int(sites[order[0]])
    group_of = {
        int(sites[at]): int(sites[at]) if counts[at] >= min_routes else leader for at in order
    }
    groups = sorted(set(group_of.values()))
    group = np.array([group_of.get(site, leader) for site in walks.site_id.tolist()])
    members = [training & (group == name) for name in groups]
    chosen = allocate(
        [np.array([run.updates[rows].sum() for run in runs]) for rows in members],
        [np.array([run.rate_bps[rows].sum() for run in runs]) for rows in members],
        int(budget * len(np.unique(walks.route_id[training]))),
    )
    if chosen is None:
        return None
    return {site: chosen[groups.index(name)] for site, name in group_of.items()}


def operating_point(
    contender: Contender, runs: list[Run], walks: Walks, choice: dict[int, int], budget: float
) -> OperatingPoint:
    """Put together the run in which every site uses the setting chosen for it."""
    fallback = next(iter(choice.values()))
    by_walk = np.array([choice.get(site, fallback) for site in walks.site_id.tolist()])
    settings = {site: float(contender.settings[index]) for site, index in choice.items()}
    return OperatingPoint(contender.name, budget, settings, splice(runs, by_walk))


def tune(contender: Contender, bench: Bench, budgets: Sequence[float]) -> list[OperatingPoint]:
    """The operating point for each budget that the policy can meet on the training routes.

    A policy with one setting has nothing to choose, and gives one point whose budget is NaN.
    """
    walks, runs = bench.walks, contender.runs(bench)
    if len(runs) == 1:
        everywhere = dict.fromkeys(walks.site_id.tolist(), 0)
        return [operating_point(contender, runs, walks, everywhere, np.nan)]
    choices = [choose_settings(runs, walks, walks.role == "train", budget) for budget in budgets]
    return [
        operating_point(contender, runs, walks, choice, budget)
        for budget, choice in zip(budgets, choices, strict=True)
        if choice is not None
    ]


def run_with_settings(
    contender: Contender,
    bench: Bench,
    settings: dict[int, float],
    database_at: Callable[[int], GridDatabase] | None = None,
) -> Run:
    """Carry an operating point's settings over to another bench, or another database."""
    first = next(iter(settings.values()))
    wanted = [settings.get(site, first) for site in bench.walks.site_id.tolist()]
    values, choice = np.unique(wanted, return_inverse=True)
    runs = [
        run_policy(contender.make(value), bench, oracle=contender.oracle, database_at=database_at)
        for value in values.tolist()
    ]
    return splice(runs, choice)


def settings_text(settings: dict[int, float]) -> str:
    """Settings as `site:value site:value`."""
    return " ".join(f"{site}:{value:g}" for site, value in sorted(settings.items()))

import itertools

import numpy as np
import pytest

from pathskel.analysis.tracking.scoring.hindsight import (
    best_schedules,
    candidate_rates,
    hindsight_bounds,
)
from pathskel.analysis.tracking.scoring.scores import reference_run
from pathskel.analysis.tracking.simulation.skeletons import Distance
from pathskel.analysis.tracking.study.registry import built_in


@pytest.mark.parametrize("seed", range(10))
def test_the_schedule_is_the_best_of_all(seed):
    steps, candidates = 6, 3
    rates = np.random.default_rng(seed).integers(0, 9, (steps, candidates)).astype(float)
    best = np.zeros(steps + 1)
    for held in itertools.product(range(-1, candidates), repeat=steps):  # -1: nothing yet
        if all(now >= 0 or before < 0 for before, now in itertools.pairwise(held)):
            updates = sum(now != before for before, now in itertools.pairwise((-1, *held)))
            total = sum(rates[step, now] for step, now in enumerate(held) if now >= 0)
            best[updates:] = np.maximum(best[updates:], total)

    schedules = best_schedules(rates, steps)
    assert schedules.total.tolist() == best.tolist()
    for updates in range(1, steps + 1):
        sent = schedules.sent(updates)
        held = [sent[max(at for at in sent if at <= step)] for step in range(steps)]
        assert len(sent) <= updates
        assert rates[np.arange(steps), held].sum() == best[updates]


def test_holding_a_points_own_skeleton_gives_the_first_benchmarks_rate(canyon_realisation):
    rates = candidate_rates(canyon_realisation, 1, canyon_realisation.exact[1])
    assert np.diag(rates) == pytest.approx(reference_run(canyon_realisation).rate_bps[1], rel=1e-5)


def test_no_policy_that_sends_exact_skeletons_passes_the_bound(canyon_realisation):
    budgets = range(1, 13)
    bound = {each.budget: each.run for each in hindsight_bounds(canyon_realisation, budgets)}
    assert all((run.updates.sum(axis=1) <= budget).all() for budget, run in bound.items())
    compared = 0
    for name in ("fixed_distance", "skeleton_distance"):
        for run in built_in(Distance())[name].runs(canyon_realisation):
            for segment, updates in enumerate(run.updates.sum(axis=1)):
                if updates in bound:
                    assert (
                        run.rate_bps[segment].sum() <= bound[updates].rate_bps[segment].sum() + 1e4
                    )
                    compared += 1
    assert compared > 30

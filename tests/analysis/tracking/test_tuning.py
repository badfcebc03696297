import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from realisations import straight_street
from scipy import stats

from pathskel.analysis.tracking.scoring.scores import efficiency, score
from pathskel.analysis.tracking.scoring.tuning import allocations, choose_settings
from pathskel.analysis.tracking.simulation.conditions import Conditions, Costs
from pathskel.analysis.tracking.simulation.runs import blank_run
from pathskel.analysis.tracking.study.scenarios import diff_nr
from pathskel.common.intervals import ratio_interval


@pytest.mark.parametrize("seed", range(10))
def test_allocation_is_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    costs, values = rng.integers(1, 9, (3, 4)), rng.random((3, 4))
    groups = np.arange(3)
    for limit in (2, 9, 14, 99):
        options = itertools.product(range(4), repeat=3)
        allowed = [list(pick) for pick in options if costs[groups, pick].sum() <= limit]
        best = max(allowed, key=lambda pick: values[groups, pick].sum(), default=None)
        assert next(allocations(costs, values, [limit, limit + 3])) == best


def runs_of(*settings):
    """Runs of one step, from each setting's (updates, rate) on each segment."""
    return [
        SimpleNamespace(updates=np.array(at)[:, :1], rate_bps=np.array(at, float)[:, 1:])
        for at in settings
    ]


def test_test_routes_have_no_say_and_updates_need_not_fall_with_the_setting():
    segments = SimpleNamespace(site_id=np.array([0, 0]), route_id=np.array([0, 1]))
    runs = runs_of([(4, 5), (1, 99)], [(9, 9), (1, 99)], [(5, 6), (50, 0)])
    training = np.array([True, False])
    assert choose_settings(runs, segments, training, 5) == {0: 2}
    assert choose_settings(runs, segments, training, 3) is None


def test_each_site_gets_its_own_setting_if_it_has_enough_routes():
    segments = SimpleNamespace(site_id=np.array([0, 1, 1]), route_id=np.arange(3))
    runs = runs_of([(1, 1), (1, 1), (1, 1)], [(4, 9), (4, 2), (4, 2)])
    everyone = np.ones(3, bool)
    assert choose_settings(runs, segments, everyone, 2, min_routes=1) == {0: 1, 1: 0}
    assert choose_settings(runs, segments, everyone, 2, min_routes=2) == {0: 0, 1: 0}


def test_the_interval_of_a_plain_mean_is_students():
    values = np.random.default_rng(0).normal(size=12)
    mean, half = ratio_interval(values, np.ones(12))
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (mean - half, mean + half) == pytest.approx(tuple(expected))


def test_the_interval_of_a_ratio_covers_it_19_times_in_20():
    rng = np.random.default_rng(0)
    below = rng.uniform(1, 5, (2000, 40))
    above = below * rng.normal(0.9, 0.05, below.shape)
    ratios, halves = np.array(list(map(ratio_interval, above, below))).T
    assert np.mean(np.abs(ratios - 0.9) < halves) == pytest.approx(0.95, abs=0.015)


def test_the_rate_ratio_is_of_sums_and_a_drop_is_under_80_percent():
    segments = straight_street([[]] * 4).segments
    reference = replace(blank_run((1, 4)), rate_bps=np.array([[10.0, 10, 5, 0]]))
    run = replace(reference, rate_bps=np.array([[8.0, 7, 5, 0]]), updates=np.array([[1, 0, 1, 0]]))
    figures = score(run, reference, segments, np.array([True]))
    assert figures["rate_ratio"] == 20 / 25
    assert figures["drop_share"] == 1 / 4
    assert figures["updates_per_route"] == 2
    assert np.isnan(figures["rate_ratio_ci95"])


def test_diff_nr_is_the_relative_change_to_the_next_point():
    expected = [1, -1, np.nan, np.nan]
    assert diff_nr(np.array([2.0, 4, 0, 3])) == pytest.approx(expected, nan_ok=True)


def test_the_cost_of_a_search_by_hand():
    street = straight_street([[]] * 2)
    segments = replace(street.segments, role=np.array(["test"]))
    run = replace(
        blank_run((1, 2)),
        rate_bps=np.array([[100.0, 100]]),
        updates=np.array([[1, 0]]),
        sent_paths=np.array([[5, 0]]),
        pilots=np.array([[10, 200]]),
        reports=np.array([[2, 1]]),
    )
    costs = Costs(
        interval_s=1,
        pilot_s=0.01,
        message_s=0.1,
        control_rate_bps=1000,
        bits_per_path=20,
        bits_per_report=10,
        site_power_w=3,
        user_power_w=1,
    )
    figures = efficiency(
        run, replace(street, segments=segments, conditions=Conditions(costs=costs))
    )
    first_s, second_s = 0.1 + 0.3 + 0.12, 2 + 0.1 + 0.01
    assert figures["signalling_bits"] == (120 + 10) / 2
    assert figures["worst_latency_s"] == pytest.approx(second_s)
    assert figures["energy_j"] == pytest.approx(4 * (first_s + second_s) / 2)
    assert figures["throughput_bps"] == pytest.approx((100 * (1 - first_s) + 0) / 2)

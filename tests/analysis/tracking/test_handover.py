from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from short_streets import short_street

from pathskel.analysis.tracking.policies.local_search import LocalSearch
from pathskel.analysis.tracking.scoring.tuning import PolicySpec
from pathskel.analysis.tracking.simulation.conditions import PROFILES, Handover
from pathskel.analysis.tracking.simulation.realisation import draw_realisation
from pathskel.analysis.tracking.simulation.simulator import run_policy
from pathskel.analysis.tracking.simulation.skeletons import Distance
from pathskel.analysis.tracking.study.registry import built_in

NO_ERROR = SimpleNamespace(normal=lambda mean, deviation, shape: np.zeros(shape))
LONG_STEP_S = 10.0  # after which the filter has forgotten all


def serving(lead_db, step_s, rng=NO_ERROR, **settings):
    """The site at each step, where the second leads the first by `lead_db`."""
    gain_db = np.column_stack([np.zeros(len(lead_db)), lead_db]) - 100
    return Handover(**settings).serving(gain_db, step_s, rng).tolist()


def test_a_site_takes_over_only_with_a_lead_above_the_hysteresis():
    found = serving([-1, 2.9, 3.1, 0, -2.9, -3.1], LONG_STEP_S, time_to_trigger_s=0)
    assert found == [0, 0, 1, 1, 1, 0]


def test_a_lead_must_last_for_the_time_to_trigger_without_a_break():
    found = serving([-9, 9, 9, 0, 9, 9, 9, 9], LONG_STEP_S, time_to_trigger_s=2 * LONG_STEP_S)
    assert found == [0, 0, 0, 0, 0, 0, 1, 1]


def test_the_filter_and_the_timer_delay_a_handover_by_their_sum():
    # The filtered lead is 10 - 20 × 2^(-t / 0.2 s), which passes 3 dB after 0.303 s, or at step 4.
    # The 0.32 s to trigger are over four steps later.
    assert serving([-10] + [10] * 12, 0.1).index(1) == 8


def test_the_hysteresis_keeps_a_user_between_equal_sites_from_going_to_and_fro():
    calm, restless = (
        np.count_nonzero(np.diff(serving(np.zeros(600), 0.1, np.random.default_rng(0), **settings)))
        for settings in ({}, {"hysteresis_db": 0, "time_to_trigger_s": 0})
    )
    assert calm <= 1
    assert restless > 50


def test_an_untraced_link_is_left_at_once_and_is_never_chosen():
    assert serving([20, 20, np.nan, np.nan], 0.1) == [1, 1, 0, 0]
    gain_db = np.array([[np.nan, -np.inf]] * 20)  # the second is traced, and has no path
    assert Handover().serving(gain_db, 0.1, np.random.default_rng(0)).tolist() == [1] * 20


@pytest.fixture(scope="module")
def past_both_sites(tmp_path_factory):
    routes = [("test", -22, 0)]
    dataset = short_street(tmp_path_factory.mktemp("long"), routes=routes, points=45)
    base = PROFILES["realistic"]
    model = replace(base.propagation, speed_km_per_h=30, body_loss_db=0)
    return draw_realisation(dataset, replace(base, propagation=model), ["test"])


def test_a_user_goes_to_the_site_that_it_nears_whatever_the_layout_says(past_both_sites):
    segments = past_both_sites.segments
    assert segments.site_id.tolist() == [0, 1]
    assert 0 < segments.x_m[1, 0] < 20
    assert segments.step[segments.active].tolist() == list(range(53))
    assert not past_both_sites.database.lookup(1, 20, 0).empty


def test_running_short_segments_apart_changes_nothing(past_both_sites):
    active = past_both_sites.segments.active.copy()
    active[1, 3:] = False
    uneven = replace(past_both_sites, segments=replace(past_both_sites.segments, active=active))
    apart, together = (
        PolicySpec("", LocalSearch, [12]).run(12, uneven),
        run_policy(LocalSearch(12), uneven),
    )
    assert np.array_equal(apart.pilots, together.pilots)
    assert apart.rate_bps == pytest.approx(together.rate_bps, rel=1e-4)


@pytest.mark.parametrize("name", ["closed_loop", "local_search", "kalman"])
def test_settings_side_by_side_give_the_runs_of_each_alone(past_both_sites, name):
    spec = replace(built_in(Distance())[name], settings=(0.1, 30))
    assert spec.side_by_side
    # Without a highest rate, no link is strong enough to stop searching.
    radio = replace(past_both_sites.radio, max_bits_per_s_per_hz=None)
    searching = replace(
        past_both_sites, conditions=replace(past_both_sites.conditions, radio=radio)
    )
    runs = spec.runs(searching)
    assert runs[0].pilots.sum() != runs[1].pilots.sum()
    for setting, run in zip(spec.settings, runs, strict=True):
        alone = run_policy(spec.make(setting), searching)
        assert np.array_equal(run.pilots, alone.pilots)
        assert run.rate_bps == pytest.approx(alone.rate_bps, rel=1e-4)

"""The policies that steer by their pilots, on paths written down by hand."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from realisations import walk_east

from pathskel.analysis import Listen, Probe, Radio, Skeletons
from pathskel.analysis.tracking.policies.closed_loop import ClosedLoop
from pathskel.analysis.tracking.policies.every_point import EveryPoint
from pathskel.analysis.tracking.policies.full_sweep import FullSweep
from pathskel.analysis.tracking.policies.kalman import Kalman
from pathskel.analysis.tracking.policies.local_search import LocalSearch
from pathskel.analysis.tracking.policies.nr_procedure import NrProcedure
from pathskel.analysis.tracking.simulation.conditions import PROFILES
from pathskel.analysis.tracking.simulation.simulator import run_policy
from pathskel.analysis.tracking.simulation.skeletons import blank_skeletons, put_skeletons

REALISTIC = PROFILES["realistic"]
STEPS = 40
STEP_M = 0.1 * 5 / 3.6


def one_path(aod_deg, aoa_deg, down_deg=94.0, up_deg=85.0, gain_db=-120.0, steps=STEPS):
    """Skeletons (steps, 2) with one path, whose values are constant or run from first to last.

    At the default gain the link is far from the highest rate, and its pilots are clear.
    """
    columns = (
        np.linspace(*np.broadcast_to(value, 2), steps)[:, None]
        for value in (aod_deg, aoa_deg, gain_db, down_deg, up_deg)
    )
    paths = blank_skeletons(steps, 2, zeniths=True)
    put_skeletons(paths, ..., Skeletons(*columns))
    return paths


def street_of(paths, stored=None, radio=REALISTIC.radio, **held):
    conditions = replace(REALISTIC, radio=radio)
    return walk_east(paths, stored or paths, conditions, step_m=STEP_M, **held)


def loss_db(policy, street):
    run = run_policy(policy, street)
    return 10 * np.log10(street.best_power[0] / np.maximum(run.power[0], 1e-30))


@pytest.mark.parametrize(
    "radio", [REALISTIC.radio, Radio(pilot_gain_db=20)], ids=["panels", "linear"]
)
@pytest.mark.parametrize(
    "policy",
    [ClosedLoop(12), LocalSearch(12), NrProcedure(8), Kalman(1.5), FullSweep(6)],
    ids=lambda policy: type(policy).__name__,
)
def test_one_moving_path_is_found_and_followed_while_the_device_turns(policy, radio):
    # The path leaves the site far from the straight line, and crosses two of its beams.
    paths = one_path((20, 45), (170, 150), down_deg=(94, 100))
    street = street_of(paths, radio=radio, facing_deg=np.linspace(-30, 10, STEPS))
    lost_db = loss_db(policy, street)[5:]
    assert lost_db.mean() < 0.5
    assert lost_db.max() < 1.5


@pytest.mark.parametrize(
    "policy",
    [LocalSearch(12), NrProcedure(1), Kalman(1.5), FullSweep(6)],
    ids=lambda policy: type(policy).__name__,
)
def test_a_new_path_on_the_other_panel_is_found_when_the_old_one_ends(policy):
    paths = one_path(25, 160, steps=24)
    put_skeletons(paths, np.s_[12:], one_path(-35, 20, steps=12))
    assert loss_db(policy, street_of(paths))[16:].max() < 1.5


def test_a_full_sweep_pays_for_every_pair_that_no_burst_gives_it():
    # The site has 16 × 4 beams, and each of two panels 2 × 2. A round has 8 neighbours.
    run = run_policy(FullSweep(3), street_of(one_path(20, 170, steps=3)))
    assert run.pilots[0].tolist() == [64 * (8 - bursts) + 1 + 3 * 8 for bursts in (8, 5, 5)]


class WatchedNr(NrProcedure):
    """Lists the pilots of each request, by step and kind."""

    def __init__(self, setting):
        super().__init__(setting)
        self.pilots = defaultdict(list)

    def step(self, view):
        requests, reply = super().step(view), None
        with suppress(StopIteration):
            while True:
                reply = yield (request := requests.send(reply))
                self.pilots[view.step, type(request)].append(np.count_nonzero(reply))


@pytest.mark.parametrize(
    ("every", "bursts"),
    [(1, [5] * 8), (4, [1, 1, 1, 2] * 2), (8, [0, 1, 0, 1, 1, 0, 1, 1])],
)
def test_nr_hears_every_so_many_bursts_of_64_ssbs(every, bursts):
    policy = WatchedNr(every)
    run = run_policy(policy, street_of(one_path(20, 170, gain_db=-85, steps=9)))
    heard = [sum(policy.pilots[step, Listen]) for step in range(9)]
    assert heard == [64 * count for count in (8, *bursts)]
    # At the highest rate: the serving beam, four reported ones, and four neighbours at each end.
    assert run.pilots[0, 1:].tolist() == [1 + 4 + 2 * 4] * 8
    assert run.positions.sum() == run.updates.sum() == 0


def test_nr_tries_its_twelve_other_candidates_only_when_the_beam_fails():
    policy, paths = WatchedNr(32), one_path(20, 170, gain_db=-100, steps=4)
    paths.gain_db[2] = -160
    run_policy(policy, street_of(paths))
    assert [12 in policy.pilots[step, Probe] for step in range(4)] == [False, False, True, False]


@pytest.mark.parametrize("policy", [LocalSearch, ClosedLoop])
def test_a_search_keeps_to_its_pilots_and_rests_at_the_highest_rate(policy):
    nothing = blank_skeletons(80, 2, zeniths=True)
    # A user starts with 100 pilots, and may borrow 90.
    assert run_policy(policy(4), street_of(nothing)).pilots.sum() <= 80 * 4 + 100 + 90
    run = run_policy(policy(12), street_of(one_path(0, 180, 90, 90, gain_db=-85)))
    assert run.rate_bps == pytest.approx(7.4 * 500e6)
    assert run.pilots.mean() < 3
    assert run.updates.sum() == 0


def test_the_database_leads_closed_loop_to_a_path_that_scans_are_slow_to_find():
    street = street_of(one_path(30, 160, down_deg=125, up_deg=55, gain_db=-125, steps=8))
    assert loss_db(ClosedLoop(12), street)[1:].max() < 1
    assert loss_db(LocalSearch(12), street)[1:].mean() > 3


def test_closed_loop_falls_back_on_searching_where_the_database_is_wrong():
    street = street_of(one_path((20, 35), 160), stored=one_path(-40, 30, gain_db=-100))
    assert loss_db(EveryPoint(0), street).min() > 20
    assert run_policy(ClosedLoop(12), street).updates.sum() == 1
    assert loss_db(ClosedLoop(12), street)[5:].max() < 1


@pytest.mark.parametrize("error_deg", [-25, 0, 25])
def test_closed_loop_learns_the_compasss_error(error_deg):
    policy, street = ClosedLoop(12), street_of(one_path(25, 175), compass_error_deg=error_deg)
    assert loss_db(policy, street)[5:].max() < 0.5
    # It turns the database's arrival by what it has learnt, which leaks and so falls short.
    proposed_deg = policy.tracks.pairs[2, 0, -2]
    assert proposed_deg - 175 == pytest.approx(error_deg, rel=1 / 3, abs=2)

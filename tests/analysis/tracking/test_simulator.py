from dataclasses import replace

import numpy as np
import pytest
from realisations import (
    aligned_rate_bps,
    at_sine,
    one_beam,
    policy_of,
    reachable,
    skeletons_of,
    straight_street,
)

from pathskel.analysis import Pilots, Probe, Radio, Skeletons, Sweep, Update
from pathskel.analysis.channel.links import Channel
from pathskel.analysis.channel.propagation import Propagation
from pathskel.analysis.tracking.policies.every_point import EveryPoint
from pathskel.analysis.tracking.policies.exhaustive import Exhaustive
from pathskel.analysis.tracking.policies.hierarchical import Hierarchical
from pathskel.analysis.tracking.policies.last_beam import LastBeam
from pathskel.analysis.tracking.simulation.conditions import Conditions
from pathskel.analysis.tracking.simulation.realisation import ChannelRealisation, draw_realisation
from pathskel.analysis.tracking.simulation.simulator import run_policy
from pathskel.analysis.tracking.simulation.walks import RouteSegments
from pathskel.dataset import Dataset, PathskelError

HIDDEN = (ChannelRealisation, Channel, RouteSegments, Dataset, Propagation)
PATH = (20.0, -35.0, -100.0)


@pytest.mark.parametrize(("tx", "rx"), [(1, 1), (8, 8), (64, 4)])
def test_steering_along_a_stored_path_gains_the_product_of_the_antennas(canyon, tx, rx):
    path = canyon.paths.iloc[0]
    link = [tuple(path[["aod_azimuth_deg", "aoa_azimuth_deg", "gain_db"]])]
    realisation = straight_street([link], radio=Radio(tx_antennas=tx, rx_antennas=rx))
    snr = 2 ** (run_policy(EveryPoint(0), realisation, oracle=True).rate_bps[0, 0] / 500e6) - 1
    isotropic_snr = 10 ** ((30 + path["gain_db"] + 174) / 10) / 500e6
    assert snr / isotropic_snr == pytest.approx(tx * rx, rel=1e-4)


def test_a_pilot_has_the_power_p_over_l():
    heard = []

    def step(view):
        yield Update(view.skeleton)
        heard.append((yield Pilots()))

    run_policy(policy_of(step), straight_street([[PATH]], size=5))
    data_snr = 2 ** (aligned_rate_bps(-100) / 500e6) - 1
    assert np.abs(heard[0][0]) ** 2 == pytest.approx([data_snr / 5, 0, 0, 0, 0], rel=1e-4)


def test_data_follows_the_strongest_pilot_even_if_noise_made_it_so():
    realisation = straight_street([[(0.0, 0.0, -100.0), (30.0, 30.0, -110.0)]] * 2)
    realisation.pilot_noise[0, 1, 1] = 1e3
    run = run_policy(EveryPoint(0), realisation)
    assert run.rate_bps[0] == pytest.approx(aligned_rate_bps(np.array([-100, -110])), rel=1e-5)
    assert run.tx_beam_azimuth_deg[0].tolist() == [0, 30]


def test_nothing_but_an_update_steers_the_data():
    def step(view):
        yield Sweep(np.array([[PATH[0]]]), np.array([[PATH[1], 0, 10]]))
        view.held.aod_azimuth_deg[:], view.held.aoa_azimuth_deg[:] = PATH[:2]
        yield Pilots()

    run = run_policy(policy_of(step), straight_street([[PATH]] * 3))
    assert run.rate_bps.sum() == run.updates.sum() == 0
    assert run.pilots[0].tolist() == [3, 3, 3]


def test_changing_a_skeleton_after_sending_it_changes_nothing():
    beam = one_beam(-60.0, 60.0)

    def step(view):
        yield Update(beam, where=view.step == 0)
        beam.aod_azimuth_deg[:], beam.aoa_azimuth_deg[:] = PATH[:2]

    run = run_policy(policy_of(step), straight_street([[PATH]] * 2))
    assert run.tx_beam_azimuth_deg[0].tolist() == [-60, -60]


def test_every_update_and_every_round_of_pilots_is_counted():
    def step(view):
        for _ in range(2):
            yield Update(view.skeleton)
            yield Pilots()
            yield Pilots()  # the same answer, which the site has already

    run = run_policy(policy_of(step), straight_street([[PATH, (0.0, 0.0, -110.0)]], size=3))
    assert (run.updates, run.sent_paths, run.pilots, run.reports) == (2, 4, 4, 2)


def test_half_the_antennas_hear_a_path_that_the_whole_array_has_a_null_on():
    heard = []

    def step(view):
        for antennas in (None, 4):
            heard.append((yield Sweep(np.zeros((1, 1)), np.zeros((1, 1)), tx_antennas=antennas)))

    run_policy(policy_of(step), straight_street([[(at_sine(0.25), 0.0, -60.0)]]))
    # Four antennas: sin(π/2) / (4 sin(π/8)) in amplitude, and half the array gain.
    expected = Radio().pilot_snr(2) * 1e-6 / 2 / (4 * np.sin(np.pi / 8)) ** 2
    assert abs(heard[0].item()) ** 2 < 20
    assert abs(heard[1].item()) ** 2 == pytest.approx(expected, rel=0.01)


def test_each_sweep_has_its_own_noise_of_unit_power(canyon_realisation):
    heard = []

    def step(view):
        # The first user answers three rounds before the second one sweeps at all.
        for where in ([True, False], [False, True]):
            for _ in range(3):
                pilots = yield Sweep(np.zeros((2, 8)), np.zeros((2, 8)), np.array(where))
                heard.append(pilots[where].ravel())

    silent = replace(canyon_realisation.channel, gain=0 * canyon_realisation.channel.gain)
    run_policy(policy_of(step), replace(canyon_realisation, channel=silent))
    noise = np.reshape(heard, (40, 6, 64)).swapaxes(0, 1).reshape(6, -1)
    # Each entry has a standard error of 1 / √2560 = 0.02.
    assert noise @ noise.conj().T / 2560 == pytest.approx(np.eye(6), abs=0.08)


@pytest.mark.parametrize("policy", [Exhaustive, Hierarchical, LastBeam])
def test_a_search_along_a_route_does_not_depend_on_the_other_routes(canyon, policy):
    noisy = Conditions(radio=Radio(pilot_gain_db=-25))
    alone, together = (
        run_policy(policy(3), draw_realisation(canyon, noisy, roles))
        for roles in (["test"], ["train", "test"])
    )
    assert np.array_equal(alone.pilots[0], together.pilots[1])
    assert alone.rate_bps[0] == pytest.approx(together.rate_bps[1], rel=1e-4)


def test_a_link_with_no_path_has_no_rate_and_no_beam():
    run = run_policy(EveryPoint(0), straight_street([[PATH], [], [PATH]]), oracle=True)
    assert (run.rate_bps[0] > 0).tolist() == [True, False, True]
    assert np.isnan(run.tx_beam_azimuth_deg[0]).tolist() == [False, True, False]


def test_nothing_given_to_a_policy_leads_to_the_route_or_the_draws(canyon_realisation):
    given = []

    def step(view):
        yield Update(view.skeleton)
        given.extend(
            [view, (yield Pilots()), (yield Sweep(*view.azimuths_deg(np.ones(2), np.ones(2))))]
        )

    run_policy(policy_of(step), canyon_realisation)
    assert all(view.exact is None for view in given[::3])
    allowed = {id(item) for item in reachable(canyon_realisation.database)}
    steps = canyon_realisation.segments.active.shape[1]
    for item in reachable(given[30:33]):
        assert not callable(item)
        assert type(item).__name__ not in {kind.__name__ for kind in HIDDEN}
        if isinstance(item, np.ndarray) and id(item) not in allowed:
            assert item.size < steps


def test_the_database_holds_grid_points_only_and_is_read_only(canyon, canyon_realisation):
    grid_points = canyon.points.loc[canyon.points["kind"] == "grid", "point_id"]
    traced = canyon.read("links", sites=0)["point_id"].isin(grid_points).sum()
    assert len(canyon_realisation.database.skeletons.gain_db) == 1 + traced
    with pytest.raises(ValueError, match="read-only"):
        canyon_realisation.database.skeletons.gain_db[1] = 0


def test_the_database_may_change_from_step_to_step():
    realisation = straight_street([[PATH]] * 3)
    nothing = replace(realisation.database, entries=0 * realisation.database.entries)
    run = run_policy(
        EveryPoint(0), realisation, database_at=[nothing, realisation.database, nothing].__getitem__
    )
    assert (run.rate_bps[0] > 0).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda view: Update(view.skeleton), "must `yield`"),
        (lambda view: (yield view.skeleton), "yielded a Skeletons"),
        (lambda view: (yield Update(view.skeleton, where=np.ones(3, bool))), "each of the 1 users"),
        (lambda view: (yield Update(Skeletons(*np.zeros((3, 1, 9))))), "at most 2 paths"),
        (lambda view: (yield Sweep(*np.zeros((2, 3, 4)))), r"give each as \(1 users"),
        (lambda view: (yield Sweep(np.zeros((1, 1)), np.zeros((1, 1)), True, 99)), "antennas"),
        (lambda view: (yield Probe(one_beam(0, 0, users=2))), r"Probe got .*\(1 users, paths\)"),
        (lambda view: (yield Probe(view.skeleton[0])), r"Probe got arrays of shape \(2,\)"),
        (lambda view: (yield Probe(view.skeleton, np.ones(3, bool))), "each of the 1 users"),
        (lambda view: (yield Pilots()), "returned a value"),
    ],
)
def test_a_misused_request_is_explained(step, message):
    with pytest.raises(PathskelError, match=f"Mine.step: .*{message}"):
        run_policy(policy_of(step), straight_street([[PATH]]))


def test_data_follows_the_strongest_probe_of_the_step_and_of_no_later_one():
    heard = []

    def step(view):
        if view.step == 0:
            heard.append((yield Probe(skeletons_of([[(-60, 60, 0), PATH, (60, 60, 0)]], 4))))
            yield Probe(one_beam(25.0, -30.0))

    run = run_policy(policy_of(step), straight_street([[(*PATH[:2], -60.0)]] * 2))
    assert abs(heard[0][0, 1]) ** 2 == pytest.approx(Radio().pilot_snr(2) * 1e-6, rel=0.01)
    assert heard[0][0, 3] == 0
    assert run.rate_bps[0] == pytest.approx([aligned_rate_bps(-60), 0], rel=1e-5)
    assert (run.tx_beam_azimuth_deg[0, 0], run.rx_beam_azimuth_deg[0, 0]) == PATH[:2]
    assert (run.pilots[0].tolist(), run.reports[0].tolist()) == ([4, 0], [2, 0])
    assert run.updates.sum() == run.sent_paths.sum() == 0


def test_a_probed_user_gets_pilots_along_its_skeleton_only_on_request():
    def step(view):
        yield Update(view.skeleton, where=view.step == 0)
        yield Probe(one_beam(-60.0, 60.0), where=view.step < 2)
        yield Probe(one_beam(np.nan, np.nan))  # which is no probe at all
        yield Pilots(where=view.step == 1)

    run = run_policy(policy_of(step), straight_street([[(*PATH[:2], -60.0)]] * 3))
    assert run.tx_beam_azimuth_deg[0].tolist() == [-60, 20, 20]
    assert run.pilots[0].tolist() == run.reports[0].tolist() == [1, 2, 1]


def test_the_noise_of_probes_is_one_stream_however_it_is_asked_for():
    def noise_of(counts):
        heard = []

        def step(view):
            for count in counts:
                heard.extend((yield Probe(Skeletons(*np.zeros((3, 1, count)))))[0])

        run_policy(policy_of(step), straight_street([[]]))
        return np.array(heard)

    whole = noise_of([9000])
    assert np.array_equal(whole, noise_of([1, 2000, 100, 3000, 1899, 2000]))
    assert len(set(whole)) == 9000
    assert np.mean(np.abs(whole) ** 2) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(
    ("kind", "sent"), [("every_step", [1, 1, 1]), ("with_updates", [0, 1, 0]), ("never", [0, 0, 0])]
)
def test_position_messages_are_counted_as_the_policy_declares(kind, sent):
    policy = policy_of(lambda view: (yield Update(one_beam(0, 0), where=view.step == 1)))
    policy.position_messages = kind
    assert run_policy(policy, straight_street([[PATH]] * 3)).positions[0].tolist() == sent

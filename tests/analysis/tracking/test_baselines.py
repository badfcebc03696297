from dataclasses import replace

import numpy as np
import pytest
from realisations import aligned_rate_bps, at_sine, straight_street

from pathskel.analysis import Radio
from pathskel.analysis.tracking.policies.exhaustive import Exhaustive
from pathskel.analysis.tracking.policies.fixed_distance import FixedDistance
from pathskel.analysis.tracking.policies.hierarchical import Hierarchical
from pathskel.analysis.tracking.policies.last_beam import LastBeam
from pathskel.analysis.tracking.policies.position import Position
from pathskel.analysis.tracking.simulation.simulator import run_policy


def on_beams(tx, rx, gain_db=-80.0):
    """A link whose one path lies on two of the 16 codebook beams."""
    return [(at_sine((2 * tx - 15) / 16), at_sine((2 * rx - 15) / 16), gain_db)]


def test_fixed_distance_of_3_m_takes_47_updates_on_140_m():
    run = run_policy(FixedDistance(3), straight_street([on_beams(3, 3)] * 140))
    assert np.flatnonzero(run.updates[0]).tolist() == list(range(0, 140, 3))


def test_fixed_distance_waits_for_a_point_that_has_a_path():
    link = on_beams(3, 3)
    run = run_policy(FixedDistance(2), straight_street([link, link, [], link, link]), oracle=True)
    assert run.updates[0].tolist() == [1, 0, 0, 1, 0]


@pytest.mark.parametrize(
    ("policy", "pilots"), [(Exhaustive, 16 * 16 + 2), (Hierarchical, 4 * 4 + 1)]
)
def test_a_search_finds_a_path_on_any_codebook_beam(policy, pilots):
    run = run_policy(
        policy(1), straight_street([on_beams(tx, (5 * tx + 2) % 16) for tx in range(16)])
    )
    assert run.rate_bps[0] == pytest.approx(aligned_rate_bps(-80), rel=1e-5)
    assert run.pilots[0].tolist() == [pilots] * 16


@pytest.mark.parametrize("policy", [Exhaustive, Hierarchical, LastBeam])
def test_a_search_copes_with_one_antenna_and_one_beam(policy):
    radio = Radio(tx_antennas=1, rx_antennas=1, codebook_oversampling=1)
    run = run_policy(policy(1), straight_street([on_beams(3, 3)] * 3, radio=radio))
    assert run.rate_bps[0] == pytest.approx(aligned_rate_bps(-80 - 10 * np.log10(64)), rel=1e-5)


def test_the_last_beam_follows_a_drifting_path_with_few_pilots():
    run = run_policy(
        LastBeam(1), straight_street([on_beams(4 + step // 2, 9) for step in range(8)])
    )
    assert run.rate_bps[0] == pytest.approx(aligned_rate_bps(-80), rel=1e-5)
    assert run.updates[0].tolist() == [1, 0] * 4
    assert run.pilots[0].tolist() == [257, 10] + [11, 10] * 3


def test_the_last_beam_sweeps_again_once_the_link_is_lost():
    links = [on_beams(2, 2, -100.0)] + [on_beams(10, 12, -100.0)] * 5
    run = run_policy(LastBeam(20), straight_street(links))
    assert (run.pilots[0] > 256).tolist() == [True, False, False, True, False, False]


def test_pointing_by_position_is_right_in_line_of_sight():
    realisation = straight_street([[(45.0, -135.0, -90.0)]])
    realisation = replace(
        realisation, segments=replace(realisation.segments, site_y_m=np.array([-30.0]))
    )
    run = run_policy(Position(1), realisation)
    assert run.rx_beam_azimuth_deg[0, 0] == pytest.approx(-135)
    assert run.rate_bps[0, 0] == pytest.approx(aligned_rate_bps(-90), rel=1e-5)


def test_a_sweep_keeps_a_second_path_rather_than_the_first_ones_flank():
    both, second = on_beams(3, 3) + on_beams(11, 13, -86.0), on_beams(11, 13, -86.0)
    run = run_policy(Exhaustive(5), straight_street([both, second]))
    assert run.rate_bps[0, 1] == pytest.approx(aligned_rate_bps(-86), rel=1e-5)

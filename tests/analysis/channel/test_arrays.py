import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pathskel.analysis.channel.arrays import azimuth_of, beam_pattern, sine_of
from pathskel.analysis.channel.links import Channel
from pathskel.analysis.channel.panels import Incidence, Panels
from pathskel.analysis.channel.radio import Radio
from pathskel.analysis.tracking.simulation.skeletons import skeleton_matrix

sines = st.floats(-1, 1, width=32)


def centred(sine, antennas):
    elements = np.arange(antennas) - (antennas - 1) / 2
    return np.exp(-1j * np.pi * np.asarray(sine, float)[..., None] * elements) / antennas**0.5


@settings(derandomize=True, max_examples=300, deadline=None)
@given(beam=sines, path=sines, antennas=st.sampled_from([1, 2, 3, 8, 64, 256]))
def test_the_pattern_is_the_inner_product_of_two_responses(beam, path, antennas):
    expected = np.vdot(centred(beam, antennas), centred(path, antennas))
    pattern = beam_pattern(np.array([beam]), np.array([path]), antennas)
    assert pattern[0, 0] == pytest.approx(expected.real, abs=3e-3)


def test_a_skeletons_matrix_is_the_sum_of_the_papers_array_responses():
    def response(sine, antennas):  # eq. (2)
        return np.exp(-1j * np.pi * sine[..., None] * np.arange(antennas)) / antennas**0.5

    gain, tx, rx = np.random.default_rng(0).uniform(-1, 1, (3, 7, 5))
    expected = np.einsum("lp,lpm,lpn->lmn", gain, response(rx, 3), response(tx, 16).conj())
    matrix = skeleton_matrix(gain, tx, rx, Radio(tx_antennas=16, rx_antennas=3))
    assert matrix == pytest.approx((16 * 3 / 5) ** 0.5 * expected, abs=1e-5)


def test_a_direction_and_its_mirror_image_share_a_beam():
    sine = sine_of(np.array([120.0, 240.0]), np.array(90.0))
    assert sine == pytest.approx([0.5, 0.5], abs=1e-6)
    assert azimuth_of(sine, np.array(90.0)) == pytest.approx([120, 120], abs=1e-3)


def test_beam_pairs_receive_what_the_channel_matrix_gives():
    rng = np.random.default_rng(0)
    gain = rng.normal(size=6) + 1j * rng.normal(size=6)
    tx, rx, tx_beams, rx_beams = rng.uniform(-1, 1, (4, 6))
    matrix = np.einsum("p,pr,pt->rt", gain, centred(rx, 4), centred(tx, 16).conj())
    expected = (centred(rx_beams, 4).conj() @ matrix @ centred(tx_beams, 16).T).T
    level, ends = np.zeros((1, 6)), (Panels(16), Panels(4))
    met = (Incidence(sine[None, None], level, np.ones((1, 1, 6))) for sine in (tx, rx))
    channel = Channel(gain[None, None, None], *met)
    beams = np.array([0]), *np.float32([[tx_beams[None], level], [rx_beams[None], level]])
    assert channel.sweep_response(*beams, ends)[0] == pytest.approx(expected, abs=1e-5)
    paired = channel.paired_response(*beams, np.ones((1, 6), bool), ends)
    assert paired[0] == pytest.approx(np.diag(expected), abs=1e-5)


def test_a_codebook_without_oversampling_conserves_power():
    radio = Radio(tx_antennas=8, rx_antennas=4, codebook_oversampling=1)
    gain_db = np.array([[0.0, -10.0, np.nan]])
    power = radio.codebook_power(gain_db, np.array([[0.3, -0.9, 0]]), np.array([[0.1, 0.77, 0]]))
    assert power.shape == (1, 8, 4)
    assert power.sum() == pytest.approx(1.1, rel=1e-4)

import numpy as np
import pytest
from scipy.constants import c, epsilon_0

from pathskel.common.errors import ArgumentError
from pathskel.raytrace.scene.materials import Medium, coat, make_material, thinnest_slab_m


def transmission_line_loss_db(medium, thickness_m, frequency_hz):
    """The slab as a length of line between matched ports, from its ABCD matrix."""
    omega = 2 * np.pi * frequency_hz
    n = np.sqrt(medium.relative_permittivity - 1j * medium.conductivity_s_per_m / omega / epsilon_0)
    phase = omega / c * n * thickness_m
    return 20 * np.log10(np.abs(np.cos(phase) + 0.5j * (n + 1 / n) * np.sin(phase)))


@pytest.mark.parametrize("seed", range(12))
def test_the_thickness_is_the_least_that_has_the_loss(seed):
    random = np.random.default_rng(seed)
    medium = Medium(random.uniform(1, 10), 10 ** random.uniform(-1.3, 0.5))
    frequency_hz, loss_db = random.uniform(1e9, 100e9), 10 ** random.uniform(0, 1.6)
    thickness_m = thinnest_slab_m(medium, loss_db, frequency_hz)
    losses_db = transmission_line_loss_db(medium, np.linspace(0, thickness_m, 50_000), frequency_hz)
    assert losses_db[-1] == pytest.approx(loss_db, abs=1e-3)
    assert losses_db.max() < loss_db + 1e-3


@pytest.mark.parametrize("frequency_hz", [3.5e9, 39e9])
def test_a_wall_keeps_its_thickness_at_another_carrier(frequency_hz):
    at_28 = make_material("brick", 28e9, loss_db=28.3)
    other = make_material("brick", frequency_hz, loss_db=28.3, loss_frequency_hz=28e9)
    assert other.thickness_m == at_28.thickness_m
    assert other.medium != at_28.medium


def test_a_loss_can_be_meant_at_the_carrier():
    glass = make_material("glass", 60e9, loss_db=3.9)
    loss_db = transmission_line_loss_db(glass.medium, glass.thickness_m, 60e9)
    assert loss_db == pytest.approx(3.9, abs=1e-3)


def test_the_argument_of_a_loss_frequency_out_of_range_is_named():
    with pytest.raises(ArgumentError, match=r"^loss_frequency_hz: .* not at 60 GHz"):
        make_material("brick", 28e9, loss_db=28.3, loss_frequency_hz=60e9)


def test_a_loss_that_no_thickness_gives_is_refused():
    with pytest.raises(ArgumentError, match=r"^loss_db: no glass wall up to 10 m"):
        make_material("glass", 28e9, own=Medium(4.0, 0.0), loss_db=3.9)


@pytest.mark.parametrize(("frequency_hz", "loss_db"), [(3.6e9, 25.796), (28e9, 28.48), (60e9, 32)])
def test_a_coat_gives_the_pane_the_loss_of_tr_38901(frequency_hz, loss_db):
    pane = make_material("glass", frequency_hz, loss_db=3.9, loss_frequency_hz=28e9)
    coated = coat(pane, frequency_hz)
    assert (coated.thickness_m, coated.itu_type) == (pane.thickness_m, None)
    assert coated.medium.loss_db(coated.thickness_m, frequency_hz) == pytest.approx(loss_db, 1e-4)

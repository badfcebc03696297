import numpy as np
import pytest
from scipy.special import modfresnelm

from pathskel.raytrace.compiled.lookup_tables import COSINE_BINS, slab_bounds, transition_table
from pathskel.raytrace.geometry.scene_records import Slab


def transfer_matrix_amplitudes(permittivity, phase, cosine):
    """|R| and |T| of a slab for TE and TM, from its characteristic matrix."""
    root = np.sqrt(permittivity - 1 + cosine**2)
    ratio = np.stack([root / cosine, root / (permittivity * cosine)])
    cos, sin = np.cos(phase * root), np.sin(phase * root)
    denominator = 2 * cos + 1j * (ratio + 1 / ratio) * sin
    return np.abs((ratio - 1 / ratio) * sin / denominator), np.abs(2 / denominator)


@pytest.mark.parametrize("seed", range(20))
def test_no_angle_exceeds_the_bounds_of_a_slab(seed):
    rng = np.random.default_rng(seed)
    permittivity = complex(rng.uniform(1.1, 9), -(10 ** rng.uniform(-4, -1)))
    phase = 10 ** rng.uniform(-0.5, 3.5)
    cosine = np.sort(np.append(rng.uniform(1e-4, 1, 50_000), 1))

    [most_reflected], [most_passed] = slab_bounds(np.array([(permittivity, phase, 1)], Slab.dtype))

    reflected, passed = (
        a.max(axis=0) for a in transfer_matrix_amplitudes(permittivity, phase, cosine)
    )
    column = (cosine * COSINE_BINS).astype(int)
    assert (np.maximum.accumulate(reflected[::-1])[::-1] <= most_reflected[column]).all()
    assert (np.maximum.accumulate(passed) <= most_passed[column]).all()
    assert most_passed[-1] < 1.5 * passed.max()


def test_the_transition_function_is_the_fresnel_integral():
    table = transition_table()
    u = np.linspace(0, 1, len(table))[1:-1:37]
    root = u / (1 - u)

    due = 2j * root * np.exp(1j * root**2) * modfresnelm(root)[0]

    assert table[1:-1:37] * u == pytest.approx(due, abs=1e-6)

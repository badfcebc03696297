"""What the kernels look up: bounds on a slab's coefficients, and the UTD's transition function."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import wofz

from pathskel.common.arrays import Complexes, Floats
from pathskel.raytrace.compiled.jit import inner
from pathskel.raytrace.scene.slab import (
    fresnel_coefficients,
    one_way_factor,
    slab_reflection,
    slab_transmission,
)

COSINE_BINS = 128
"""The bounds on slabs are tabulated in this many equal bins of cos θ."""

_SAMPLES_PER_BIN = 33
_BETWEEN_SAMPLES = 1.01
"""Covers a peak between two samples, which are at most 1/32 rad of the phase q apart."""
_FASTEST_RIPPLE_RAD = 1.0
"""If q changes by more than this over a bin, the envelope of the ripple is used instead."""
_GRAZING_COSINE = 1e-6
"""Stands in for cos θ = 0, where a slab with the permittivity of air gives 0 / 0."""
_TRANSITION_STEPS = 1024


def slab_bounds(slabs: NDArray[np.void]) -> tuple[Floats, Floats]:
    """Bounds on the magnitudes of each `Slab`'s R and T, for any polarisation.

    Returns:
        Two tables (materials, COSINE_BINS + 1) for `slab_bound`. The bound for an angle θ holds for
        reflection at θ or nearer the normal, and for transmission at θ or nearer grazing.
    """
    edges = np.arange(COSINE_BINS + 2).clip(max=COSINE_BINS) / COSINE_BINS
    cosine = np.linspace(edges[:-1], edges[1:], _SAMPLES_PER_BIN, axis=1).clip(min=_GRAZING_COSINE)
    permittivity: Complexes = slabs["permittivity"][:, None, None]
    thickness_rad = slabs["thickness_rad"][:, None, None]
    te, tm, root = fresnel_coefficients(permittivity, cosine)
    fresnel, one_way = np.stack([te, tm]), one_way_factor(root, thickness_rad)
    round_trip = one_way * one_way
    reflection = np.abs(slab_reflection(fresnel, round_trip))
    transmission = np.abs(slab_transmission(fresnel, round_trip, one_way))

    # The envelope gives every inner reflection the phase that makes the result largest.
    aliased = np.abs(thickness_rad * (root[..., -1:] - root[..., :1])) > _FASTEST_RIPPLE_RAD
    denominator = 1 - np.abs(fresnel**2 * round_trip)
    for magnitude, numerator in (
        (reflection, np.abs(fresnel) * (1 + np.abs(round_trip))),
        (transmission, np.abs((1 - fresnel**2) * one_way)),
    ):
        np.divide(numerator, denominator, out=magnitude, where=aliased)

    reflection, transmission = (
        (_BETWEEN_SAMPLES * magnitude.max(axis=(0, 3), initial=0)).clip(max=1)
        for magnitude in (reflection, transmission)
    )
    return (
        np.maximum.accumulate(reflection[:, ::-1], axis=1)[:, ::-1].copy(),
        np.maximum.accumulate(transmission, axis=1),
    )


@inner
def slab_bound(table: Floats, material: int, cosine: float) -> float:
    """Look up a bound from `slab_bounds` for the cosine of an angle of incidence."""
    return float(table[material, int(min(cosine, 1.0) * COSINE_BINS)])


def transition_table() -> NDArray[np.complex128]:
    """F(X) / u at equal steps of u = √X / (1 + √X), which is smooth from X = 0 to infinity.

    F(X) = 2j √X exp(jX) ∫ exp(−jτ²) dτ, from √X to ∞, is the transition function of the UTD
    (Kouyoumjian and Pathak 1974).
    """
    u = np.arange(_TRANSITION_STEPS) / _TRANSITION_STEPS
    root = u / (1 - u)
    values = np.sqrt(1j * np.pi) * wofz(np.exp(0.75j * np.pi) * root) * (1 + root)
    return np.append(values, 1)

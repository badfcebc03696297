"""Tables that the kernels look values up in."""

import numpy as np
from numpy.typing import NDArray

from pathskel.common.arrays import Floats
from pathskel.raytrace.solvers.chain.records import Records

COSINE_BINS = 128
_TRANSITION_STEPS = 1024


def slab_bounds(slabs: Records) -> tuple[Floats, Floats]:
    """Upper bounds on each material's |R| and |T|, for any polarisation.

    Column int(COSINE_BINS * cos θ) holds for reflection at θ or nearer the normal, and for
    transmission at θ or nearer grazing.
    """
    edges = np.arange(COSINE_BINS + 2).clip(max=COSINE_BINS) / COSINE_BINS
    cosine = np.linspace(edges[:-1], edges[1:], 33, axis=1).clip(min=1e-9)
    permittivity, phase = (slabs[name][:, None, None] for name in ("permittivity", "phase"))
    root = np.sqrt(permittivity - 1 + cosine**2)
    facing = np.stack([cosine * np.ones_like(permittivity), cosine * permittivity])
    face = (facing - root) / (facing + root)
    one_way = np.exp(-1j * phase * root)
    echo = 1 - (face * one_way) ** 2
    reflection = np.abs(face * (1 - one_way**2) / echo)
    transmission = np.abs((1 - face**2) * one_way / echo)

    # Where the ripple of a thick slab is too fine for the samples, its envelope stands in.
    aliased = np.abs(phase * (root[..., -1:] - root[..., :1])) > 1
    least_echo = 1 - np.abs(face * one_way) ** 2
    reflection = np.where(
        aliased, np.abs(face) * (1 + np.abs(one_way) ** 2) / least_echo, reflection
    )
    transmission = np.where(aliased, np.abs((1 - face**2) * one_way) / least_echo, transmission)

    reflection, transmission = (
        (1.01 * amplitude.max(axis=(0, 3), initial=0)).clip(max=1)
        for amplitude in (reflection, transmission)
    )
    return (
        np.maximum.accumulate(reflection[:, ::-1], axis=1)[:, ::-1].copy(),
        np.maximum.accumulate(transmission, axis=1),
    )


def transition_table() -> NDArray[np.complex128]:
    """F(x) / u at equal steps of u = √x / (1 + √x), for the transition function F of the UTD."""
    from scipy.special import wofz  # Slow to import, and only diffraction needs it.

    u = np.arange(_TRANSITION_STEPS) / _TRANSITION_STEPS
    root = u / (1 - u)
    values = np.sqrt(1j * np.pi) * wofz(np.exp(0.75j * np.pi) * root) * (1 + root)
    return np.append(values, 1)

"""What walls and the ground are made of, and how thick a wall must be to have a given loss."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pathskel.common.constants import SPEED_OF_LIGHT_M_PER_S, VACUUM_PERMITTIVITY_F_PER_M
from pathskel.common.errors import PathskelError

_MAX_THICKNESS_M = 10.0
_SAMPLES_PER_RIPPLE = 256
_RIPPLES_PER_SCAN = 256


class _Fit(NamedTuple):
    """A row of ITU-R P.2040, Table 3: conductivity = scale * (f / 1 GHz) ** exponent."""

    low_ghz: float
    high_ghz: float
    relative_permittivity: float
    scale_s_per_m: float
    exponent: float


# Where ranges overlap the first row holds, as in Sionna.
_ITU_FITS = {
    "brick": (_Fit(1, 40, 3.91, 0.0238, 0.16), _Fit(110, 330, 4.15, 0.0006, 1.5712)),
    "concrete": (_Fit(1, 100, 5.24, 0.0462, 0.7822), _Fit(110, 330, 5.17, 0.0145, 1.09)),
    "glass": (
        _Fit(0.1, 100, 6.31, 0.0036, 1.3394),
        _Fit(220, 450, 5.79, 0.0004, 1.658),
        _Fit(100, 400, 6.5767, 0.0012, 1.4697),
    ),
}
# ITU's own ground materials end at 10 GHz.
_ITU_TYPES = {"brick": "brick", "glass": "glass", "ground": "concrete"}


@dataclass(frozen=True)
class Medium:
    """The electrical constants of a material at one frequency."""

    relative_permittivity: float
    conductivity_s_per_m: float

    def refractive_index(self, frequency_hz: float) -> complex:
        """n = sqrt(permittivity - j conductivity / (2 pi f epsilon_0))."""
        omega_epsilon = 2 * math.pi * frequency_hz * VACUUM_PERMITTIVITY_F_PER_M
        imaginary = self.conductivity_s_per_m / omega_epsilon
        return complex(complex(self.relative_permittivity, -imaginary) ** 0.5)

    def loss_db(self, thickness_m: ArrayLike, frequency_hz: float) -> NDArray[np.float64]:
        """The loss through a slab at normal incidence, its inner reflections included.

        T = (1 - r²) exp(-jq) / (1 - r² exp(-2jq)), with r = (1 - n) / (1 + n) and q = 2 pi n d / λ.
        """
        n = self.refractive_index(frequency_hz)
        r_squared = ((1 - n) / (1 + n)) ** 2
        q = 2 * np.pi * n * np.asarray(thickness_m) * frequency_hz / SPEED_OF_LIGHT_M_PER_S
        faces = np.abs((1 - r_squared) / (1 - r_squared * np.exp(-2j * q)))
        # |exp(-jq)| is taken in decibels, as it underflows in a thick slab.
        return np.asarray(-20 * (np.log10(faces) + q.imag / np.log(10)))


@dataclass(frozen=True)
class Material:
    """A slab at the carrier frequency. `itu_type` is None where the constants are the user's."""

    medium: Medium
    thickness_m: float
    itu_type: str | None


def make_material(
    name: str,
    frequency_hz: float,
    *,
    own: Medium | None = None,
    thickness_m: float | None = None,
    loss_db: float = 0.0,
    loss_frequency_hz: float = 28e9,
) -> Material:
    """The material `name` at the carrier, with the given thickness or else the given loss.

    The loss holds at `loss_frequency_hz`, so a wall stays the same wall when the carrier changes.
    `own` replaces ITU's constants at both frequencies.
    """
    medium = own or _itu_medium(name, frequency_hz, "frequency_hz")
    if thickness_m is None:
        reference = own or _itu_medium(name, loss_frequency_hz, "loss_frequency_hz")
        thickness_m = thinnest_slab_m(reference, loss_db, loss_frequency_hz)
    if thickness_m is None:
        raise PathskelError(
            f"params.yaml: scene.{name}.loss_db: no {name} wall up to {_MAX_THICKNESS_M:g} m thick "
            f"loses {loss_db:g} dB at {loss_frequency_hz / 1e9:g} GHz; lower the loss, raise "
            f"scene.{name}.conductivity_s_per_m or set scene.{name}.thickness_m"
        )
    return Material(medium, thickness_m, None if own else _ITU_TYPES[name])


def thinnest_slab_m(medium: Medium, loss_db: float, frequency_hz: float) -> float | None:
    """The least thickness with this loss, or None. The loss ripples, so there may be several."""
    ripple_m = (
        SPEED_OF_LIGHT_M_PER_S / frequency_hz / medium.refractive_index(frequency_hz).real / 2
    )
    scan_m = _RIPPLES_PER_SCAN * ripple_m
    for start_m in np.arange(0, _MAX_THICKNESS_M, scan_m):
        low_m, high_m = float(start_m), min(float(start_m) + scan_m, _MAX_THICKNESS_M)
        samples_m = np.linspace(low_m, high_m, _RIPPLES_PER_SCAN * _SAMPLES_PER_RIPPLE)
        if medium.loss_db(samples_m, frequency_hz).max() < loss_db:
            continue
        for _ in range(4):
            first = max(int(np.argmax(medium.loss_db(samples_m, frequency_hz) >= loss_db)), 1)
            samples_m = np.linspace(samples_m[first - 1], samples_m[first], _SAMPLES_PER_RIPPLE)
        return float(f"{samples_m[-1]:.7g}")
    return None


def _itu_medium(name: str, frequency_hz: float, key: str) -> Medium:
    itu_type = _ITU_TYPES[name]
    ghz = frequency_hz / 1e9
    for fit in _ITU_FITS[itu_type]:
        if fit.low_ghz <= ghz <= fit.high_ghz:
            return Medium(fit.relative_permittivity, fit.scale_s_per_m * ghz**fit.exponent)
    ranges = " and ".join(
        f"{fit.low_ghz:g} to {fit.high_ghz:g}" for fit in sorted(_ITU_FITS[itu_type])
    )
    raise PathskelError(
        f"params.yaml: scene.{key}: ITU-R P.2040 defines {itu_type} from {ranges} GHz, not at "
        f"{ghz:g} GHz; choose a frequency in range, or set scene.{name}.relative_permittivity "
        f"and scene.{name}.conductivity_s_per_m"
    )

"""One element of an antenna array: its pattern and its polarisation, after 3GPP TR 38.901."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pathskel.common.arrays import Floats
from pathskel.common.checks import check_choice, check_number
from pathskel.dataset.antennas.orientation import Orientation, Vectors, twist_deg

SLANTS_DEG = {"V": (0.0,), "H": (90.0,), "VH": (0.0, 90.0), "cross": (-45.0, 45.0)}
"""The angles from the array's θ̂ toward its φ̂ of the one or two elements at each position."""
_DEEPEST_DB = 30.0


@dataclass(frozen=True, kw_only=True)
class AntennaElement:
    """The pattern and the polarisation of an `AntennaArray`'s elements, which turn with the array.

    The pattern is that of 3GPP TR 38.901, Table 7.3-1. At an azimuth φ and an elevation ε in the
    array's frame, it is `gain_dbi` - min(12 (φ / φ₀)² + 12 (ε / ε₀)², 30) dB, where φ₀ and ε₀ are
    the two beamwidths. The defaults are that table's, and Sionna RT's pattern "tr38901".
    `beamwidth_deg=math.inf` with `gain_dbi=0` is Sionna's "iso".

    Attributes:
        polarisation: "V", "H", "VH" for both at each position, or "cross" for two at -45° and
            +45°. These are the slants of Sionna's `PlanarArray`, by the report's model 2.
        beamwidth_deg: The half-power beamwidth in azimuth, above 0. `math.inf` makes it flat.
        vertical_beamwidth_deg: The same in elevation. None makes it `beamwidth_deg`.
        gain_dbi: The gain straight ahead. It does not follow from the beamwidths.

    Raises:
        PathskelError: If the polarisation is unknown, or a number is out of its range.
    """

    polarisation: Literal["V", "H", "VH", "cross"] = "V"
    beamwidth_deg: float = 65.0
    vertical_beamwidth_deg: float | None = None
    gain_dbi: float = 8.0

    def __post_init__(self) -> None:
        check_choice("polarisation", self.polarisation, SLANTS_DEG)
        check_number("gain_dbi", self.gain_dbi, at_least=-100, at_most=100)
        names = ("beamwidth_deg", "vertical_beamwidth_deg")
        for name, width_deg in zip(names, _beamwidths_deg(self), strict=True):
            if not np.array_equal(width_deg, math.inf):
                check_number(name, width_deg, above=0)


def pattern_db(element: AntennaElement, directions: Vectors) -> Floats:
    """The element's gain toward unit vectors in its array's frame."""
    x, y, z = directions
    horizontal_deg, vertical_deg = _beamwidths_deg(element)
    aside = np.degrees(np.arctan2(y, x)) / horizontal_deg
    above = np.degrees(np.arctan2(z, np.sqrt(x * x + y * y))) / vertical_deg
    return np.asarray(element.gain_dbi - np.minimum(12 * (aside**2 + above**2), _DEEPEST_DB))


def polarisations(
    element: AntennaElement | None,
    azimuth_deg: Floats,
    zenith_deg: Floats,
    orientation: Orientation,
) -> Floats:
    """The world's V and H in the field of each element at one position, as (..., 2, 1 or 2).

    None is the ideal antenna, which is vertical however its array is held.
    """
    if element is None:
        return np.broadcast_to(np.eye(2, 1, dtype=azimuth_deg.dtype), (*azimuth_deg.shape, 2, 1))
    twist = twist_deg(azimuth_deg, zenith_deg, orientation)[..., None]
    slants = np.radians(twist + np.array(SLANTS_DEG[element.polarisation], twist.dtype))
    return np.stack([np.cos(slants), np.sin(slants)], -2)


def has_horizontal_field(element: AntennaElement | None, leaning: bool | np.bool_) -> bool:
    """Whether an element needs paths of both polarisations. `leaning` is tilted or rolled."""
    return element is not None and (element.polarisation != "V" or bool(leaning))


def _beamwidths_deg(element: AntennaElement) -> tuple[float, float]:
    vertical_deg = element.vertical_beamwidth_deg
    return element.beamwidth_deg, element.beamwidth_deg if vertical_deg is None else vertical_deg

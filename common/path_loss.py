"""The close-in model of path loss: free space for 1 m, and any exponent beyond."""

import numpy as np
from numpy.typing import ArrayLike

from pathskel.common.arrays import Floats
from pathskel.common.constants import SPEED_OF_LIGHT_M_PER_S


def first_metre_db(frequency_hz: float) -> float:
    """Friis's 20 log10(4π / λ)."""
    return float(20 * np.log10(4 * np.pi * frequency_hz / SPEED_OF_LIGHT_M_PER_S))


def close_in_loss_db(distance_m: ArrayLike, frequency_hz: float, exponent: float) -> Floats:
    """The first metre's loss plus 10 `exponent` log10(distance)."""
    return np.asarray(first_metre_db(frequency_hz) + 10 * exponent * np.log10(distance_m))

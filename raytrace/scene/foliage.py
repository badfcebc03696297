"""What a path loses in each metre of a tree's crown, and the most that it loses in all."""

import numpy as np

from pathskel.common.errors import ArgumentError

# ITU-R P.833-10, Figure 2, for vertical polarisation. The recommendation has no formula for its
# curve, which on logarithmic axes is close to straight between these points.
_FREQUENCIES_HZ = (30e6, 1e9, 30e9)
_LOSSES_DB_PER_M = (0.02, 0.2, 6.0)
# Section 2.1 gives this ratio for about 1 GHz, and none for other frequencies.
_IN_LEAF_PER_LEAFLESS = 1.2
# Section 2.1, equation (2): Am = A1 f^α for f in MHz, as fitted in a forest near Mulhouse from 900
# to 2,200 MHz. The recommendation has no fit for higher frequencies.
_A1_DB, _ALPHA = 1.15, 0.43


def foliage_loss_db_per_m(frequency_hz: float, *, leaves: bool) -> float:
    """The specific attenuation of woodland by ITU-R P.833-10, in leaf or without leaves.

    Raises:
        ArgumentError: The recommendation's curve does not reach this frequency.
    """
    low_hz, *_, high_hz = _FREQUENCIES_HZ
    if not low_hz <= frequency_hz <= high_hz:
        raise ArgumentError(
            "frequency_hz",
            f"ITU-R P.833 gives the loss in trees from {low_hz / 1e9:g} to {high_hz / 1e9:g} GHz, "
            f"not at {frequency_hz / 1e9:g} GHz; choose a frequency in range, or give the trees "
            "their own loss_db_per_m",
        )
    log_loss = np.interp(np.log(frequency_hz), np.log(_FREQUENCIES_HZ), np.log(_LOSSES_DB_PER_M))
    return round(float(np.exp(log_loss)) / (1.0 if leaves else _IN_LEAF_PER_LEAFLESS), 4)


def foliage_max_db(frequency_hz: float) -> float:
    """Am of ITU-R P.833-10: the loss at which a path through deep woodland levels off."""
    return round(float(_A1_DB * (frequency_hz / 1e6) ** _ALPHA), 2)

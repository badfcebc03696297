"""The conditions under which policies are scored unless a user chooses others.

The pipeline's settings take their defaults from here. Every command loads those, so this module
imports nothing.
"""

from typing import Final

# The paper's Table I, and its pedestrian.
TX_ANTENNAS: Final = 8
RX_ANTENNAS: Final = 8
TX_POWER_DBM: Final = 30.0
BANDWIDTH_HZ: Final = 500e6
NOISE_DBM_PER_HZ: Final = -174.0
PATH_LOSS_EXPONENT: Final = 3.0
SPEED_KM_PER_H: Final = 5.0

# Where the paper is silent, as docs/paper.md explains.
PILOT_GAIN_DB: Final = 0.0
CODEBOOK_OVERSAMPLING: Final = 2
GAIN_MODEL: Final = "traced"
FADING: Final = "rayleigh"
BLOCKERS_PER_M2: Final = 0.0
BLOCKER_LOSS_DB: Final = 20.0
POSITION_ERROR_M: Final = 0.0
DISTANCE_NORM: Final = "frobenius"
SEED: Final = 1

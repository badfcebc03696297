"""Physical constants, with their units in their names."""

from scipy import constants

SPEED_OF_LIGHT_M_PER_S: float = constants.speed_of_light
VACUUM_PERMITTIVITY_F_PER_M: float = constants.epsilon_0

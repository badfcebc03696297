"""Physical constants (CODATA 2022). Importing them from SciPy would slow the start of a stage."""

SPEED_OF_LIGHT_M_PER_S = 299_792_458.0
VACUUM_PERMITTIVITY_F_PER_M = 8.8541878188e-12

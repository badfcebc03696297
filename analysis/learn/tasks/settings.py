"""What may differ between two sets of tasks, and what is the same in all."""

from dataclasses import dataclass

PERIOD_S = 0.1
"""From one sweep of the temporal task to the next."""
SWEEPS = 4
HORIZONS = (2, 4, 8)
"""In periods."""
POSES = 4
"""The devices in each cell of the spatial task."""


@dataclass(frozen=True, kw_only=True)
class TaskSettings:
    """`max_places` bounds the cells, and the moments on routes, of each split."""

    measurement_error_db: float
    speed_km_per_h: float
    gap_m: float
    steps: int
    max_places: int
    seed: int

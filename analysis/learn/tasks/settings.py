"""What may differ between two sets of tasks, and what is the same in all."""

from dataclasses import dataclass

PERIOD_S = 0.1
"""From one sweep of the temporal task to the next."""
SWEEPS = 4
HORIZONS = (2, 4, 8)
"""In periods."""
POSES = 4
"""The devices in each cell that the spatial task has to learn from."""
USUAL_BEAMS = 64
"""Counts of places, and of examples at once, hold for up to so many. See `for_beams`."""


@dataclass(frozen=True, kw_only=True)
class TaskSettings:
    """`max_places` bounds the cells, and the walks, of each split. See `for_beams`."""

    measurement_error_db: float
    speed_km_per_h: float
    gap_m: float
    steps: int
    max_places: int
    seed: int


def for_beams(count: int, beams: int) -> int:
    """How many examples of so many beams to take for `count` usual ones.

    They get half of the memory, since the networks grow with the beams too.
    """
    return count if beams <= USUAL_BEAMS else max(1, count * USUAL_BEAMS // (2 * beams))

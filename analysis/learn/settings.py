"""What may differ between two sets of tasks, what is the same in all, and how large they may be."""

from dataclasses import dataclass

from pathskel.analysis.channel.radio import Radio, grids_of
from pathskel.common.errors import ArgumentError

PERIOD_S = 0.1
"""From one sweep of the temporal task to the next."""
SWEEPS = 4
HORIZONS = (2, 4, 8)
"""In periods."""
POSES = 4
"""The devices in each cell that the spatial task has to learn from."""
USUAL_BEAMS = 64
"""Counts of places, and of examples at once, hold for up to so many. See `for_beams`."""
MOST_SITE_BEAMS = 2048
"""Those of 1,024 elements, with two beams for each. `Radio` itself limits the pairs of beams."""
_ENTRIES_AT_ONCE = 2**22


@dataclass(frozen=True, kw_only=True)
class PositionSettings:
    """`max_links` bounds each split, and so the time and memory of a large city."""

    steps: int
    hidden_units: int
    max_links: int
    seed: int


@dataclass(frozen=True, kw_only=True)
class TaskSettings:
    """Of the tasks with measurements. `max_places` bounds each split's cells and walks."""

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


def at_once(entries: int) -> int:
    """So few links that so many numbers for each take little memory."""
    return max(1, _ENTRIES_AT_ONCE // max(1, entries))


def pieces(links: int, entries: int) -> list[slice]:
    """Some links, `at_once`."""
    return [slice(start, start + at_once(entries)) for start in range(0, links, at_once(entries))]


def check_beams(radio: Radio) -> None:
    """Refuse a site with too many beams, since every example holds the power of each."""
    if (beams := len(grids_of(radio)[0].sine)) > MOST_SITE_BEAMS:
        raise ArgumentError(
            "tx_antennas",
            f"the site would have {beams:,} beams, but learning takes at most "
            f"{MOST_SITE_BEAMS:,}; lower it, `tx_rows` or `codebook_oversampling`",
        )

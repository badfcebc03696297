"""How much to learn, and from how many cells."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Training:
    """`max_links` bounds each split, and so the time and memory of a large city."""

    steps: int
    hidden_units: int
    max_links: int
    seed: int

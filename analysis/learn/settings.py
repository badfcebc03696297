"""How much to learn, and from how many cells."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Training:
    """`max_links` bounds each split, and so the time and memory of a large city."""

    steps: int = 1500
    hidden_units: int = 96
    max_links: int = 20_000
    seed: int = 1

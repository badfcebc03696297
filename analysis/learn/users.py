"""What a predictor is told, and what it answers."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pathskel.common.arrays import Floats, Ints

Codebooks = tuple[Floats, Floats]
"""The sines of the site's beams and of the user's."""
_PAIRS_AT_ONCE = 2**19


@dataclass(frozen=True, kw_only=True)
class Users:
    """All that a predictor is told, (N,). The user's array faces `heading_deg`."""

    site_id: Ints
    site_x_m: Floats
    site_y_m: Floats
    boresight_deg: Floats
    x_m: Floats
    y_m: Floats
    heading_deg: Floats

    def __len__(self) -> int:
        return len(self.site_id)

    def __getitem__(self, rows: Any) -> "Users":
        return Users(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    def parts(self, codebooks: Codebooks) -> Iterator[slice]:
        """Rows of so few users that a number for each of their pairs takes little memory."""
        at_once = max(1, _PAIRS_AT_ONCE // math.prod(map(len, codebooks)))
        return (slice(start, start + at_once) for start in range(0, len(self), at_once))

    @property
    def bearing_deg(self) -> Floats:
        """The azimuth of the straight line from the site to the user."""
        return np.asarray(
            np.degrees(np.arctan2(self.y_m - self.site_y_m, self.x_m - self.site_x_m))
        )

    @property
    def inputs(self) -> Floats:
        """For the network, (N, 6): the site, the offset from it, and three azimuths in radians."""
        east_m, north_m = self.x_m - self.site_x_m, self.y_m - self.site_y_m
        angles_rad = np.radians([self.bearing_deg, self.boresight_deg, self.heading_deg])
        return np.column_stack([self.site_id, east_m, north_m, *angles_rad]).astype(np.float32)


Predictor = Callable[[Users], Floats]
"""Gives each user a merit of 0 or more for every codebook pair: (N, tx beams, rx beams)."""

"""Skeletons as arrays: what the database stores and what an update sends."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pathskel.common.arrays import Bools, Floats


@dataclass(frozen=True)
class Skeletons:
    """Skeletons of up to L paths, as arrays (..., L) with NaN in the unused places.

    Azimuths are in the world frame. Each path is also a pair of beams: the site's along the
    departure, the user's along the arrival. A gain that is not known may be NaN.
    """

    aod_azimuth_deg: Floats
    aoa_azimuth_deg: Floats
    gain_db: Floats

    @property
    def valid(self) -> Bools:
        """Which places hold a path, (..., L)."""
        valid: Bools = np.isfinite(self.aod_azimuth_deg + self.aoa_azimuth_deg)
        return valid

    @property
    def empty(self) -> Bools:
        """Which skeletons have no path, (...)."""
        return np.asarray(~self.valid.any(axis=-1))

    @property
    def power(self) -> Floats:
        """Each path's linear power gain; 0 where there is none."""
        power: Floats = np.exp(self.gain_db * np.float32(np.log(10) / 10))
        power[np.isnan(power)] = 0
        return power

    def __getitem__(self, index: Any) -> "Skeletons":
        """A copy of some of the skeletons. A view would keep the others within reach."""
        return Skeletons(*(np.array(column[index]) for column in columns_of(self)))


def columns_of(skeletons: Skeletons) -> tuple[Floats, Floats, Floats]:
    """The three arrays, in the constructor's order."""
    return skeletons.aod_azimuth_deg, skeletons.aoa_azimuth_deg, skeletons.gain_db


def blank_skeletons(*shape: int) -> Skeletons:
    """Skeletons without a path, to be filled in."""
    return Skeletons(*(np.full(shape, np.nan, np.float32) for _ in range(3)))


def put_skeletons(target: Skeletons, index: Any, source: Skeletons) -> None:
    """Overwrite the skeletons at `index`. The source may have fewer slots than the target."""
    for column, values in zip(columns_of(target), columns_of(source), strict=True):
        padded = np.full((*values.shape[:-1], column.shape[-1]), np.nan, np.float32)
        padded[..., : values.shape[-1]] = values
        column[index] = padded

"""Skeletons as arrays: what the database stores and what an update sends."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pathskel.common.arrays import Bools, Floats
from pathskel.common.conversion import as_array, common_shape


@dataclass(frozen=True)
class Skeletons:
    """Any number of skeletons, as three arrays (..., L) with a slot for each of L paths.

    A skeleton is the few strong paths of a link. Each path is also a pair of beams: the site's
    points along the departure, and the user's along the arrival. Azimuths run counter-clockwise
    from east, whichever way the arrays face. An unused slot has NaN azimuths. Indexing, as in
    `skeletons[:, :2]`, indexes all three arrays and copies them.

    Attributes:
        aod_azimuth_deg: The azimuth in which each path leaves the site, in degrees.
        aoa_azimuth_deg: The azimuth from which it reaches the user, in degrees.
        gain_db: Its gain in dB, without the arrays' gain. NaN if it is not known.

    Raises:
        PathskelError: If a value is no number, or the shapes do not fit each other.
    """

    aod_azimuth_deg: Floats
    aoa_azimuth_deg: Floats
    gain_db: Floats

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            object.__setattr__(self, name, as_array(name, given))
        common_shape(**{name: array.shape for name, array in vars(self).items()})

    @property
    def valid(self) -> Bools:
        """Whether each slot holds a path, (..., L)."""
        valid: Bools = np.isfinite(self.aod_azimuth_deg + self.aoa_azimuth_deg)
        return valid

    @property
    def empty(self) -> Bools:
        """Whether each skeleton has no path at all, (...)."""
        return np.asarray(~self.valid.any(axis=-1))

    @property
    def power(self) -> Floats:
        """Each path's linear power gain, (..., L). It is 0 where `gain_db` is NaN."""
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

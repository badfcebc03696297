"""Skeletons as arrays: what the database stores and what an update sends."""

from collections.abc import Iterable
from dataclasses import InitVar, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pathskel.common.arrays import Bools, Floats
from pathskel.common.conversion import as_array, common_shape

COLUMNS = ("aod_azimuth_deg", "aoa_azimuth_deg", "gain_db", "aod_zenith_deg", "aoa_zenith_deg")

if TYPE_CHECKING:
    _Zeniths = Floats | None
else:  # no fields, since programs written for the first release may go through those
    _Zeniths = InitVar[Floats | None]


@dataclass(frozen=True)
class Skeletons:
    """Any number of skeletons, as arrays (..., L) with a slot for each of L paths.

    A skeleton is the few strong paths of a link. Each path is also a pair of beams: the site's
    points along the departure, and the user's along the arrival. Azimuths run counter-clockwise
    from east, whichever way the arrays face. An unused slot has NaN azimuths. Indexing, as in
    `skeletons[:, :2]`, indexes all the arrays and copies them.

    Attributes:
        aod_azimuth_deg: The azimuth in which each path leaves the site, in degrees.
        aoa_azimuth_deg: The azimuth from which it reaches the user, in degrees.
        gain_db: Its gain in dB, without the arrays' gain. NaN if it is not known.
        aod_zenith_deg: The angle from +z at which it leaves the site. Linear arrays have no use for
            it, and get None. With None or NaN, a panel takes the zenith of the straight line to
            the reported position.
        aoa_zenith_deg: The same at the user. Give both zeniths or neither.

    Raises:
        PathskelError: If a value is no number, or the shapes do not fit each other.
    """

    aod_azimuth_deg: Floats
    aoa_azimuth_deg: Floats
    gain_db: Floats
    aod_zenith_deg: _Zeniths = None
    aoa_zenith_deg: _Zeniths = None

    def __post_init__(self, *zeniths_deg: Floats | None) -> None:
        if any(given is not None for given in zeniths_deg):
            vars(self).update(zip(COLUMNS[3:], zeniths_deg, strict=True))
        vars(self).update({name: as_array(name, given) for name, given in vars(self).items()})
        common_shape(**{name: column.shape for name, column in vars(self).items()})

    @property
    def valid(self) -> Bools:
        """Whether each slot holds a path, (..., L)."""
        valid: Bools = np.isfinite(self.aod_azimuth_deg + self.aoa_azimuth_deg)
        return valid

    @property
    def empty(self) -> Bools:
        """Whether each skeleton has no path at all, (...)."""
        valid = self.valid  # NumPy is slow to reduce a short last axis, but not to multiply by it
        return np.asarray(valid @ np.ones(valid.shape[-1], np.float32) == 0)

    @property
    def power(self) -> Floats:
        """Each path's linear power gain, (..., L). It is 0 where `gain_db` is NaN."""
        power: Floats = np.exp(self.gain_db * np.float32(np.log(10) / 10))
        power[np.isnan(power)] = 0
        return power

    def __getitem__(self, index: Any) -> "Skeletons":
        """A copy of some of the skeletons. A view would keep the others within reach."""
        if isinstance(index, np.ndarray) and index.dtype.kind == "i":  # `take` is much faster
            return unchecked_skeletons([column.take(index, 0) for column in columns_of(self)])
        return unchecked_skeletons([np.array(column[index]) for column in columns_of(self)])


def columns_of(skeletons: Skeletons) -> tuple[Floats, ...]:
    """The three or five arrays, in the constructor's order."""
    level = skeletons.aod_azimuth_deg, skeletons.aoa_azimuth_deg, skeletons.gain_db
    if skeletons.aod_zenith_deg is None or skeletons.aoa_zenith_deg is None:
        return level
    return (*level, skeletons.aod_zenith_deg, skeletons.aoa_zenith_deg)


def unchecked_skeletons(columns: Iterable[Floats]) -> Skeletons:
    """Skeletons of arrays that are known to fit. The checks would take a fifth of a run."""
    made = object.__new__(Skeletons)
    vars(made).update(zip(COLUMNS, columns, strict=False))
    return made


def blank_skeletons(*shape: int, zeniths: bool = False) -> Skeletons:
    """Skeletons without a path, to be filled in."""
    return unchecked_skeletons(np.full(shape, np.nan, np.float32) for _ in range(3 + 2 * zeniths))


def put_skeletons(target: Skeletons, index: Any, source: Skeletons) -> None:
    """Overwrite the skeletons at `index`. The source may lack some slots, and the zeniths."""
    given, slots = columns_of(source), source.gain_db.shape[-1]
    for place, column in enumerate(columns_of(target)):
        if slots < column.shape[-1] or place >= len(given):
            column[index] = np.nan
        if place < len(given):
            column[..., :slots][index] = given[place]

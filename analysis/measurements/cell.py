"""A cell of a network: a site with one antenna."""

from dataclasses import dataclass

import numpy as np

from pathskel.common.arrays import Floats
from pathskel.dataset.read.mimo import in_array_frame

_DEEPEST_DB = 30.0


@dataclass(frozen=True, kw_only=True)
class Cell:
    """The antenna has the pattern of TR 38.901, Table 7.3-1, with any half-power beamwidths.

    An infinite beamwidth makes it flat in that plane. `boresight_deg` is counter-clockwise from
    east. `power_dbm` is what goes into the antenna, or None if that is not known.
    """

    site_id: int
    boresight_deg: float
    tilt_deg: float
    beamwidth_deg: float
    vertical_beamwidth_deg: float
    gain_dbi: float
    power_dbm: float | None

    @property
    def azimuth_deg(self) -> float:
        """Clockwise from north; NaN if the antenna is the same all round."""
        return (90 - self.boresight_deg) % 360 if self.beamwidth_deg < np.inf else np.nan

    def antenna_gain_db(self, azimuth_deg: Floats, zenith_deg: Floats) -> Floats:
        """Toward directions in the world frame."""
        directions = in_array_frame(azimuth_deg, zenith_deg, self.boresight_deg, self.tilt_deg)
        x, y, z = np.moveaxis(directions, -1, 0)
        aside = np.degrees(np.arctan2(y, x)) / self.beamwidth_deg
        above = np.degrees(np.arctan2(z, np.hypot(x, y))) / self.vertical_beamwidth_deg
        return np.asarray(self.gain_dbi - np.minimum(12 * (aside**2 + above**2), _DEEPEST_DB))

"""A cell of a network: a site with one antenna."""

from dataclasses import dataclass

import numpy as np

from pathskel.common.arrays import Floats
from pathskel.dataset.antennas.element import AntennaElement, pattern_db
from pathskel.dataset.antennas.orientation import Orientation, in_array_frame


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
        element = AntennaElement(
            beamwidth_deg=self.beamwidth_deg,
            vertical_beamwidth_deg=self.vertical_beamwidth_deg,
            gain_dbi=self.gain_dbi,
        )
        orientation = Orientation(self.boresight_deg, self.tilt_deg)
        return pattern_db(element, in_array_frame(azimuth_deg, zenith_deg, orientation))

"""Published fits to measurements in city streets, and where they apply.

Each function takes rows of `grid_links`, and gives a value for each.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pathskel.common.arrays import Floats
from pathskel.common.constants import SPEED_OF_LIGHT_M_PER_S
from pathskel.common.path_loss import close_in_loss_db, first_metre_db

TITLES = {"tr38901": "TR 38.901 UMi", "nyusim": "NYUSIM UMi", "manhattan": "NYU Manhattan"}

CARRIERS_HZ = (0.5e9, 100e9)
NEAREST_M = 10.0  # along the ground
# TR 38.901's street canyon has a site at 10 m and a handset at 1.5 m. These bounds are our own:
# a site from a lamp post to below the 25 m of its macro cell, and an antenna carried or driven.
SITE_HEIGHTS_M = (3.0, 20.0)
POINT_HEIGHTS_M = (1.0, 2.5)
NYU_CARRIERS_HZ = (28e9, 73e9)  # at which NYUSIM's fits were measured
_MANHATTAN_CARRIERS_HZ = (26e9, 30e9)  # measured at 28 GHz

UMI_SHADOWING_DB = {True: 4.0, False: 7.82}  # by whether there is a line of sight
UMI_K_FACTOR_DB = (9.0, 5.0)  # mean and standard deviation, with a line of sight

# TR 38.901 v19.2, Table 7.5-6. The mean of a spread's log10 is a log10(1 + f / GHz) + b, and its
# standard deviation is c log10(1 + f / GHz) + d. The rows are (a, b, c, d), in seconds or degrees.
_UMI_SPREADS = {
    ("delay_spread_ns", True): (-0.18, -7.28, 0.0, 0.39),
    ("delay_spread_ns", False): (-0.22, -6.87, 0.19, 0.22),
    ("aoa_azimuth_spread_deg", True): (-0.07, 1.66, 0.021, 0.26),
    ("aoa_azimuth_spread_deg", False): (-0.07, 1.76, 0.05, 0.27),
    ("aod_azimuth_spread_deg", True): (-0.05, 1.21, 0.08, 0.29),
    ("aod_azimuth_spread_deg", False): (-0.24, 1.54, 0.10, 0.33),
    ("aoa_zenith_spread_deg", True): (-0.11, 0.81, -0.03, 0.29),
    ("aoa_zenith_spread_deg", False): (-0.03, 0.92, -0.05, 0.35),
}
_UMI_AOD_ZENITH_DEVIATION = 0.35
_LOWEST_SPREAD_CARRIER_GHZ = 2.0  # the table holds its values below this


@dataclass(frozen=True)
class CloseIn:
    """Free space to 1 m, then 10 `exponent` log10(distance), with log-normal shadowing."""

    exponent: float
    shadowing_db: float

    @classmethod
    def fit(cls, distance_m: ArrayLike, path_loss_db: ArrayLike, frequency_hz: float) -> "CloseIn":
        """By least squares, to the losses that are not NaN. Without any, both fields are NaN."""
        excess_db = np.asarray(path_loss_db, float) - first_metre_db(frequency_hz)
        if not (lit := ~np.isnan(excess_db)).any():
            return cls(np.nan, np.nan)
        distance_db, excess_db = 10 * np.log10(np.asarray(distance_m, float)[lit]), excess_db[lit]
        exponent = float((distance_db * excess_db).sum() / (distance_db**2).sum())
        return cls(exponent, float(np.sqrt(np.mean((excess_db - exponent * distance_db) ** 2))))

    def loss_db(self, distance_m: ArrayLike, frequency_hz: float) -> Floats:
        """The mean path loss."""
        return close_in_loss_db(distance_m, frequency_hz, self.exponent)


def nyu_fits(los: bool, frequency_hz: float) -> dict[str, CloseIn]:
    """NYU's close-in fits for omnidirectional antennas, by their keys in `TITLES`."""
    fits = {"nyusim": CloseIn(2.0, 4.0) if los else CloseIn(3.2, 7.0)}
    if not los and _MANHATTAN_CARRIERS_HZ[0] <= frequency_hz <= _MANHATTAN_CARRIERS_HZ[1]:
        fits["manhattan"] = CloseIn(3.4, 9.7)
    return fits


def los_probabilities(ground_distance_m: ArrayLike) -> dict[str, Floats]:
    """By TR 38.901, Table 7.4.2-1, and by NYU's squared model."""
    distance_m = np.asarray(ground_distance_m, float)

    def curve(clear_m: float, decay_m: float) -> Floats:
        near = np.exp(-distance_m / decay_m)
        return np.asarray(np.minimum(clear_m / distance_m, 1) * (1 - near) + near)

    return {"tr38901": curve(18, 36), "nyusim": curve(22, 100) ** 2}


def umi_loss_db(links: pd.DataFrame, los: bool, frequency_hz: float) -> Floats:
    """The mean path loss of TR 38.901, Table 7.4.1-1."""
    site_m, point_m = links["site_height_m"].to_numpy(), links["point_height_m"].to_numpy()
    log_distance, log_carrier = np.log10(links["distance_m"]), np.log10(frequency_hz / 1e9)
    breakpoint_m = 4 * (site_m - 1) * (point_m - 1) * frequency_hz / SPEED_OF_LIGHT_M_PER_S
    beyond_db = 40 * log_distance - 9.5 * np.log10(breakpoint_m**2 + (site_m - point_m) ** 2)
    before = links["ground_distance_m"] < breakpoint_m
    los_db = 32.4 + 20 * log_carrier + np.where(before, 21 * log_distance, beyond_db)
    nlos_db = 22.4 + 35.3 * log_distance + 21.3 * log_carrier - 0.3 * (point_m - 1.5)
    return np.asarray(los_db if los else np.maximum(los_db, nlos_db))


def umi_spread(
    links: pd.DataFrame, spread: str, los: bool, frequency_hz: float
) -> tuple[float, float]:
    """A spread's median in TR 38.901, in its column's unit, and the deviation of its log10.

    That of the departure's zenith depends on the link (Table 7.5-8), and is the median link's.
    """
    if spread == "aod_zenith_spread_deg":
        distance_km = links["ground_distance_m"] / 1000
        above_m = links["point_height_m"] - links["site_height_m"]
        if los:
            means = np.maximum(-0.21, -14.8 * distance_km + 0.01 * np.abs(above_m) + 0.83)
        else:
            means = np.maximum(-0.5, -3.1 * distance_km + 0.01 * np.maximum(above_m, 0) + 0.2)
        return float(10 ** np.median(means)), _UMI_AOD_ZENITH_DEVIATION
    a, b, c, d = _UMI_SPREADS[spread, los]
    carrier = np.log10(1 + max(frequency_hz / 1e9, _LOWEST_SPREAD_CARRIER_GHZ))
    unit = 1e9 if spread == "delay_spread_ns" else 1.0
    return float(unit * 10 ** (a * carrier + b)), float(c * carrier + d)

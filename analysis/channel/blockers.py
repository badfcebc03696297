"""People who cut paths on their last stretch: those who walk past, and the user."""

import numpy as np

from pathskel.common.arrays import Bools, Floats
from pathskel.dataset.antennas.orientation import Orientation, in_array_frame, wrapped_deg

BLOCKER_RADIUS_M = 0.25
BLOCKER_SPEED_M_PER_S = 5 / 3.6
BLOCKER_HEIGHT_M = 1.8
REACH_M = 10.0
# The self-blocking region of TR 38.901, Table 7.6.4.1-1, in portrait mode: its middle and its span.
_BODY_AZIMUTH_DEG, _BODY_WIDTH_DEG = 260.0, 120.0
_BODY_ZENITH_DEG, _BODY_HEIGHT_DEG = 100.0, 80.0


def blocked_paths(
    rng: np.random.Generator,
    per_m2: float,
    position_m: Floats,
    time_s: Floats,
    aoa_azimuth_deg: Floats,
    aoa_zenith_deg: Floats,
    antenna_height_m: float = 1.5,
) -> Bools:
    """Which paths (S, P) of a user at `position_m` (S, 2) pass through somebody.

    Blockers are upright cylinders, Poisson in the plane, each walking straight ahead. One cuts a
    path if it stands on the stretch where the ray is below head height, of length l <= REACH_M.
    A path is thus cut with probability 1 - exp(-2 r l per_m2). An antenna above their heads, such
    as a drone's, loses only paths that come up steeply from the ground.
    """
    side_m = 2 * (REACH_M + BLOCKER_RADIUS_M)
    count = rng.poisson(per_m2 * side_m**2)
    start_m = rng.uniform(0, side_m, (count, 2))
    course_rad = rng.uniform(0, 2 * np.pi, count)
    velocity = BLOCKER_SPEED_M_PER_S * np.stack([np.cos(course_rad), np.sin(course_rad)], axis=-1)
    # The crowd repeats every side_m, which keeps its density around a user who walks on.
    offset_m = (start_m + time_s[:, None, None] * velocity - position_m[:, None]) % side_m
    east_m, north_m = np.moveaxis(offset_m[:, None] - side_m / 2, -1, 0)
    azimuth_rad = np.radians(aoa_azimuth_deg)[..., None]
    cos, sin = np.cos(azimuth_rad), np.sin(azimuth_rad)
    along_m, across_m = east_m * cos + north_m * sin, north_m * cos - east_m * sin
    climb = np.tan(np.radians(90 - aoa_zenith_deg))[..., None]
    low = antenna_height_m + along_m * climb < BLOCKER_HEIGHT_M
    cuts = (np.abs(across_m) < BLOCKER_RADIUS_M) & (along_m > 0) & (along_m < REACH_M) & low
    return np.asarray(cuts.any(axis=-1))


def shadowed_paths(device: Orientation, aoa_azimuth_deg: Floats, aoa_zenith_deg: Floats) -> Bools:
    """Which paths (S, P) the user's own body cuts, for a device that is held so (S, 1).

    The region is fixed in the device's frame, so it turns and sways with it, at any height.
    """
    x, y, z = in_array_frame(aoa_azimuth_deg, aoa_zenith_deg, device)
    aside_deg = wrapped_deg(np.degrees(np.arctan2(y, x)) - _BODY_AZIMUTH_DEG)
    below_deg = np.degrees(np.arctan2(np.hypot(x, y), z)) - _BODY_ZENITH_DEG
    return np.asarray(
        (np.abs(aside_deg) < _BODY_WIDTH_DEG / 2) & (np.abs(below_deg) < _BODY_HEIGHT_DEG / 2)
    )

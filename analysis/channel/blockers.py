"""People who cut paths on their last stretch: those who walk past, and the user."""

import math

import numpy as np

from pathskel.common.arrays import Bools, Floats

BLOCKER_RADIUS_M = 0.25
BLOCKER_SPEED_M_PER_S = 5 / 3.6
BLOCKER_HEIGHT_M = 1.8
REACH_M = 10.0
# The user is a blocker who hides 120° about the device's azimuth of 260°, as does the self-blocking
# region of TR 38.901, Table 7.6.4.1-1, for a device held upright.
_BODY_BEARING_DEG = 260.0
_BODY_DISTANCE_M = BLOCKER_RADIUS_M / math.sin(math.radians(60))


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
    east_m, north_m = np.moveaxis(offset_m - side_m / 2, -1, 0)
    return _cut(east_m, north_m, aoa_azimuth_deg, aoa_zenith_deg, antenna_height_m)


def shadowed_paths(
    facing_deg: Floats, aoa_azimuth_deg: Floats, aoa_zenith_deg: Floats, antenna_height_m: float
) -> Bools:
    """Which paths (S, P) pass through the user's own body, for a device that faces so (S,)."""
    bearing_rad = np.radians(facing_deg + _BODY_BEARING_DEG)[:, None]
    east_m, north_m = _BODY_DISTANCE_M * np.cos(bearing_rad), _BODY_DISTANCE_M * np.sin(bearing_rad)
    return _cut(east_m, north_m, aoa_azimuth_deg, aoa_zenith_deg, antenna_height_m)


def _cut(
    east_m: Floats, north_m: Floats, azimuth_deg: Floats, zenith_deg: Floats, height_m: float
) -> Bools:
    """Whether any blocker, at these offsets (S, blockers) from the antenna, is on a path (S, P)."""
    east_m, north_m = east_m[:, None], north_m[:, None]
    azimuth_rad = np.radians(azimuth_deg)[..., None]
    cos, sin = np.cos(azimuth_rad), np.sin(azimuth_rad)
    along_m, across_m = east_m * cos + north_m * sin, north_m * cos - east_m * sin
    climb = np.tan(np.radians(90 - zenith_deg))[..., None]
    low = height_m + along_m * climb < BLOCKER_HEIGHT_M
    cuts = (np.abs(across_m) < BLOCKER_RADIUS_M) & (along_m > 0) & (along_m < REACH_M) & low
    return np.asarray(cuts.any(axis=-1))

"""People who walk past the user and cut paths on their last stretch."""

import numpy as np

from pathskel.common.arrays import Bools, Floats

BLOCKER_RADIUS_M = 0.25
BLOCKER_SPEED_M_PER_S = 5 / 3.6
BLOCKER_HEIGHT_M = 1.8
REACH_M = 10.0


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
    east_m, north_m = np.moveaxis(offset_m - side_m / 2, -1, 0)[:, :, None, :]

    azimuth_rad = np.radians(aoa_azimuth_deg)[..., None]
    along_m = east_m * np.cos(azimuth_rad) + north_m * np.sin(azimuth_rad)
    across_m = north_m * np.cos(azimuth_rad) - east_m * np.sin(azimuth_rad)
    climb = np.tan(np.radians(90 - aoa_zenith_deg))[..., None]
    low = antenna_height_m + along_m * climb < BLOCKER_HEIGHT_M
    cuts = (np.abs(across_m) < BLOCKER_RADIUS_M) & (along_m > 0) & (along_m < REACH_M) & low
    return np.asarray(cuts.any(axis=-1))

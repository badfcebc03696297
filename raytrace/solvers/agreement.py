"""Comparing the paths that two solvers give for the same links."""

import numpy as np
from numpy.typing import NDArray

from pathskel.common.constants import SPEED_OF_LIGHT_M_PER_S
from pathskel.raytrace.fields.found_paths import SAME_GAIN_DB, SAME_LENGTH_M, same_angles
from pathskel.raytrace.fields.interface import DIFFRACTION, TracedPaths


def found_in(paths: TracedPaths, others: TracedPaths) -> NDArray[np.bool_]:
    """For each of `paths`, whether its link in `others` has it within 0.1 dB, 0.05° and 5 mm.

    A diffracted path may have any gain, since Sionna's is not that of the UTD.
    """
    diffracted = (paths.interactions == DIFFRACTION).any(axis=1)
    other_diffracted = (others.interactions == DIFFRACTION).any(axis=1)
    found = np.zeros(len(paths.rank), np.bool_)
    angles_deg, other_angles_deg = _angles_deg(paths), _angles_deg(others)
    for point in np.unique(paths.point_index):
        own, other = paths.point_index == point, others.point_index == point
        gain_db = paths.gain_db[own, None] - others.gain_db[other]
        length_m = (paths.delay_s[own, None] - others.delay_s[other]) * SPEED_OF_LIGHT_M_PER_S
        found[own] = (
            ((np.abs(gain_db) <= SAME_GAIN_DB) | diffracted[own, None] & other_diffracted[other])
            & (np.abs(length_m) <= SAME_LENGTH_M)
            & same_angles(angles_deg[own, None], other_angles_deg[other])
        ).any(axis=1)
    return found


def _angles_deg(paths: TracedPaths) -> NDArray[np.float32]:
    return np.column_stack(
        [paths.aod_azimuth_deg, paths.aod_zenith_deg, paths.aoa_azimuth_deg, paths.aoa_zenith_deg]
    )

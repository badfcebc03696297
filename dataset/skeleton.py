"""Which of a link's paths make its skeleton."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


def select_skeletons(paths: pa.Table, *, size: int, min_separation_deg: float) -> NDArray[np.bool_]:
    """Mark the `size` strongest paths of each link that differ in azimuth.

    `paths` holds whole links of one site, ordered by point and rank. A path is passed over if
    both its azimuths are within `min_separation_deg` of a stronger path of the skeleton. The
    same pair of beams serves both, as with a ground bounce and its parent.

    Path skeletons are used as by Khosravi, Ghadikolaei and Petrova (arXiv:1912.12118). The rule
    of separation is pathskel's own.
    """
    point_id = paths["point_id"].to_numpy()
    azimuths_deg = [paths[f"{end}_azimuth_deg"].to_numpy() for end in ("aod", "aoa")]
    chosen = np.zeros(len(point_id), dtype=bool)
    candidates = np.arange(len(point_id))
    for _ in range(size):
        if not len(candidates):
            break
        is_strongest = np.diff(point_id[candidates], prepend=-1) != 0
        strongest = candidates[is_strongest]
        chosen[strongest] = True
        taken = strongest[np.cumsum(is_strongest) - 1]
        differs = np.zeros(len(candidates), dtype=bool)
        for azimuth_deg in azimuths_deg:
            gap_deg = np.abs(azimuth_deg[candidates] - azimuth_deg[taken])
            differs |= np.minimum(gap_deg, 360 - gap_deg) >= min_separation_deg
        candidates = candidates[differs]
    return chosen

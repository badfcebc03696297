"""What a solver is asked and what it answers. Importing this loads neither Sionna nor numba."""

from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from pathskel.common.arrays import Floats

REFLECTION, TRANSMISSION, DIFFRACTION = b"RTD"


@dataclass(frozen=True, kw_only=True)
class TraceSettings:
    """Everything besides the scene that decides which paths a link has."""

    solver: Literal["chain", "reference"] = "chain"
    max_depth: int = 5
    max_paths: int = 25
    diffraction: bool = False
    exact_diffraction: bool = False
    gain_floor_db: float = -160.0


@dataclass(frozen=True, kw_only=True)
class TracedPaths:
    """The P paths from one site to N points, sorted by (point_index, rank).

    `interactions` (P, depth) holds ASCII letters from the site outward, padded with 0, where depth
    is max(max_depth, 1). `materials` (P, depth) indexes `material_names`, and `positions_m` is
    (P, depth, 3); both are 0 in the padding. `los` and `truncated` are (N,): whether a link has a
    line of sight, stored or not, and whether `max_paths` cut a path above the gain floor from it.
    """

    point_index: NDArray[np.int32]
    rank: NDArray[np.int16]
    gain_db: NDArray[np.float32]
    phase_rad: NDArray[np.float32]
    delay_s: Floats
    aod_azimuth_deg: NDArray[np.float32]
    aod_zenith_deg: NDArray[np.float32]
    aoa_azimuth_deg: NDArray[np.float32]
    aoa_zenith_deg: NDArray[np.float32]
    interactions: NDArray[np.uint8]
    materials: NDArray[np.uint8]
    positions_m: NDArray[np.float32]
    material_names: tuple[str, ...]
    los: NDArray[np.bool_]
    truncated: NDArray[np.bool_]


class Solver(Protocol):
    """Traces links in one scene, one call at a time."""

    def trace(self, site_m: Floats, points_m: Floats) -> TracedPaths:
        """Find the paths from a site (3,) to points (N, 3).

        A link's paths do not depend on the other points of the call, or on their order.
        """

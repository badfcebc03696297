"""What a solver is asked and what it answers. Importing this loads neither Sionna nor numba."""

from dataclasses import dataclass
from typing import Literal, Protocol, get_args

import numpy as np
from numpy.typing import NDArray

from pathskel.common.arrays import Floats
from pathskel.common.checks import check_choice, check_number

REFLECTION, TRANSMISSION, DIFFRACTION, SCATTERING = b"RTDS"
SHORTEST_SEGMENT_M = 0.01
"""Sionna drops a path with a segment this short."""

SolverName = Literal["chain", "reference"]
Polarisation = Literal["vertical", "both"]
BOUNDS = {
    "max_depth": (0, 10),
    "max_paths": (1, 1000),
    "gain_floor_db": (-250, -60),
    "scattered_paths": (1, 64),
    "reflections_after_scattering": (0, 9),
    "seed": (0, 2**31 - 1),
}
"""The least and the greatest value of each numeric setting."""


@dataclass(frozen=True, kw_only=True)
class TraceSettings:
    """Everything besides the scene that decides which paths a link has. `Tracer` describes each.

    The fields hold what the solver uses. The reference solver is stock Sionna, so with it
    `mixed_edges` is false and `reflections_after_scattering` is 0, whatever was asked for.
    """

    solver: SolverName = "chain"
    max_depth: int = 5
    max_paths: int = 25
    diffraction: bool = False
    gain_floor_db: float = -160.0
    mixed_edges: bool = False
    diffraction_detour_m: float | None = None
    own_wall_bounce: bool = True
    polarisation: Polarisation = "vertical"
    scattered_paths: int = 12
    reflections_after_scattering: int = 2
    seed: int = 1

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, get_args(SolverName))
        check_choice("polarisation", self.polarisation, get_args(Polarisation))
        # The solver's kernels are compiled for one type of each value, so each is cast to it.
        for name, (least, most) in BOUNDS.items():
            value, kind = getattr(self, name), float if name == "gain_floor_db" else int
            check_number(name, value, at_least=least, at_most=most, whole=kind is int)
            object.__setattr__(self, name, kind(value))
        if self.diffraction_detour_m is not None:
            check_number("diffraction_detour_m", self.diffraction_detour_m, above=0)
            object.__setattr__(self, "diffraction_detour_m", float(self.diffraction_detour_m))
        for name in ("diffraction", "mixed_edges", "own_wall_bounce"):
            check_choice(name, getattr(self, name), (True, False))
            object.__setattr__(self, name, bool(getattr(self, name)))
        if self.solver == "reference":
            object.__setattr__(self, "reflections_after_scattering", 0)
            object.__setattr__(self, "mixed_edges", False)

    @property
    def polarisations(self) -> int:
        """How many each end has. A path has a coefficient for each pair of them."""
        return 2 if self.polarisation == "both" else 1


@dataclass(frozen=True, kw_only=True)
class TracedPaths:
    """The P paths from one site to N points, sorted by (point_index, rank).

    `interactions` (P, depth) holds ASCII letters from the site outward, padded with 0, where depth
    is max(max_depth, 1). `materials` (P, depth) indexes `material_names`, and `positions_m` is
    (P, depth, 3); both are 0 in the padding. `los` and `truncated` are (N,): whether a link has a
    line of sight, stored or not, and whether `max_paths` cut a path above the gain floor from it.
    `extras` (P,) has a field for each optional column of a dataset's `paths` that was traced.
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
    extras: NDArray[np.void]
    material_names: tuple[str, ...]
    los: NDArray[np.bool_]
    truncated: NDArray[np.bool_]


class Solver(Protocol):
    """Traces links in one scene, one call at a time."""

    def trace(self, site_m: Floats, points_m: Floats) -> TracedPaths:
        """Find the paths from a site (3,) to points (N, 3).

        A link's paths do not depend on the other points of the call, or on their order.
        """

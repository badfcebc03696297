"""The chain solver: beams find the paths on all cores, and Sionna computes their fields."""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pathskel.common.arrays import Floats, Ints
from pathskel.raytrace.solvers.chain.crew import count_threads, list_paths, most_points
from pathskel.raytrace.solvers.chain.job import make_job
from pathskel.raytrace.solvers.chain.world import make_world
from pathskel.raytrace.solvers.ranking import FoundPaths, no_paths, rank_paths, replace_links
from pathskel.raytrace.solvers.surfaces import read_surfaces
from pathskel.raytrace.solvers.types import TracedPaths, TraceSettings

if TYPE_CHECKING:
    from pathskel.raytrace.solvers.chain.fields import Fields

_SPARE_PLACES = 3
"""One path more than is stored shows that a link was cut. The other places absorb twins."""


class ChainSolver:
    """Finds every path above the gain floor that can be among a link's strongest."""

    def __init__(
        self, scene_folder: Path, settings: TraceSettings, *, threads: int | None = None
    ) -> None:
        self._folder = scene_folder
        self._settings = settings
        self._threads = threads or count_threads()
        self._surfaces = read_surfaces(scene_folder)
        self._world = make_world(self._surfaces, diffraction=settings.diffraction)

    @cached_property
    def _fields(self) -> "Fields":
        # Imported late, so that Sionna loads while the first search runs.
        from pathskel.raytrace.solvers.chain.fields import Fields

        return Fields(self._folder, self._surfaces)

    def trace(self, site_m: Floats, points_m: Floats) -> TracedPaths:
        """See `Solver.trace`."""
        site_m, points_m = np.asarray(site_m, np.float64), np.asarray(points_m, np.float64)
        settings = self._settings
        los = np.zeros(len(points_m), np.bool_)
        paths = rank_paths(no_paths(settings), los, self._surfaces.material_names, settings)
        capacity = settings.max_paths + _SPARE_PLACES
        pending = np.arange(len(points_m))
        while len(pending):
            size = most_points(self._threads, capacity, settings.max_depth)
            unsure = []
            for rows in np.array_split(pending, -(-len(pending) // size)):
                traced, counts = self._trace(site_m, points_m[rows], capacity)
                paths = replace_links(paths, rows, traced)
                # Twins that filled a list may have pushed out a path that is due.
                unsure.append(rows[(counts == capacity) & ~traced.truncated])
            pending, capacity = np.concatenate(unsure), 2 * capacity
        return paths

    def _trace(self, site_m: Floats, points_m: Floats, capacity: int) -> tuple[TracedPaths, Ints]:
        job = make_job(self._world, site_m, points_m, self._settings)
        with ThreadPoolExecutor(self._threads) as pool:
            listing, counts = list_paths(
                pool, self._threads, self._world, job, capacity, meanwhile=lambda: self._fields
            )
        targets_m = points_m.astype(np.float32).repeat(counts, axis=0)
        found = FoundPaths(
            point_index=np.arange(len(points_m), dtype=np.int32).repeat(counts),
            coefficient=self._fields.coefficients(
                site_m, targets_m, listing, exact_diffraction=job.exact_diffraction
            ),
            length_m=listing.length_m,
            angles_deg=listing.angles_deg,
            interactions=listing.interactions,
            materials=listing.materials,
            positions_m=listing.positions_m,
            flaw=np.zeros(len(targets_m)),
        )
        return rank_paths(found, job.los, self._surfaces.material_names, self._settings), counts

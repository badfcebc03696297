"""Stock Sionna behind the solver interface: slow, and the yardstick for the chain solver."""

from pathlib import Path
from typing import Any

import numpy as np

from pathskel.common.arrays import Floats
from pathskel.common.constants import SPEED_OF_LIGHT_M_PER_S
from pathskel.raytrace.solvers.ranking import FoundPaths, join, no_paths, rank_paths
from pathskel.raytrace.solvers.sionna_scene import load_scene, rt
from pathskel.raytrace.solvers.surfaces import read_surfaces
from pathskel.raytrace.solvers.types import (
    DIFFRACTION,
    REFLECTION,
    TRANSMISSION,
    TracedPaths,
    TraceSettings,
)

# Both are Sionna's own defaults.
DEFAULT_RAYS = 1_000_000
DEFAULT_BUFFER_PATHS = 1_000_000

_PADDING_M = 1e-9
"""Stands in for the length of the segments that pad a path, which is divided by."""

_INTERACTION_TYPES = np.zeros(rt.InteractionType.DIFFRACTION + 1, np.uint8)
_INTERACTION_TYPES[rt.InteractionType.SPECULAR] = REFLECTION
_INTERACTION_TYPES[rt.InteractionType.REFRACTION] = TRANSMISSION
_INTERACTION_TYPES[rt.InteractionType.DIFFRACTION] = DIFFRACTION


class ReferenceSolver:
    """Sionna's `PathSolver`, which launches `rays` rays for every `points_per_call` points.

    The points of a call share a hash table and a path buffer of `buffer_paths` places, and lose
    paths without a warning as those fill. With one point a call, a link does not depend on its
    neighbours.

    Its gains are always stock Sionna's, whatever `exact_diffraction` says.
    """

    def __init__(
        self,
        scene_folder: Path,
        settings: TraceSettings,
        *,
        rays: int = DEFAULT_RAYS,
        points_per_call: int = 1,
        buffer_paths: int = DEFAULT_BUFFER_PATHS,
    ) -> None:
        surfaces = read_surfaces(scene_folder)
        self._names = surfaces.material_names
        self._normals = surfaces.normals()
        self._first_triangle = np.searchsorted(surfaces.material, np.arange(len(self._names)))
        self._settings = settings
        self._rays = rays
        self._points_per_call = points_per_call
        self._buffer_paths = buffer_paths
        self._scene = load_scene(scene_folder, surfaces.frequency_hz)
        self._solver = rt.PathSolver()

    def trace(self, site_m: Floats, points_m: Floats) -> TracedPaths:
        """See `Solver.trace`."""
        parts = [no_paths(self._settings)]
        for first in range(0, len(points_m), self._points_per_call):
            paths = self._solve(site_m, points_m[first : first + self._points_per_call])
            if paths.tau.shape[-1]:
                parts.append(self._flatten(paths, first))
        found = join(parts)
        los = np.zeros(len(points_m), np.bool_)
        los[found.point_index[found.interactions[:, 0] == 0]] = True
        return rank_paths(found, los, self._names, self._settings)

    def _solve(self, site_m: Floats, points_m: Floats) -> Any:
        scene = self._scene
        for name in [*scene.transmitters, *scene.receivers]:
            scene.remove(name)
        scene.add(rt.Transmitter("site", position=[float(value) for value in site_m]))
        for index, point_m in enumerate(points_m):
            scene.add(rt.Receiver(f"point-{index}", position=[float(value) for value in point_m]))
        return self._solver(
            scene,
            max_depth=self._settings.max_depth,
            max_num_paths_per_src=self._buffer_paths,
            samples_per_src=self._rays,
            diffraction=self._settings.diffraction,
        )

    def _flatten(self, paths: Any, first_point: int) -> FoundPaths:
        valid = paths.valid.numpy()[:, 0]

        def per_path(tensor: Any) -> Any:
            return tensor.numpy().reshape(valid.shape)[valid]

        def per_interaction(tensor: Any) -> Any:
            return np.moveaxis(tensor.numpy()[:, :, 0], 0, 2)[valid]

        interactions = _INTERACTION_TYPES[per_interaction(paths.interactions)]
        objects = per_interaction(paths.objects)
        materials = np.zeros_like(interactions)
        for index, name in enumerate(self._names):
            materials[(objects == self._scene.objects[name].object_id) & (interactions > 0)] = index
        angles = (paths.phi_t, paths.theta_t, paths.phi_r, paths.theta_r)
        positions_m = np.where(interactions[..., None] > 0, per_interaction(paths.vertices), 0)
        point_index = np.nonzero(valid)[0]

        # A true reflection turns the ray along the normal.
        ends_m = paths.targets.numpy().T[point_index, None]
        start_m = np.broadcast_to(paths.sources.numpy().T, ends_m.shape)
        inner_m = np.where(interactions[..., None] > 0, positions_m, ends_m)
        segments_m = np.diff(np.hstack([start_m, inner_m, ends_m]), axis=1)
        headings = segments_m / np.linalg.norm(segments_m, axis=2, keepdims=True).clip(
            min=_PADDING_M
        )
        path, step = np.nonzero(interactions == REFLECTION)
        primitives = per_interaction(paths.primitives)[path, step]
        normals = self._normals[self._first_triangle[materials[path, step]] + primitives]
        askew = np.cross(headings[path, step + 1] - headings[path, step], normals)
        residual = np.bincount(path, np.linalg.norm(askew, axis=1), len(point_index))
        return FoundPaths(
            point_index=(first_point + point_index).astype(np.int32),
            coefficient=per_path(paths.a[0]) + 1j * per_path(paths.a[1]),
            length_m=per_path(paths.tau).astype(np.float64) * SPEED_OF_LIGHT_M_PER_S,
            angles_deg=np.degrees(np.column_stack([per_path(angle) for angle in angles])),
            interactions=interactions,
            materials=materials,
            positions_m=positions_m,
            reflection_residual=residual.astype(float),
        )

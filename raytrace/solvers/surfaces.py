"""A scene folder read into arrays, without Sionna."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pathskel.common.arrays import Floats, Ints
from pathskel.common.constants import SPEED_OF_LIGHT_M_PER_S
from pathskel.common.errors import PathskelError
from pathskel.raytrace.slab import complex_permittivity

_PLY_HEADER = re.compile(rb"element vertex (\d+).*?element face (\d+).*?end_header\n", re.DOTALL)
_PLY_FACE = np.dtype([("corners", "u1"), ("vertices", "<i4", 3)])


@dataclass(frozen=True)
class Surfaces:
    """The V vertices and T triangles of all meshes, one mesh after the other.

    `material` (T,) indexes `material_names`, `permittivity` (complex, relative) and
    `thickness_m`. `primitive` (T,) is a triangle's index within its own mesh.
    """

    frequency_hz: float
    material_names: tuple[str, ...]
    permittivity: tuple[complex, ...]
    thickness_m: tuple[float, ...]
    vertices_m: Floats
    triangles: Ints
    material: Ints
    primitive: Ints

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_PER_S / self.frequency_hz

    def normals(self) -> Floats:
        """Unit normals (T, 3)."""
        a, b, c = self.vertices_m[self.triangles].transpose(1, 0, 2)
        normals = np.cross(b - a, c - a)
        return np.asarray(normals / np.linalg.norm(normals, axis=1, keepdims=True))


def read_surfaces(scene_folder: Path) -> Surfaces:
    """Read scene.json and the meshes that it names."""
    description = json.loads((scene_folder / "scene.json").read_text(encoding="utf-8"))
    names = tuple(sorted(description["materials"]))
    materials = [description["materials"][name] for name in names]
    frequency_hz = description["frequency_hz"]

    vertices_m = np.empty((0, 3))
    triangles = np.empty((0, 3), np.int64)
    material = np.empty(0, np.int64)
    for index, entry in enumerate(materials):
        mesh_vertices_m, mesh_triangles = _read_ply(scene_folder / entry["mesh"])
        triangles = np.concatenate([triangles, mesh_triangles + len(vertices_m)])
        vertices_m = np.concatenate([vertices_m, mesh_vertices_m])
        material = np.append(material, np.full(len(mesh_triangles), index))
    return Surfaces(
        frequency_hz=frequency_hz,
        material_names=names,
        permittivity=tuple(
            complex_permittivity(
                entry["relative_permittivity"], entry["conductivity_s_per_m"], frequency_hz
            )
            for entry in materials
        ),
        thickness_m=tuple(entry["thickness_m"] for entry in materials),
        vertices_m=vertices_m,
        triangles=triangles,
        material=material,
        primitive=np.arange(len(material)) - np.searchsorted(material, material),
    )


def _read_ply(path: Path) -> tuple[Floats, Ints]:
    """Read a mesh in the one layout that `write_scene` gives it."""
    # Importing trimesh to do this would add over 0.5 s to the start of every run.
    data = path.read_bytes()
    if header := _PLY_HEADER.search(data):
        vertex_count, face_count = int(header[1]), int(header[2])
        faces_at = header.end() + 12 * vertex_count
        if len(data) == faces_at + _PLY_FACE.itemsize * face_count:
            vertices_m = np.frombuffer(data, "<f4", 3 * vertex_count, header.end()).reshape(-1, 3)
            faces = np.frombuffer(data, _PLY_FACE, face_count, faces_at)
            return vertices_m.astype(np.float64), faces["vertices"].astype(np.int64)
    raise PathskelError(f"{path}: not a mesh as pathskel writes it; build the scene again")

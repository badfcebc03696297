"""The buildings, trees and materials of a DeepMIMO scenario, for its plots and its `inter_obj`."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from pathskel.common.atomic import write_json
from pathskel.dataset.read.dataset import Dataset
from pathskel.dataset.read.effects import effects_of

Vertex = tuple[float, float, float]
Triangle = list[Vertex]


def material_params(dataset: Dataset) -> dict[str, Any]:
    """The `materials` section of params.json."""
    materials = {
        f"material_{index}": {
            "id": index,
            "name": name,
            "permittivity": material["relative_permittivity"],
            "conductivity": material["conductivity_s_per_m"],
            "thickness": material["thickness_m"],
            "scattering_model": "lambertian" if material.get("scattering_coefficient") else "none",
            "scattering_coefficient": material.get("scattering_coefficient", 0.0),
            "cross_polarization_coefficient": material.get("xpd_coefficient", 0.0),
        }
        for index, (name, material) in enumerate(_materials(dataset).items())
    }
    if len(dataset.trees):
        loss_db_per_m = effects_of(dataset.manifest).foliage_db_per_m
        *_, foliage = materials.values()
        foliage.update(vertical_attenuation=loss_db_per_m, horizontal_attenuation=loss_db_per_m)
    return materials


def write_scene(dataset: Dataset, folder: Path) -> dict[str, Any]:
    """Write the ground and a prism for each footprint and crown, and return the `scene` section.

    This is DeepMIMO's "mesh" form, in which an interaction belongs to the nearest triangle. In its
    "hull" form it belongs to the object with the nearest centre, which is often a neighbour.
    """
    materials = list(_materials(dataset))
    vertices: dict[Vertex, int] = {}
    objects: list[dict[str, Any]] = []

    def add(name: str, label: str, material: str, triangles: Iterable[Triangle]) -> None:
        indices = [[vertices.setdefault(v, len(vertices)) for v in face] for face in triangles]
        objects.append(
            {
                "name": name,
                "label": label,
                "id": len(objects),
                "mesh_key": str(len(objects)),
                # A release of DeepMIMO that knows only the hull form reads these two.
                "face_vertex_idxs": indices,
                "face_material_idxs": [materials.index(material)] * len(indices),
            }
        )

    # A footprint that lies wholly inside others may have a material that the scene lacks.
    buildings = dataset.buildings[dataset.buildings["material"].isin(materials)]
    footprints = shapely.from_wkb(buildings["geometry"].to_numpy())
    for footprint, row in zip(footprints, buildings.to_dict("records"), strict=True):
        triangles = _prism(footprint, row["min_height_m"], row["height_m"])
        add(row["osm_id"], "buildings", row["material"], triangles)
    for row in dataset.trees.to_dict("records"):
        triangles = _prism(shapely.from_wkb(row["geometry"]), row["min_height_m"], row["height_m"])
        add(row["osm_id"], "vegetation", "foliage", triangles)
    half_m = dataset.grid.size_m / 2
    covered = [*footprints, shapely.box(-half_m, -half_m, half_m, half_m)]
    add("ground", "terrain", "ground", _level(shapely.box(*shapely.total_bounds(covered)), 0.0))

    np.savez_compressed(folder / "vertices.npz", vertices=np.array(list(vertices), np.float32))
    for file, key in (("faces.npz", "face_vertex_idxs"), ("materials.npz", "face_material_idxs")):
        arrays: dict[str, Any] = {it["mesh_key"]: np.array(it[key], np.int32) for it in objects}
        np.savez_compressed(folder / file, **arrays)
    write_json(folder / "objects.json", objects)
    faces = sum(len(entry["face_vertex_idxs"]) for entry in objects)
    return {
        "num_scenes": 1,
        "n_objects": len(objects),
        "n_vertices": len(vertices),
        "n_faces": faces,
        "n_triangular_faces": faces,
        "representation": "mesh",
    }


def _materials(dataset: Dataset) -> dict[str, Any]:
    """The manifest's, and last, for trees, one that reflects no more than air does."""
    air = {"relative_permittivity": 1.0, "conductivity_s_per_m": 0.0, "thickness_m": 0.0}
    return {**dataset.manifest["materials"], **({"foliage": air} if len(dataset.trees) else {})}


def _prism(footprint: shapely.Polygon, low_m: float, high_m: float) -> Iterator[Triangle]:
    """The walls, the roof and, off the ground, the underside, all facing outward."""
    for ring in shapely.get_rings(shapely.orient_polygons(footprint)):
        for (x0, y0), (x1, y1) in pairwise(ring.coords):
            yield [(x0, y0, low_m), (x1, y1, low_m), (x1, y1, high_m)]
            yield [(x0, y0, low_m), (x1, y1, high_m), (x0, y0, high_m)]
    yield from _level(footprint, high_m)
    if low_m > 0:
        yield from (triangle[::-1] for triangle in _level(footprint, low_m))


def _level(area: shapely.Polygon, z_m: float) -> Iterator[Triangle]:
    """An area at one height, facing up."""
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(area))
    for triangle in shapely.orient_polygons(triangles):
        yield [(x, y, z_m) for x, y in triangle.exterior.coords[:-1]]

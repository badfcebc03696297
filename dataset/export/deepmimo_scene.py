"""The buildings and materials of a DeepMIMO scenario, which its plots draw."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from pathskel.common.atomic import write_json
from pathskel.dataset.read.dataset import Dataset

Vertex = tuple[float, float, float]


def material_params(dataset: Dataset) -> dict[str, Any]:
    """The `materials` section of params.json."""
    return {
        f"material_{index}": {
            "id": index,
            "name": name,
            "permittivity": material["relative_permittivity"],
            "conductivity": material["conductivity_s_per_m"],
            "thickness": material["thickness_m"],
            "scattering_model": "none",
            "scattering_coefficient": 0.0,
            "cross_polarization_coefficient": 0.0,
        }
        for index, (name, material) in enumerate(dataset.manifest["materials"].items())
    }


def write_scene(dataset: Dataset, folder: Path) -> dict[str, int]:
    """Write the ground and a prism for each footprint, and return the `scene` section."""
    materials = list(dataset.manifest["materials"])
    vertices: dict[Vertex, int] = {}
    objects: list[dict[str, Any]] = []

    def add(name: str, label: str, material: str, faces: list[list[Vertex]]) -> None:
        indices = [[vertices.setdefault(v, len(vertices)) for v in face] for face in faces]
        objects.append(
            {
                "name": name,
                "label": label,
                "id": len(objects),
                "face_vertex_idxs": indices,
                "face_material_idxs": [materials.index(material)] * len(faces),
            }
        )

    # A footprint that lies wholly inside others may have a material that the scene lacks.
    buildings = dataset.buildings[dataset.buildings["material"].isin(materials)]
    footprints = shapely.from_wkb(buildings["geometry"].to_numpy())
    for footprint, row in zip(footprints, buildings.to_dict("records"), strict=True):
        faces = list(_prism(footprint, row["min_height_m"], row["height_m"]))
        add(row["osm_id"], "buildings", row["material"], faces)
    half_m = dataset.grid.size_m / 2
    covered = [*footprints, shapely.box(-half_m, -half_m, half_m, half_m)]
    ground = shapely.box(*shapely.total_bounds(covered))
    add("ground", "terrain", "ground", [[(x, y, 0.0) for x, y in ground.exterior.coords[:-1]]])

    np.savez_compressed(folder / "vertices.npz", vertices=np.array(list(vertices), np.float32))
    write_json(folder / "objects.json", objects)
    corners = [len(face) for entry in objects for face in entry["face_vertex_idxs"]]
    return {
        "num_scenes": 1,
        "n_objects": len(objects),
        "n_vertices": len(vertices),
        "n_faces": len(corners),
        "n_triangular_faces": sum(corners) - 2 * len(corners),
    }


def _prism(footprint: shapely.Polygon, low_m: float, high_m: float) -> Iterator[list[Vertex]]:
    for ring in (footprint.exterior, *footprint.interiors):
        for (x0, y0), (x1, y1) in pairwise(ring.coords):
            yield [(x0, y0, low_m), (x1, y1, low_m), (x1, y1, high_m), (x0, y0, high_m)]
    # A DeepMIMO face has no holes, so a roof around a courtyard goes in as triangles.
    roofs = [footprint]
    if footprint.interiors:
        roofs = list(shapely.get_parts(shapely.constrained_delaunay_triangles(footprint)))
    for roof in roofs:
        yield [(x, y, high_m) for x, y in roof.exterior.coords[:-1]]

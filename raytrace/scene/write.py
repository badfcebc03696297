"""Writing a scene folder: scene.xml for Sionna, its meshes, and scene.json for pathskel."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from pathskel.common.atomic import write_json
from pathskel.common.errors import ArgumentError
from pathskel.raytrace.scene.files import ROUGHNESS, scene_xml
from pathskel.raytrace.scene.materials import Material, foliage_max_db
from pathskel.raytrace.scene.mesh import Mesh, ground_mesh, make_meshes
from pathskel.raytrace.scene.plan import Prism, make_plan_view

_GROUND_RIM_M = 10.0
"""The ground reaches this far past everything else, so that no wall stands on its rim."""


def write_scene(
    folder: Path,
    prisms: Sequence[Prism],
    materials: Mapping[str, Material],
    *,
    frequency_hz: float,
    ground_size_m: float | None,
    indoor_loss_db_per_m: float = 0.0,
    trees: pa.Table | None = None,
    foliage_loss_db_per_m: float = 0.0,
) -> dict[int, str]:
    """Write a scene folder.

    Args:
        folder: Where to write. It is made if need be.
        prisms: The buildings and their parts, in metres from the origin.
        materials: Those of the prisms, and "ground", by name.
        frequency_hz: The carrier that the materials were made for.
        ground_size_m: The ground covers a square of this side round the origin, and every
            footprint. None leaves it out.
        indoor_loss_db_per_m: What a path loses inside a building, besides the walls.
        trees: The crowns, with the columns of the dataset's `trees` table. They get no mesh.
        foliage_loss_db_per_m: What a path loses in its first metres of crowns, before its loss
            levels off. Without trees it is not written.

    Returns:
        Why each prism that shapes nothing is left out, by its index.

    Raises:
        ArgumentError: The footprints are too tangled to mesh, or there are trees without a loss.
    """
    has_trees = trees is not None and len(trees) > 0
    if has_trees and not foliage_loss_db_per_m > 0:
        raise ArgumentError("foliage_loss_db_per_m", "trees need a loss; give one above 0")
    loss_db = {
        name: float(material.medium.loss_db(material.thickness_m, frequency_hz))
        for name, material in materials.items()
    }
    plan = make_plan_view(prisms)
    meshes = make_meshes(plan, loss_db)
    if ground_size_m is not None:
        half_m = ground_size_m / 2
        areas = [shapely.box(-half_m, -half_m, half_m, half_m), *(p.footprint for p in prisms)]
        bounds_m = shapely.total_bounds(areas) + _GROUND_RIM_M * np.array([-1, -1, 1, 1])
        meshes["ground"] = ground_mesh(*bounds_m.round())

    (folder / "meshes").mkdir(parents=True, exist_ok=True)
    described, checksums = {}, {}
    for name, mesh in meshes.items():
        material, mesh_file = materials[name], f"meshes/{name}.ply"
        content = _as_ply(mesh)
        (folder / mesh_file).write_bytes(content)
        checksums[mesh_file] = hashlib.sha256(content).hexdigest()
        described[name] = {
            **asdict(material.medium),
            "thickness_m": material.thickness_m,
            "loss_db": round(loss_db[name], 3),
            **_roughness(material),
            "itu_type": material.itu_type,
            "bsdf_id": _bsdf_id(name, material),
            "mesh": mesh_file,
            "triangles": len(mesh.triangles),
        }

    description = {"frequency_hz": frequency_hz, "materials": described, "checksums": checksums}
    if has_trees:
        pq.write_table(trees, folder / "trees.parquet", compression="zstd")
    else:
        (folder / "trees.parquet").unlink(missing_ok=True)
    if indoor_loss_db_per_m or has_trees:
        description["absorption"] = {
            "indoor_db_per_m": indoor_loss_db_per_m,
            "foliage_db_per_m": foliage_loss_db_per_m if has_trees else 0.0,
            **({"foliage_max_db": foliage_max_db(frequency_hz)} if has_trees else {}),
        }
    (folder / "scene.xml").write_bytes(scene_xml(description))
    write_json(folder / "scene.json", description)
    return plan.left_out


def _as_ply(mesh: Mesh) -> bytes:
    """A binary PLY file, in the one layout that the chain solver reads."""
    header = (
        "ply\nformat binary_little_endian 1.0\n"
        f"element vertex {len(mesh.vertices_m)}\n"
        "property float x\nproperty float y\nproperty float z\n"
        f"element face {len(mesh.triangles)}\n"
        "property list uchar int vertex_indices\nend_header\n"
    )
    faces = np.empty(len(mesh.triangles), [("corners", "u1"), ("vertices", "<i4", 3)])
    faces["corners"], faces["vertices"] = 3, mesh.triangles
    return header.encode() + mesh.vertices_m.astype("<f4").tobytes() + faces.tobytes()


def _roughness(material: Material) -> dict[str, float]:
    """The coefficients of a material that scatters."""
    return {name: getattr(material, name) for name in ROUGHNESS if material.scattering_coefficient}


def _bsdf_id(name: str, material: Material) -> str:
    """A material's id in scene.xml. Sionna reserves the bare ITU names."""
    if not material.itu_type:
        return f"own_{name}"
    # Sionna keeps only the thickness of a material whose id begins with "itu".
    return f"{'rough' if material.scattering_coefficient else 'itu'}_{material.itu_type}"

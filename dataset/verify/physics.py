"""Checks that each path could be real: its delay, angles and gain against its own geometry."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pathskel.common.arrays import Floats
from pathskel.common.constants import SPEED_OF_LIGHT_M_PER_S
from pathskel.dataset.read.arrays import interaction_letters, interaction_positions_m
from pathskel.dataset.read.orientation import unit_vectors
from pathskel.dataset.verify.faults import Faults

# The tracer works in single precision. These three lie well above its rounding.
_LENGTH_TOLERANCE_M = 0.01
_ANGLE_TOLERANCE_DEG = 0.05
_GAIN_TOLERANCE_DB = 0.1
# Distinct paths lie centimetres apart, and single precision rounds 1 km to about this much.
_SAME_PLACE_M = 1e-4
# A wedge's coefficient in the uniform theory of diffraction (ITU-R P.526, section 6) has four
# terms, each of which reaches half the free field at its boundary.
_DIFFRACTION_BOUND_DB = 6.0


def check_paths(
    file: str,
    paths: pa.Table,
    site_m: Floats,
    points_m: Floats,
    manifest: Mapping[str, Any],
    faults: Faults,
) -> None:
    """Check the paths of whole links from the site at `site_m`; `points_m` is by point_id."""

    def report(problem: str, wrong: Any) -> bool:
        return faults.add_rows(file, problem, paths, wrong)

    def column(name: str) -> Floats:
        return np.asarray(paths[name].to_numpy(), dtype=np.float64)

    depth = pc.binary_length(paths["interactions"]).to_numpy()
    lists = [name for name in paths.column_names if name.startswith("interaction_")]
    uneven = [pc.list_value_length(paths[name]).to_numpy() != depth for name in lists]
    if report("not a material and a position for each interaction", np.any(uneven, axis=0)):
        return
    if report("deeper than trace.max_depth", depth > manifest["trace"]["max_depth"]):
        return
    occupied = np.arange(depth.max()) < depth[:, None]
    letters = np.zeros(occupied.shape, dtype=np.uint8)
    letters[occupied] = interaction_letters(paths)
    allowed = "RTD" if manifest["trace"]["diffraction"] else "RT"
    strange = occupied & ~np.isin(letters, list(allowed.encode()))
    report(f"an interaction is not one of {', '.join(allowed)}", strange.any(axis=1))
    materials = pc.list_flatten(paths["interaction_materials"])
    known = pa.array(list(manifest["materials"]), pa.string())
    strange[occupied] = ~pc.is_in(materials, known).to_numpy()
    report("a material is not in the manifest", strange.any(axis=1) if occupied.size else False)

    # Site, interactions, then the point repeated, so that the padding adds no length.
    point_m = points_m[paths["point_id"].to_numpy()]
    vertices_m = np.repeat(point_m[:, None], occupied.shape[1] + 2, axis=1)
    vertices_m[:, 0] = site_m
    vertices_m[:, 1:-1][occupied] = interaction_positions_m(paths)
    length_m = np.linalg.norm(np.diff(vertices_m, axis=1), axis=2).sum(axis=1)
    straight_m = np.linalg.norm(point_m - site_m, axis=1)
    delay_length_m = column("delay_s") * SPEED_OF_LIGHT_M_PER_S
    early = delay_length_m < straight_m - _LENGTH_TOLERANCE_M
    report("delay_s is shorter than the straight line", early)
    off = np.abs(delay_length_m - length_m) > _LENGTH_TOLERANCE_M
    report("delay_s is not the length through its interactions", off & ~early)

    last_m = vertices_m[np.arange(len(paths)), depth]
    for end, leg_m in (("aod", vertices_m[:, 1] - site_m), ("aoa", last_m - point_m)):
        azimuth_deg, zenith_deg = column(f"{end}_azimuth_deg"), column(f"{end}_zenith_deg")
        report(
            f"{end} is out of range", (np.abs(azimuth_deg) > 180) | (np.abs(zenith_deg - 90) > 90)
        )
        report(f"{end} does not point along the path", _misses(leg_m, azimuth_deg, zenith_deg))

    gain_db = column("gain_db")
    wavelength_m = SPEED_OF_LIGHT_M_PER_S / manifest["frequency_hz"]
    with np.errstate(divide="ignore"):  # over the free-space gain (ITU-R P.525)
        excess_db = gain_db - 20 * np.log10(wavelength_m / (4 * np.pi * length_m))
    ceiling_db = _GAIN_TOLERANCE_DB + _DIFFRACTION_BOUND_DB * (letters == ord("D")).any(axis=1)
    report("gain_db is above free space", excess_db > ceiling_db)
    report("a direct path is below free space", (depth == 0) & (excess_db < -_GAIN_TOLERANCE_DB))
    floor_db = manifest["trace"]["gain_floor_db"] - _GAIN_TOLERANCE_DB
    report("gain_db is below trace.gain_floor_db", gain_db < floor_db)
    report("duplicate path", _duplicates(paths["point_id"].to_numpy(), letters, vertices_m))


def _misses(leg_m: Floats, azimuth_deg: Floats, zenith_deg: Floats) -> NDArray[np.bool_]:
    directions = unit_vectors(azimuth_deg, zenith_deg)
    length_m = np.linalg.norm(leg_m, axis=1)
    miss_m = np.linalg.norm(directions * length_m[:, None] - leg_m, axis=1)
    return np.asarray(miss_m > _LENGTH_TOLERANCE_M + np.radians(_ANGLE_TOLERANCE_DEG) * length_m)


def _duplicates(
    point_id: NDArray[np.int32], letters: NDArray[np.uint8], vertices_m: Floats
) -> NDArray[np.bool_]:
    features = np.column_stack([point_id, letters, vertices_m.reshape(len(point_id), -1)])
    # Equal paths become neighbours along a direction that no symmetry of a street shares.
    along = features @ np.sqrt(np.arange(2, features.shape[1] + 2))
    order = np.lexsort((along, point_id))
    repeated = np.zeros(len(point_id), dtype=bool)
    repeated[order[1:]] = np.abs(np.diff(features[order], axis=0)).max(axis=1) < _SAME_PLACE_M
    return repeated

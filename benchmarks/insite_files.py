"""Reading the files of a Wireless InSite project with one grid of receivers."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from pathskel.common.arrays import Floats
from pathskel.raytrace.scene.plan import Prism


@dataclass(frozen=True)
class InsitePath:
    """A path as InSite prints it, to six digits. `reflections_m` is (reflections, 3)."""

    gain_db: float
    phase_deg: float
    delay_s: float
    reflections_m: Floats


def read_prisms(file: Path, material: str) -> list[Prism]:
    """The buildings of a `.city` file: a prism from the ground up to each level face above it."""
    prisms = []
    for face in re.findall(r"nVertices \d+\n(.*?)end_<face>", file.read_text(), re.DOTALL):
        corners_m = np.array(face.split(), float).reshape(-1, 3)
        height_m = float(corners_m[0, 2])
        if height_m > 0 and (corners_m[:, 2] == height_m).all():
            prisms.append(Prism(shapely.Polygon(corners_m[:, :2]), height_m, material))
    return prisms


def read_positions(file: Path) -> tuple[Floats, Floats]:
    """The sites (S, 3) and the grid's points (N, 3) of a `.txrx` file, in InSite's order.

    The output files list them too, but rounded by up to 0.5 mm, which is 2° of phase at 3.5 GHz.
    """
    text = file.read_text()
    *sites_m, corner_m = (
        np.array(line.split(), float) for line in re.findall(r"nVertices 1\n(.*)", text)
    )
    width_m, depth_m, spacing_m = map(float, re.findall(r"(?m)^(?:side[12]|spacing) (.*)", text))
    rows, columns = np.indices((int(depth_m // spacing_m) + 1, int(width_m // spacing_m) + 1))
    steps = np.column_stack([columns.ravel(), rows.ravel(), np.zeros(rows.size)])
    return np.array(sites_m), corner_m + spacing_m * steps


def read_paths(file: Path) -> dict[int, list[InsitePath]]:
    """The paths in one site's `.paths` file, by the index of each point that has any.

    The site sends 0 dBm, so a path's power in dBm is its gain in dB.
    """
    rows = (line.split() for line in file.read_text().splitlines() if not line.startswith("#"))
    (points,) = map(int, next(rows))
    paths: dict[int, list[InsitePath]] = {}
    for _ in range(points):
        number, count = map(int, next(rows))
        if count:
            next(rows)  # the link's summed power, mean delay and delay spread
        for _ in range(count):
            _, reflections, gain_db, phase_deg, delay_s, *_ = map(float, next(rows))
            next(rows)  # such as Tx-R-R-Rx
            vertices_m = np.array([next(rows) for _ in range(int(reflections) + 2)], float)
            path = InsitePath(gain_db, phase_deg, delay_s, vertices_m[1:-1])
            paths.setdefault(number - 1, []).append(path)
    return paths

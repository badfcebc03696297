"""The walls that face the open air, and the patches into which they are cut for scattering."""

import numpy as np
from numpy.typing import NDArray

from pathskel.raytrace.compiled.records import NONE, Record
from pathskel.raytrace.compiled.vectors import Vector2

_PATCH_WIDTH_M = 3.0
_PATCH_HEIGHT_M = 2.5
"""That of a patch at the foot of a wall."""
_DOUBLING_HEIGHT_M = 12.0
"""At this height patches are twice as tall, and so on. Few rays that matter go high up a tower."""


class Facade(Record):
    """A span of wall, seen from outdoors. The air is on the left from `start_m` to `end_m`."""

    start_m: Vector2
    end_m: Vector2
    normal: Vector2
    """Its unit normal, toward the air."""
    bottom_m: float
    top_m: float
    span: int
    triangle: int
    first_patch: int
    """Its patches run up each column, and then from column to column, from `start_m` on."""
    columns: int
    rows: int


class Patch(Record):
    """A rectangle of a facade, which is taken to be evenly lit."""

    centre_m: Vector2
    """Its centre, seen from above."""
    bottom_m: float
    top_m: float
    facade: int


def find_facades(
    sides: NDArray[np.void], spans: NDArray[np.void], layers: NDArray[np.void]
) -> NDArray[np.void]:
    """The facades of a scene, in the order of their spans."""
    side = sides.repeat(sides["end_span"] - sides["first_span"])
    kept = (spans["triangle"] != NONE) & (layers["indoors"][spans["layer"]] == 0)
    facades = np.zeros(np.count_nonzero(kept), Facade.dtype)
    facades[["start_m", "end_m"]] = side[kept][["start_m", "end_m"]]
    for name in ("bottom_m", "top_m", "triangle"):
        facades[name] = spans[name][kept]
    along_m = facades["end_m"] - facades["start_m"]
    facades["span"], facades["normal"] = np.flatnonzero(kept), 1j * along_m / np.abs(along_m)
    facades["columns"] = np.ceil(np.abs(along_m) / _PATCH_WIDTH_M)
    growth = (facades["top_m"] + _DOUBLING_HEIGHT_M) / (facades["bottom_m"] + _DOUBLING_HEIGHT_M)
    facades["rows"] = np.ceil(np.log(growth) * _DOUBLING_HEIGHT_M / _PATCH_HEIGHT_M)
    counts = facades["columns"] * facades["rows"]
    facades["first_patch"] = np.cumsum(counts) - counts
    return facades


def cut_patches(facades: NDArray[np.void]) -> NDArray[np.void]:
    """The patches of all facades."""
    index = np.arange(len(facades)).repeat(facades["columns"] * facades["rows"])
    facade = facades[index]
    column, row = np.divmod(np.arange(len(index)) - facade["first_patch"], facade["rows"])
    patches = np.zeros(len(index), Patch.dtype)
    patches["facade"] = index
    share = (column + 0.5) / facade["columns"]
    patches["centre_m"] = facade["start_m"] + share * (facade["end_m"] - facade["start_m"])
    low_m, high_m = facade["bottom_m"] + _DOUBLING_HEIGHT_M, facade["top_m"] + _DOUBLING_HEIGHT_M
    for name, level in (("bottom_m", row), ("top_m", row + 1)):
        patches[name] = low_m * (high_m / low_m) ** (level / facade["rows"]) - _DOUBLING_HEIGHT_M
    return patches

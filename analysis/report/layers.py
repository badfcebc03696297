"""The map's layers: one value for each cell of the grid."""

import io
import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.colors import to_hex, to_rgba
from matplotlib.image import imsave
from numpy.typing import NDArray

from pathskel.analysis.channel.ranking import strongest_first
from pathskel.analysis.report.change import skeleton_change
from pathskel.analysis.report.packing import data_uri, pack
from pathskel.analysis.report.shapes import MATERIALS
from pathskel.common.colours import NO_PATH_GREY
from pathskel.dataset.read.dataset import Dataset

MAX_COLUMNS = 512
# One scale for every city, so that the index page's pictures compare.
THUMBNAIL_RANGE_DB = (-140, -80)
_THUMBNAIL_PX = 200


class CellState(IntEnum):
    """What is known of a cell. assets/layers.js has the same numbers."""

    INDOORS = 0
    NOT_TRACED = 1
    NO_PATH = 2
    INDIRECT = 3
    LINE_OF_SIGHT = 4


@dataclass(frozen=True)
class MapLayers:
    """Arrays (rows, columns) of every `stride`-th cell, from the south-west. Unknown is NaN."""

    stride: int
    side_m: float
    corner_m: float
    state: NDArray[np.float64]
    gain_db: NDArray[np.float64]
    site: NDArray[np.float64]
    change: NDArray[np.float64]


def read_layers(dataset: Dataset) -> MapLayers:
    """Each cell's strongest site, its total gain and how fast its skeleton changes there."""
    grid = dataset.grid
    stride = math.ceil(grid.columns / MAX_COLUMNS)
    points = dataset.points[dataset.points["kind"] == "grid"].set_index("point_id")
    row, column = np.divmod(points["grid_id"].astype(int), grid.columns)
    shown = (row % stride == 0) & (column % stride == 0)
    links = dataset.links[dataset.links["point_id"].isin(points.index[shown])]
    best = strongest_first(dataset, links.dropna(subset="total_gain_db"))
    best = best.drop_duplicates("point_id").set_index("point_id")

    state = pd.Series(int(CellState.NOT_TRACED), index=points.index[shown])
    state.loc[links["point_id"].unique()] = CellState.NO_PATH
    state.loc[best.index] = CellState.INDIRECT
    state.loc[links.loc[links["los"], "point_id"].unique()] = CellState.LINE_OF_SIGHT

    def raster(values: "pd.Series[Any]", blank: float = np.nan) -> NDArray[np.float64]:
        image = np.full((math.ceil(grid.columns / stride),) * 2, blank, dtype=np.float64)
        image[row[values.index] // stride, column[values.index] // stride] = values
        return image

    return MapLayers(
        stride=stride,
        side_m=stride * grid.spacing_m,
        corner_m=(1 - grid.columns - stride) * grid.spacing_m / 2,
        state=raster(state, CellState.INDOORS),
        gain_db=raster(best["total_gain_db"]),
        site=raster(best["site_id"]),
        change=raster(skeleton_change(dataset, best["site_id"])),
    )


def layer_payload(cells: MapLayers) -> tuple[dict[str, Any], list[str]]:
    """The layers with their colour scales, and a sentence if cells were left out."""
    known_db = cells.gain_db[np.isfinite(cells.gain_db)]
    low_db, high_db = np.percentile(known_db, [3, 99]) if known_db.size else THUMBNAIL_RANGE_DB
    payload = {
        "columns": len(cells.state),
        "side_m": cells.side_m,
        "corner_m": cells.corner_m,
        "state": pack(cells.state),
        "gain_db": pack(cells.gain_db, 0.25),
        "site": pack(cells.site),
        "change": pack(cells.change, 0.01),
        "gain_scale": _scale("viridis", 5 * (low_db // 5), 5 * (high_db // 5 + 1)),
        "change_scale": _scale("plasma", 0, 1.5),
    }
    thinned = f"The layers show a cell every {cells.side_m:g} m."
    return payload, [thinned] if cells.stride > 1 else []


def thumbnail(cells: MapLayers) -> str:
    """The gain layer as a small picture."""
    every = (slice(None, None, math.ceil(len(cells.state) / _THUMBNAIL_PX)),) * 2
    share = np.interp(cells.gain_db[every], THUMBNAIL_RANGE_DB, (0, 1))
    image = mpl.colormaps["viridis"].with_extremes(bad=NO_PATH_GREY)(share)
    image[cells.state[every] == CellState.INDOORS] = to_rgba(MATERIALS["brick"]["fill"])
    file = io.BytesIO()
    imsave(file, image, format="png", origin="lower")
    return data_uri(file.getvalue(), "image/png")


def _scale(colour_map: str, low: float, high: float) -> dict[str, Any]:
    colours = mpl.colormaps[colour_map](np.linspace(0, 1, 96))
    return {"colours": [to_hex(colour) for colour in colours], "low": low, "high": high}

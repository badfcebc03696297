"""The picture on the dataset card: coverage beside the splits."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import ArrayLike, NDArray

from pathskel.common.colours import GREEN, VERMILION, YELLOW
from pathskel.common.lettering import draw_credit, verbatim
from pathskel.dataset.describe.drawing import draw_buildings, draw_trees, label_sites, map_keys
from pathskel.dataset.read.credit import map_credit
from pathskel.dataset.read.dataset import Dataset
from pathskel.dataset.read.sites import full_sites
from pathskel.dataset.splits import SPLITS

_SPLIT_COLOURS = (GREEN, YELLOW, VERMILION)
_MOST_LABELS = 12  # more would hide the coverage
_NO_PATH = "#111111"
_SITE: dict[str, Any] = {
    "marker": "^",
    "markersize": 8,
    "color": "white",
    "markeredgecolor": "black",
    "ls": "",
}


def draw_coverage(dataset: Dataset, file: Path) -> None:
    """Save a PNG of the best site's total gain in every cell, and of the spatial splits."""
    links = dataset.read("links", columns=["point_id", "total_gain_db"])
    best_db = links.fillna(-np.inf).groupby("point_id")["total_gain_db"].max()
    gain_db = _raster(dataset, best_db.reindex(dataset.splits.index))
    split = _raster(dataset, dataset.splits.map({name: i for i, name in enumerate(SPLITS)}))
    half_m = dataset.grid.columns * dataset.grid.spacing_m / 2
    extent = (-half_m, half_m, -half_m, half_m)

    figure = Figure(figsize=(11, 6), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    unreached = np.where(np.isneginf(gain_db), 1.0, np.nan)
    left.imshow(unreached, ListedColormap([_NO_PATH]), origin="lower", extent=extent)
    image = left.imshow(np.ma.masked_invalid(gain_db), "viridis", origin="lower", extent=extent)
    figure.colorbar(image, ax=left, label="Total gain from the best site (dB)", shrink=0.8)
    colours = ListedColormap(_SPLIT_COLOURS)
    right.imshow(split, colours, vmin=0, vmax=len(SPLITS) - 1, origin="lower", extent=extent)
    for axes in (left, right):
        axes.set(xlim=extent[:2], ylim=extent[2:], xlabel="East (m)")
        draw_buildings(axes, dataset)
        axes.plot(dataset.sites["x_m"], dataset.sites["y_m"], **_SITE)
    draw_trees(left, dataset)
    if len(dataset.sites) <= _MOST_LABELS:
        label_sites(left, full_sites(dataset))
    carrier_ghz = dataset.frequency_hz / 1e9
    title, style = verbatim(f"{dataset.manifest['city']}, {carrier_ghz:g} GHz")
    left.set_title(title, **style)
    left.set_ylabel("North (m)")
    right.set(title="Spatial splits")

    marks = [Line2D([], [], label="Site", **_SITE), Patch(color=_NO_PATH, label="No path")]
    splits = [Patch(color=c, label=name) for name, c in zip(SPLITS, _SPLIT_COLOURS, strict=True)]
    for axes, handles in ((left, [*marks, *map_keys(dataset)]), (right, splits)):
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.12)}
        axes.legend(handles=handles, ncols=len(handles), frameon=False, **below)
    draw_credit(figure, map_credit(dataset).attribution)
    figure.savefig(file, dpi=110)


def _raster(dataset: Dataset, by_point: ArrayLike) -> NDArray[np.float64]:
    grid_id = dataset.points["grid_id"].dropna()
    cells = np.full(dataset.grid.columns**2, np.nan)
    cells[grid_id.to_numpy(int)] = np.asarray(by_point, dtype=np.float64)[grid_id.index]
    return cells.reshape(dataset.grid.columns, -1)

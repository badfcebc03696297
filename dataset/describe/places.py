"""Which grid points lie along the streets, where channels are measured, and which in courtyards."""

import numpy as np
import pandas as pd
import shapely

from pathskel.common.arrays import Bools
from pathskel.dataset.read.dataset import Dataset
from pathskel.dataset.read.lookup import reach_height

STREET_WITHIN_M = 3.0  # of its centre line
_CLOSED_GAP_M = 0.5  # maps leave slits between houses that touch


def along_streets(dataset: Dataset, points: pd.DataFrame) -> Bools:
    """Which of these rows of `points` are near a street, a footway or a square."""
    ends_m = dataset.streets[["from_x_m", "from_y_m", "to_x_m", "to_y_m"]].to_numpy()
    streets = np.asarray(shapely.linestrings(ends_m.reshape(-1, 2, 2)))
    places = np.asarray(shapely.points(points[["x_m", "y_m"]].to_numpy()))
    near, _ = shapely.STRtree(streets).query(places, "dwithin", distance=STREET_WITHIN_M)
    return np.isin(np.arange(len(points)), near)


def in_courtyards(dataset: Dataset, points: pd.DataFrame) -> Bools:
    """Which of these rows of `points` have walls all round them at their own height."""
    level = dataset.buildings[reach_height(dataset.buildings, points["z_m"].median())]
    footprints = shapely.from_wkb(level["geometry"].to_numpy())
    grown = shapely.buffer(footprints, _CLOSED_GAP_M / 2, join_style="mitre", mitre_limit=2)
    blocks = shapely.get_parts(shapely.union_all(grown))
    yards = shapely.union_all([shapely.Polygon(it) for block in blocks for it in block.interiors])
    shapely.prepare(yards)
    return np.asarray(shapely.contains_xy(yards, points["x_m"], points["y_m"]))

"""How fast the skeleton changes from cell to cell."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pathskel.common.arrays import Complexes, Floats
from pathskel.dataset.read.dataset import Dataset

# A cell has no heading, so the user's array is tried facing east and facing north.
_FACINGS_DEG = (0.0, 90.0)
_ANTENNAS = 8
_CELLS_AT_ONCE = 4096


def skeleton_change(dataset: Dataset, site_of: "pd.Series[int]") -> "pd.Series[float]":
    """‖PS - PS₀‖ / ‖PS₀‖ from each cell to its four neighbours, averaged, for 8 × 8 antennas.

    `site_of` gives, by point_id, the site whose skeletons are compared. The norm is Frobenius's.
    Neighbours that are indoors or out of range do not count, and a cell without any gets NaN.
    """
    change = pd.Series(np.nan, index=site_of.index)
    neighbours = _neighbours(dataset)
    for site_id, served in site_of.groupby(site_of):
        near = np.unique(neighbours[served.index].clip(0))
        traced = dataset.read("links", sites=site_id, points=near)["point_id"]
        paths = dataset.read("skeletons", sites=site_id, points=near)
        boresight_deg = dataset.sites["boresight_deg"].iloc[site_id]
        for start in range(0, len(served), _CELLS_AT_ONCE):
            point_ids = served.index.sort_values()[start : start + _CELLS_AT_ONCE]
            needed, place = np.unique(neighbours[point_ids], return_inverse=True)
            matrices = _matrices(paths, needed, boresight_deg)[place]
            size = np.linalg.norm(matrices[:, :1], axis=(-2, -1))
            distance = np.linalg.norm(matrices[:, 1:] - matrices[:, :1], axis=(-2, -1)) / size
            known = np.isin(neighbours[point_ids, 1:], traced)
            means = np.ma.MaskedArray(distance.mean(axis=-1), ~known).mean(axis=1)
            change.loc[point_ids] = means.filled(np.nan)
    return change


def _neighbours(dataset: Dataset) -> NDArray[np.int64]:
    """For each grid point, itself and the points on its four sides; -1 where there is none."""
    cells = dataset.points[dataset.points["kind"] == "grid"]
    row, column = np.divmod(cells["grid_id"].to_numpy(np.int64), dataset.grid.columns)
    point_at = np.full((dataset.grid.columns + 2,) * 2, -1)
    point_at[row + 1, column + 1] = cells["point_id"]
    return np.asarray(point_at[row[:, None] + [1, 0, 2, 1, 1], column[:, None] + [1, 1, 1, 0, 2]])


def _matrices(paths: pd.DataFrame, point_ids: NDArray[np.int64], boresight_deg: float) -> Complexes:
    """PS for each of the sorted points and each facing: (points, facings, 8, 8).

    This is `skeleton_matrix` but for a factor. Loading that compiled code would take far longer.
    """
    paths = paths[paths["point_id"].isin(point_ids)]
    slot = paths.groupby("point_id").cumcount().to_numpy()
    padded = np.zeros((3, len(point_ids), slot.max() + 1), np.float32)
    columns = (10 ** (paths["gain_db"] / 20), paths["aod_azimuth_deg"], paths["aoa_azimuth_deg"])
    padded[:, np.searchsorted(point_ids, paths["point_id"]), slot] = columns
    amplitude, aod_deg, aoa_deg = padded[:, :, None]
    tx = _steering(aod_deg - np.float32(boresight_deg))
    rx = _steering(aoa_deg - np.array(_FACINGS_DEG, np.float32)[:, None])
    return np.asarray((amplitude[..., None] * rx).swapaxes(-1, -2) @ tx.conj())


def _steering(off_deg: Floats) -> Complexes:
    """An array's responses (..., antennas) to azimuths from its facing."""
    offsets = np.arange(_ANTENNAS, dtype=np.float32)
    phase_rad = np.pi * np.sin(np.radians(off_deg))[..., None] * offsets
    return np.asarray(np.cos(phase_rad) + 1j * np.sin(phase_rad))

"""From a position on the map to a grid point."""

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray

from pathskel.dataset.errors import PathskelError
from pathskel.dataset.read.grid import Grid
from pathskel.dataset.read.manifest import MANIFEST, RESTORE


def local_position(
    crs: str,
    x_m: ArrayLike | None,
    y_m: ArrayLike | None,
    lat: ArrayLike | None,
    lon: ArrayLike | None,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """(x_m, y_m) from whichever pair of coordinates is given."""
    if lat is not None and lon is not None and x_m is None and y_m is None:
        # pyproj is slow to import, and most readers never need it.
        from pyproj import Transformer
        from pyproj.exceptions import ProjError

        try:
            to_local = Transformer.from_crs("EPSG:4326", crs, always_xy=True)
        except ProjError:
            raise PathskelError(f"{MANIFEST}: crs: {crs!r} is no projection; {RESTORE}") from None
        x_m, y_m = to_local.transform(*(a.tolist() for a in np.broadcast_arrays(lon, lat)))
    elif x_m is None or y_m is None or lat is not None or lon is not None:
        raise PathskelError("give a position either as x_m and y_m, or as lat and lon")
    east, north = np.broadcast_arrays(np.asarray(x_m, np.float64), np.asarray(y_m, np.float64))
    return east, north


def find_points(
    grid: Grid, cell_points: pa.Table, x_m: NDArray[np.float64], y_m: NDArray[np.float64]
) -> NDArray[np.int64]:
    """The point in each position's cell. `cell_points` has grid_id, ascending, and point_id."""
    cells = grid.cell_of(x_m, y_m)
    outdoor = cell_points["grid_id"].to_numpy()
    for failed, problem in (
        (
            np.ma.getmaskarray(cells),
            f"is outside the window; stay within {grid.columns * grid.spacing_m / 2:g} m of its "
            "centre in x and y (are lat and lon swapped?)",
        ),
        (
            ~np.isin(cells.data, outdoor),
            "is in a cell without a point, in or against a building; choose a position outdoors",
        ),
    ):
        if failed.any():
            raise PathskelError(f"({x_m[failed][0]:.1f} m, {y_m[failed][0]:.1f} m) {problem}")
    point_ids = cell_points["point_id"].to_numpy().astype(np.int64)
    found: NDArray[np.int64] = point_ids[np.searchsorted(outdoor, cells.data)]
    return found

"""Checking what a caller asks to read, so that a slip is an error rather than an empty table."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pathskel.common.errors import ArgumentError, PathskelError
from pathskel.common.limits import shown
from pathskel.dataset.read.manifest import readable_schema
from pathskel.dataset.schema import ABSORPTION_COLUMNS, KNOWN_TABLES, POLARISATION_COLUMNS
from pathskel.dataset.splits import SPLITS, split_at

BoundingBox = tuple[float, float, float, float]
Ids = NDArray[np.int64]

_METRES_PER_DEGREE = 111_320.0  # of longitude, on the equator
_AREA_REACH_DEG = 0.25  # read as metres, such a box is too small to be meant
# What a dataset must be built with for its paths to have each optional column.
_NEEDED = {
    **{field.name: "trace.polarisation: both" for field in POLARISATION_COLUMNS},
    **{field.name: "scene.indoor_loss_db_per_m above 0, or trees" for field in ABSORPTION_COLUMNS},
}


def check_query(
    manifest: Mapping[str, Any],
    table: str,
    columns: Sequence[str] | None,
    *,
    by_site: bool,
    by_point: bool,
) -> list[str]:
    """The columns to read, once the table is known to have them and to take the filters."""
    if not isinstance(table, str) or table not in KNOWN_TABLES:
        raise ArgumentError(
            "table", f"no table {shown(table)}; use one of {', '.join(KNOWN_TABLES)}"
        )
    known: list[str] = readable_schema(manifest, table).names
    for used, key, filters in (
        (by_site, "site_id", "`sites`"),
        (by_point, "point_id", "`points`, `area` and `split`"),
    ):
        if used and key not in known:
            raise ArgumentError("table", f"{table} has no {key} to filter by; leave out {filters}")
    if columns is None:
        return known
    several = isinstance(columns, Iterable) and not isinstance(columns, str)
    names: list[Any] = list(columns) if several else [columns]
    if not names:
        raise ArgumentError("columns", "name one or more, or leave it out to read them all")
    if unknown := [name for name in names if not isinstance(name, str) or name not in known]:
        remedy = f"use {', '.join(known)}"
        if table == "paths" and (needed := _NEEDED.get(str(unknown[0]))):
            remedy = f"build the dataset with {needed}"
        raise ArgumentError("columns", f"{table} has no column {shown(unknown[0])}; {remedy}")
    return list(dict.fromkeys(names))


def check_ids(argument: str, ids: ArrayLike, count: int) -> Ids:
    """One or more ids, as a flat array. `argument` begins with `site` or with `point`."""
    kind = "site" if argument.startswith("site") else "point"
    try:
        values = np.asarray(sorted(ids) if isinstance(ids, set | frozenset) else ids).ravel()
    except (TypeError, ValueError):
        raise ArgumentError(argument, f"give one flat list of {kind} ids") from None
    if values.size and (values.dtype.kind not in "iuf" or np.ma.is_masked(ids)):
        raise ArgumentError(
            argument, f"{kind} ids must be whole numbers; give ids, not names or a mask"
        )
    wrong = ~((values >= 0) & (values < count) & (np.floor(values) == values))
    if wrong.any():
        raise ArgumentError(
            argument, f"no {kind} {values[wrong][0]}; use a {kind}_id from 0 to {count - 1}"
        )
    return values.astype(np.int64)


def check_area(area: BoundingBox, center: Sequence[float]) -> BoundingBox:
    """The edges, unless they are no box in metres. `center` is the window's (lat, lon)."""
    remedy = "give (west, south, east, north) in metres from the window's centre"
    edges = np.asarray(area, dtype=object)
    numbers = edges.shape == (4,) and all(isinstance(edge, Real) for edge in edges)
    if not numbers or not (edges[0] <= edges[2] and edges[1] <= edges[3]):
        raise ArgumentError("area", f"{area} will not do; {remedy}")
    west, south, east, north = map(float, edges)
    if _are_degrees((west, east), (south, north), center, _AREA_REACH_DEG):
        raise ArgumentError("area", f"{area} looks like degrees; {remedy}")
    return west, south, east, north


def check_metres(x_m: ArrayLike, y_m: ArrayLike, center: Sequence[float], size_m: float) -> None:
    """Refuse the lat and lon of a place in the window, which as metres would name another."""
    reach_deg = size_m / (_METRES_PER_DEGREE * np.cos(np.radians(center[0])))
    if _are_degrees(x_m, y_m, center, reach_deg):
        raise PathskelError("x_m and y_m look like degrees; pass them as lat= and lon=")


def _are_degrees(x: ArrayLike, y: ArrayLike, center: Sequence[float], reach_deg: float) -> bool:
    pairs = np.column_stack([np.ravel(x), np.ravel(y)])
    # Whole numbers are taken at their word, also where they happen to be the city's degrees.
    return bool((pairs != np.round(pairs)).any()) and any(
        (np.abs(pairs - order) < reach_deg).all() for order in (center, center[::-1])
    )


def choose_points(
    xy_m: NDArray[np.float64], points: ArrayLike | None, area: BoundingBox | None, split: str | None
) -> Ids:
    """The sorted ids that pass every filter. `xy_m` has a row for each point_id."""
    ids = (
        np.arange(len(xy_m))
        if points is None
        else np.unique(check_ids("points", points, len(xy_m)))
    )
    if area is not None:
        ids = ids[((xy_m[ids] >= area[:2]) & (xy_m[ids] <= area[2:])).all(axis=1)]
    if split is not None:
        if not isinstance(split, str) or split not in SPLITS:
            raise ArgumentError("split", f"no split {shown(split)}; use one of {', '.join(SPLITS)}")
        ids = ids[split_at(*xy_m[ids].T) == split]
    return ids

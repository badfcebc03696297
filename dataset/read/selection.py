"""Checking what a caller asks to read, so that a slip is an error rather than an empty table."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pathskel.dataset.errors import PathskelError
from pathskel.dataset.schema import TABLES
from pathskel.dataset.splits import SPLITS, split_at

Area = tuple[float, float, float, float]
Ids = NDArray[np.int64]


def check_query(
    table: str, columns: Sequence[str] | None, *, by_site: bool, by_point: bool
) -> list[str]:
    """The columns to read, once the table is known to have them and to take the filters."""
    if table not in TABLES:
        raise PathskelError(f"no table {table!r}; use one of {', '.join(TABLES)}")
    known: list[str] = TABLES[table].names
    for used, key, filters in (
        (by_site, "site_id", "`sites`"),
        (by_point, "point_id", "`points`, `area` and `split`"),
    ):
        if used and key not in known:
            raise PathskelError(f"{table} has no {key} to filter by; leave out {filters}")
    if columns is None:
        return known
    names = [columns] if isinstance(columns, str) else list(dict.fromkeys(columns))
    if unknown := [name for name in names if name not in known]:
        raise PathskelError(f"{table} has no column {unknown[0]!r}; use {', '.join(known)}")
    return names


def check_ids(kind: str, ids: ArrayLike, count: int) -> Ids:
    """One or more ids of sites or points, as a flat array."""
    values = np.asarray(sorted(ids) if isinstance(ids, set | frozenset) else ids).ravel()
    if values.size and (values.dtype.kind not in "iuf" or np.ma.is_masked(ids)):
        raise PathskelError(f"{kind} ids must be whole numbers; give ids, not names or a mask")
    wrong = ~((values >= 0) & (values < count) & (np.floor(values) == values))
    if wrong.any():
        raise PathskelError(f"no {kind} {values[wrong][0]}; use a {kind}_id from 0 to {count - 1}")
    return values.astype(np.int64)


def choose_points(
    xy_m: NDArray[np.float64], points: ArrayLike | None, area: Area | None, split: str | None
) -> Ids:
    """The sorted ids that pass every filter. `xy_m` has a row for each point_id."""
    ids = (
        np.arange(len(xy_m)) if points is None else np.unique(check_ids("point", points, len(xy_m)))
    )
    if area is not None:
        if len(area) != 4 or not (area[0] <= area[2] and area[1] <= area[3]):
            raise PathskelError(f"area: {area} will not do; give (west, south, east, north) in m")
        ids = ids[((xy_m[ids] >= area[:2]) & (xy_m[ids] <= area[2:])).all(axis=1)]
    if split is not None:
        if split not in SPLITS:
            raise PathskelError(f"no split {split!r}; use one of {', '.join(SPLITS)}")
        ids = ids[split_at(*xy_m[ids].T) == split]
    return ids

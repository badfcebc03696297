"""Reading a solver's answer in tests."""

from dataclasses import fields

import numpy as np
import pyarrow.parquet as pq

PER_LINK = ("los", "truncated")


def letters_of(paths):
    return [bytes(row).rstrip(b"\0").decode() for row in paths.interactions]


def geometry_of(paths, point):
    """A link's paths as (letters, positions)."""
    return [
        (letters, positions_m[: len(letters)].astype(float))
        for letters, positions_m, index in zip(
            letters_of(paths), paths.positions_m, paths.point_index, strict=True
        )
        if index == point
    ]


def link_bytes(paths, point, *, limit=None):
    """All that is stored about a link, for exact comparison; with a limit, its first paths only."""
    rows = np.flatnonzero(paths.point_index == point)[:limit]
    skipped = ("point_index", "material_names", *PER_LINK)
    names = [field.name for field in fields(paths) if field.name not in skipped]
    stored = {name: getattr(paths, name)[rows].tobytes() for name in names}
    return stored if limit else stored | {name: getattr(paths, name)[point] for name in PER_LINK}


def coefficients_of(paths):
    """(P, 4) VV, VH, HV and HH, where the first letter is the point's."""
    gains_db, phases_rad = (
        np.column_stack([own, *(paths.extras[name.format(it)] for it in ("vh", "hv", "hh"))])
        for own, name in ((paths.gain_db, "gain_{}_db"), (paths.phase_rad, "phase_{}_rad"))
    )
    return 10 ** (gains_db.astype(float) / 20) * np.exp(1j * phases_rad)


def is_scattered(paths):
    return (paths.interactions == ord("S")).any(axis=1)


def link_powers(paths, kept=True):
    """(N, 4) The summed powers of each link's paths, or of those in a mask."""
    powers = np.abs(coefficients_of(paths).T) ** 2 * kept
    return np.column_stack([np.bincount(paths.point_index, it, len(paths.los)) for it in powers])


def positions_of(city, table):
    columns = pq.read_table(city.data("layout") / f"{table}.parquet", columns=["x_m", "y_m", "z_m"])
    return np.column_stack([column.to_numpy() for column in columns.columns])

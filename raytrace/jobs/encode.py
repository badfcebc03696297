"""A solver's arrays to the tables of a tile file, and those to the rows of a dataset.

A tile keeps its paths' interactions as rows of a third table, because Parquet writes flat
columns several times faster than lists.
"""

import json

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pathskel.dataset.schema import ABSORPTION_COLUMNS, LINKS, PATHS, POLARISATION_COLUMNS
from pathskel.raytrace.fields.types import TracedPaths
from pathskel.raytrace.jobs.columns import flags, numbers, offsets_of, strings, table_of, values_of

_PATH_NUMBERS = {
    "rank": np.int16,
    "gain_db": np.float32,
    "phase_rad": np.float32,
    "delay_s": np.float64,
    "aod_azimuth_deg": np.float32,
    "aod_zenith_deg": np.float32,
    "aoa_azimuth_deg": np.float32,
    "aoa_zenith_deg": np.float32,
}
_COORDINATES = ("interaction_x_m", "interaction_y_m", "interaction_z_m")


def encode(traced: TracedPaths) -> dict[str, pa.Table]:
    """The `links`, `paths` and `interactions` of one call to a solver."""
    slots = np.flatnonzero(traced.interactions)
    depths = np.bincount(slots // traced.interactions.shape[1], minlength=len(traced.rank))
    paths = {name: numbers(getattr(traced, name), kind) for name, kind in _PATH_NUMBERS.items()}
    paths["depth"] = numbers(depths, np.uint8)
    for name in traced.extras.dtype.names or ():
        paths[name] = numbers(traced.extras[name], np.float32)

    positions_m = np.take(traced.positions_m.reshape(-1, 3), slots, axis=0)
    interactions = {
        name: numbers(values_m, np.float32)
        for name, values_m in zip(_COORDINATES, positions_m.T, strict=True)
    }
    interactions["letter"] = numbers(traced.interactions.ravel()[slots], np.uint8)
    interactions["material"] = numbers(traced.materials.ravel()[slots], np.uint8)
    names = {"materials": json.dumps(traced.material_names)}
    return {
        "links": _links(traced),
        "paths": table_of(paths),
        "interactions": table_of(interactions).replace_schema_metadata(names),
    }


def decode(
    tables: dict[str, pa.Table], site_id: int, point_ids: NDArray[np.int32]
) -> tuple[pa.Table, pa.Table]:
    """What `encode` made, as rows of a dataset's `links` and `paths`."""
    links, paths, interactions = tables["links"], tables["paths"], tables["interactions"]
    links = links.drop_columns("truncated").append_column(
        "truncated", flags(values_of(links["truncated"]) > 0)
    )
    depths = values_of(paths["depth"])
    names = [name.encode() for name in json.loads(interactions.schema.metadata[b"materials"])]
    materials = strings(b"".join(names), [len(name) for name in names])
    lists = {name: interactions[name] for name in _COORDINATES}
    lists["interaction_materials"] = materials.take(interactions["material"])

    offsets = offsets_of(depths)
    for name, values in lists.items():
        paths = paths.append_column(name, pa.ListArray.from_arrays(offsets, _whole(values)))
    letters = values_of(interactions["letter"]).tobytes()
    paths = paths.append_column("interactions", strings(letters, depths))
    optional = (*POLARISATION_COLUMNS, *ABSORPTION_COLUMNS)
    schema = pa.schema([*PATHS, *(field for field in optional if field.name in paths.column_names)])
    return (
        _with_ids(links, LINKS, site_id, point_ids),
        _with_ids(paths, schema, site_id, np.repeat(point_ids, values_of(links["num_paths"]))),
    )


def _links(traced: TracedPaths) -> pa.Table:
    count = len(traced.los)
    num_paths = np.bincount(traced.point_index, minlength=count)
    gains = np.exp(traced.gain_db.astype(np.float64) * (np.log(10) / 10))
    total = np.bincount(traced.point_index, gains, minlength=count)
    reached = num_paths > 0
    return table_of(
        {
            "los": flags(traced.los),
            "num_paths": numbers(num_paths, np.int32),
            "total_gain_db": numbers(
                10 * np.log10(np.where(reached, total, 1)), np.float32, reached
            ),
            # As bytes, since `values_of` cannot read Arrow's packed booleans.
            "truncated": numbers(traced.truncated, np.uint8),
        }
    )


def _whole(column: pa.ChunkedArray) -> pa.Array:
    return column.combine_chunks() if column.num_chunks else pa.nulls(0, column.type)


def _with_ids(
    table: pa.Table, schema: pa.Schema, site_id: int, point_ids: NDArray[np.int32]
) -> pa.Table:
    table = table.append_column("site_id", numbers(np.full(len(point_ids), site_id), np.int32))
    table = table.append_column("point_id", numbers(point_ids, np.int32))
    return pa.Table.from_arrays([table[name] for name in schema.names], schema=schema)

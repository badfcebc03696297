"""CSV with a point's two coordinates in each row, as a city's register of trees has it."""

from pathlib import Path

import numpy as np
import shapely

from pathskel.pipeline.geometry.window import Bounds
from pathskel.pipeline.inputs.lists.csv_table import CsvTable, Row, degrees, read_table
from pathskel.pipeline.inputs.lists.text_file import TextFile
from pathskel.pipeline.inputs.maps.features import FormatError, NotAMapError
from pathskel.pipeline.inputs.maps.scan import Batch, Layer, batch_of_shapes, batched, scan


def point_table(file: Path) -> CsvTable:
    """A file's header and its columns of positions."""
    try:
        text = TextFile.at(file)
        is_projected = "northing" in (start := text.start.lower()) and "latitude" not in start
        return read_table(text, ("northing", "easting") if is_projected else None)
    except ValueError as error:
        raise NotAMapError(str(error)) from None


def read_point_csv(table: CsvTable, name: str, fallback_crs: str | None, bounds: Bounds) -> Layer:
    """The one layer of a table of points."""
    north, east = table.positions[0]
    width = table.width

    def batch(rows: list[Row]) -> Batch:
        if line := next((line for line, cells in rows if len(cells) > width), None):
            raise ValueError(
                f"line {line}: more cells than columns; put quotation marks round a cell that "
                "holds the separator"
            )
        xy = np.array(
            [(degrees(own[east], "EW", at), degrees(own[north], "NS", at)) for at, own in rows]
        )
        shapes = np.array(shapely.points(xy))
        shapes[~np.isfinite(xy).all(axis=1)] = None
        return batch_of_shapes(
            shapes, [], lambda chosen: (dict(zip(heads, rows[n][1], strict=False)) for n in chosen)
        )

    try:
        heads = _heads(table)
        rows = (row for row in table.rows() if row[1] != table.header)
        return scan(name, map(batch, batched(rows)), bounds, None, fallback_crs)
    except ValueError as error:
        raise FormatError(str(error)) from None


def _heads(table: CsvTable) -> list[str]:
    """The header, joined with the row of units if one follows it."""
    first = next(table.rows(with_units=True), None)
    if first is None or first == next(table.rows(), None):
        return table.header
    units = first[1]
    return [f"{head} {unit}".strip() for head, unit in zip(table.header, units, strict=False)]

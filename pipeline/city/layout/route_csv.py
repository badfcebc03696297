"""Positions from CSV, in the dialects that spreadsheets save."""

import csv
import io
import re
from itertools import groupby

import numpy as np

from pathskel.common.arrays import Floats

_DELIMITERS = "\t;,|"
_LATITUDE = {"lat", "latitude", "y"}
_LONGITUDE = {"lon", "lng", "long", "longitude", "x"}
_ROUTE = {"route", "routeid", "routename"}
_DEGREES = re.compile(r"([NSEW]?)([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)[°º]?([NSEW]?)")

Row = tuple[int, list[str]]  # line number and cells


def csv_lines(text: str) -> list[tuple[str | None, Floats]]:
    """(name, lat and lon) of each route. A `route` column separates several in one file.

    Without a header there must be just two columns, latitude first. Raises ValueError.
    """
    tables = [_rows(text, delimiter) for delimiter in _DELIMITERS]
    for rows in tables:
        for index, (_, cells) in enumerate(rows):
            lat, lon, route = (_column(cells, names) for names in (_LATITUDE, _LONGITUDE, _ROUTE))
            if lat is not None and lon is not None:
                return _routes(rows[index + 1 :], cells, lat, lon, route)
    for rows in tables:
        first = rows[0][1] if rows else []
        if len(first) == 2 and all(_DEGREES.fullmatch(_plain(cell)) for cell in first):
            return _routes(rows, first, 0, 1, None)
    raise ValueError("no latitude and longitude columns; head them `lat` and `lon`")


def _rows(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((reader.line_num, cells))
    except csv.Error:
        return []
    return rows


def _column(cells: list[str], names: set[str]) -> int | None:
    words = [re.sub(r"[(\[].*|deg(rees)?$|[^a-z]", "", cell.lower()) for cell in cells]
    # `lat` wins over `y`, which may be metres where a file has both.
    found = [index for index, word in enumerate(words) if word in names]
    return min(found, key=lambda index: len(words[index]) == 1, default=None)


def _routes(
    rows: list[Row], header: list[str], lat: int, lon: int, route: int | None
) -> list[tuple[str | None, Floats]]:
    positions = []
    name = None
    for line, cells in rows:
        if cells[0].startswith("# ") and len(cells) < len(header):  # a comment
            continue
        if len(cells) > len(header) and all(re.fullmatch(r"-?\d+", c) for c in cells[lat:][:2]):
            raise ValueError(
                f"line {line}: more cells than columns, as if commas were decimal marks too; "
                "separate the columns with semicolons, or write decimal points"
            )
        cells = cells + [""] * len(header)
        if route is not None:
            name = cells[route] or name  # a merged cell is saved in its first row only
        position = _degrees(cells[lat], "NS", line), _degrees(cells[lon], "EW", line)
        positions.append((name, position))
    return [
        (name, np.array([position for _, position in group]))
        for name, group in groupby(positions, key=lambda entry: entry[0])
    ]


def _plain(cell: str) -> str:
    return re.sub(r"\s", "", cell).upper().replace(",", ".").replace("−", "-").removeprefix("'")


def _degrees(cell: str, hemispheres: str, line: int) -> float:
    match = _DEGREES.fullmatch(_plain(cell))
    if not match or (side := match[1] + match[3]) not in ("", *hemispheres):
        what = "latitude" if hemispheres == "NS" else "longitude"
        raise ValueError(
            f"line {line}: {cell[:30]!r} is not a {what}; write decimal degrees such as 60.1699, "
            "or delete the row"
        )
    return -abs(float(match[2])) if side == hemispheres[1] else float(match[2])

"""Tracks from CSV: waypoints, a drive test's log, or SUMO's floating car data."""

import re
import sys
from array import array
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pathskel.common.arrays import Floats
from pathskel.pipeline.inputs.lists.csv_table import (
    CsvTable,
    Pair,
    degrees,
    find_columns,
    may_be_travellers,
    read_table,
    words,
)
from pathskel.pipeline.inputs.lists.route_log import (
    Columns,
    log_times_s,
    log_tracks,
    route_ids,
    useful_heads,
)
from pathskel.pipeline.inputs.lists.text_file import LINES_PER_REPORT, TextFile
from pathskel.pipeline.inputs.lists.track import IN_METRES, SUMO_IN_METRES, Choices, Track, has_fix

MAX_LINES = 5_000_000
_SUMO_KINDS = ("vehicle", "person", "container")
_TOTALS = re.compile(r"(grand |sub)?totals?:?|sum|average|mean", re.IGNORECASE)


def csv_tracks(
    file: TextFile, choices: Choices, notes: list[str], reached: Callable[[int], None]
) -> list[Track]:
    """Each run or vehicle of a table. `reached` is told the line now read. Raises ValueError."""
    if file.line_count > MAX_LINES:
        raise ValueError(
            f"{file.line_count:,} lines are over the limit of {MAX_LINES:,}; keep only the rows "
            "near the window"
        )
    table = read_table(file, choices.lat_lon_columns)
    header, pairs = table.header, table.positions
    kinds = {  # SUMO's pair of position columns for each of its id columns
        header[index]: pair
        for pair in pairs
        for kind in _SUMO_KINDS
        if words(header[pair[1]]) == [kind, "x"]
        for index in find_columns(header, [f"{kind} id"])
    }
    if not kinds and not choices.lat_lon_columns:
        pairs = [p for p in pairs if may_be_travellers(header[p[0]])]
        if not pairs:
            raise _which_columns(table, "may not be a traveller's position")
    log, positions, columns = _read(table, pairs, [*useful_heads(header, choices), *kinds], reached)
    if kinds and choices.route_columns is None:
        times_s = log_times_s(columns, choices, len(log.places), notes)
        log = replace(log, times_s=times_s, if_misplaced=SUMO_IN_METRES)
        return _sumo_tracks(log, {k: positions[pair] for k, pair in kinds.items()}, columns)

    moving = [pair for pair in pairs if _moves(positions[pair])] if len(pairs) > 1 else pairs
    if len(moving) != 1:
        raise _which_columns(table, "could each be the traveller's position")
    lat, lon = (header[index] for index in moving[0])
    if len(table.positions) > 1:
        notes.append(f"of several positions in each row, `{lat}` and `{lon}` are used.")
    in_metres = f"{IN_METRES} (in SUMO, with --fcd-output.geo)" if "x" in words(lon) else None
    log = replace(log, lat_lon=positions[moving[0]], if_misplaced=in_metres)
    return log_tracks(log, columns, choices, notes)


def _read(
    table: CsvTable, pairs: list[Pair], heads: list[str], reached: Callable[[int], None]
) -> tuple[Track, dict[Pair, Floats], Columns]:
    """The rows as a track of the first pair's positions; each pair's positions; and the columns."""
    numbers = {pair: array("d") for pair in pairs}
    texts: dict[int, list[str]] = {table.header.index(head): [] for head in heads}
    lines, restarts = array("q"), []
    for line, cells in table.rows():
        if cells == table.header:  # files were joined end to end
            restarts.append(len(lines))
            continue
        if _TOTALS.fullmatch(cells[0]) and "route" not in words(table.header[0]):
            raise ValueError(f"line {line}: a row of totals is not a position; delete it")
        for (lat, lon), values in numbers.items():
            values.append(degrees(cells[lat], "NS", line))
            values.append(degrees(cells[lon], "EW", line))
        for index, column in texts.items():
            column.append(sys.intern(cells[index]))
        lines.append(line)
        if not line % LINES_PER_REPORT:
            reached(line)
    positions = {pair: np.array(values).reshape(-1, 2) for pair, values in numbers.items()}
    resumed = np.isin(np.arange(len(lines)), restarts)
    log = Track(None, positions[pairs[0]], np.full(len(lines), np.nan), np.array(lines), resumed)
    return log, positions, {table.header[index]: column for index, column in texts.items()}


def _moves(lat_lon: Floats) -> bool:
    return bool(np.diff(lat_lon[has_fix(lat_lon)], axis=0).any())


def _which_columns(table: CsvTable, doubt: str) -> ValueError:
    pairs = " and ".join(f"`{table.header[a]}`, `{table.header[o]}`" for a, o in table.positions)
    return ValueError(f"{pairs} {doubt}; name the right ones with lat_column and lon_column")


def _sumo_tracks(log: Track, positions: dict[str, Floats], columns: Columns) -> list[Track]:
    """Each kind of traveller has columns of its own, and an empty time step has a row too."""
    tracks = []
    for head, lat_lon in positions.items():
        cells = np.array(columns[head], object)
        present = (cells != "") | np.isfinite(lat_lon).any(axis=1)
        routes, names = route_ids(cells[present].tolist())
        own = replace(log, lat_lon=lat_lon).rows(present).split(routes)
        tracks += [replace(track, name=name) for track, name in zip(own, names, strict=True)]
    return tracks

"""A drive-test log as samples: a position, a power, a cell and a device for each row."""

import math
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from pathskel.common.arrays import Floats
from pathskel.common.errors import ArgumentError
from pathskel.common.wording import label, some
from pathskel.pipeline.inputs.lists.columns import (
    candidates,
    has_other_unit,
    likely,
    only_column,
    same_technology,
    transmitter_columns,
)
from pathskel.pipeline.inputs.lists.csv_table import is_missing, may_be_travellers, number, words
from pathskel.pipeline.inputs.lists.point_table import (
    Heads,
    PointTable,
    read_point_table,
    table_of_frame,
)
from pathskel.pipeline.inputs.lists.track import has_fix

# From the thermal noise in one hertz to near a milliwatt. For no reading, loggers write 0, -1,
# -200, -999 or the largest integer.
_READINGS_DBM = (-174.0, -1.0)
_DBM = re.compile(r"(?<=\d)\s*dbm$", re.IGNORECASE)


@dataclass(frozen=True)
class Log:
    """A log's rows, and what to tell the user of how they were read.

    `samples` has `lat`, `lon`, `power_dbm`, `cell` and `device`, with NaN for a missing value.
    Where the log has no column of cells or of devices, that name is "" throughout.
    """

    samples: pd.DataFrame
    cell_head: str | None
    notes: list[str]


def read_log(
    source: Path | pd.DataFrame,
    named: Mapping[str, str | None],
    *,
    crs: str | None,
    layer: str | None,
    known_cells: Collection[str],
) -> Log:
    """Read a file or a table. Raises OSError, or ValueError with a cause and a remedy.

    Args:
        source: The log.
        named: The user's heads, by the keys of `columns.KEYS`. None stands for no such column.
        crs: The user's, for positions that are not in degrees.
        layer: The user's, for a file with several.
        known_cells: The `name_key` of each cell that has a site. Of several columns that name
            cells, the one that holds these is taken.
    """
    notes: list[str] = []
    table = _table(source, named, layer, notes)
    lat_lon = table.lat_lon(table.reference_system(crs))
    lat_lon[~has_fix(lat_lon)] = np.nan
    for row in table.rows:
        table.check_width(row)

    used = _used_columns(table, named, known_cells, notes)
    samples = pd.DataFrame(lat_lon, columns=["lat", "lon"]).assign(
        power_dbm=_powers_dbm(table, used["power"], notes),
        **{key: _names(table, used[key]) if key in used else "" for key in ("cell", "device")},
    )
    read = ", ".join(f"the {quantity} from {table.header[at]!r}" for quantity, at in used.items())
    notes.insert(0, f"Read positions from {table.source}, {read}.")
    notes += _doubts(table, used, named, samples)
    return Log(samples, table.header[used["cell"]] if "cell" in used else None, notes)


def name_key(name: object) -> str:
    """What the spellings of one name have in common: `Pixel` and `pixel`, or 7, `007` and `7.0`."""
    text = unicodedata.normalize("NFKC", label(str(name)) or "").casefold().strip("'.")
    if re.fullmatch(r"\d{1,3}([,. ]\d{3})+", text) and not re.fullmatch(r"\d+\.000", text):
        text = re.sub(r"\D", "", text)  # a spreadsheet's thousands
    whole = re.fullmatch(r"0*(\d+)([.,]0+)?", text)
    return whole[1] if whole else text


def _table(
    source: Path | pd.DataFrame,
    named: Mapping[str, str | None],
    layer: str | None,
    notes: list[str],
) -> PointTable:
    lat, lon = named.get("lat"), named.get("lon")
    heads = (lat, lon) if lat and lon else None
    if isinstance(source, Path):
        table = read_point_table(source, layer, heads, notes, _receivers)
    elif source.empty:
        raise ValueError("the table is empty; add the samples")
    elif found := table_of_frame(source.reset_index(drop=True), heads, _receivers):
        table = found
    else:
        raise ValueError("no latitude and longitude columns; head them `lat` and `lon`")
    if table.heads and not heads:
        _receivers([table.heads])  # a lone position may be a mast's too
    return table


def _receivers(pairs: list[Heads]) -> Heads:
    """The one position that may be the receiver's."""
    if len(own := list(filter(_may_be_receivers, pairs))) == 1:
        return own[0]
    heads = " and ".join(repr(lat) for lat, _ in own or pairs)
    doubt = "could each be" if own else "may not be"
    raise ArgumentError(
        "columns",
        f"{heads} {doubt} the receiver's position; name that, as in lat=HEAD and lon=HEAD",
    )


def _may_be_receivers(heads: Heads) -> bool:
    return may_be_travellers(heads[0]) and not {"tx", "transmitter"} & set(words(heads[0]))


def _used_columns(
    table: PointTable,
    named: Mapping[str, str | None],
    known_cells: Collection[str],
    notes: list[str],
) -> dict[str, int]:
    """The column of the power, and those of the cell and the device if there are any."""
    header = table.header

    def filled(quantity: str, like: str = "") -> list[list[int]]:
        groups = candidates(header, quantity, named)
        kept = [
            [at for at in it if not all(map(is_missing, set(_cells(table, at))))] for it in groups
        ]
        if quantity not in named:
            kept = [[at for at in it if same_technology(header[at], like)] for it in kept]
        elif kept == [[]]:
            raise ArgumentError("columns", f"{named[quantity]!r} is empty; name another {quantity}")
        return [group for group in kept if group]

    if not (powers := filled("power")):
        raise ArgumentError(
            "columns",
            "no column has the received power; name the one that holds it in dBm, as in "
            f"power=HEAD (there: {', '.join(header)[:300]})",
        )
    used = {"power": only_column(header, "power", powers[0])}
    if cells := filled("cell", like=header[used["power"]]):
        holding = [
            at
            for at in chain(*cells)
            if any(name_key(cell) in known_cells for cell in set(_cells(table, at)))
        ]
        used["cell"] = only_column(header, "cell", holding or cells[0])
        if used["cell"] not in cells[0]:
            notes.append(f"Passed over {header[cells[0][0]]!r}, as none of its cells has a site.")
    if devices := filled("device"):
        used["device"] = only_column(header, "device", devices[0])
    return used


def _cells(table: PointTable, column: int) -> list[str]:
    return [cells[column] for _, cells in table.rows]


def _names(table: PointTable, column: int) -> "pd.Series[str]":
    """Each row's name, as it is first spelt."""
    cells = _cells(table, column)
    spellings: dict[str, str | None] = {}
    names = {
        cell: None if is_missing(cell) else spellings.setdefault(name_key(cell), label(cell))
        for cell in dict.fromkeys(cells)
    }
    return pd.Series([names[cell] for cell in cells], dtype=object)


def _powers_dbm(table: PointTable, column: int, notes: list[str]) -> Floats:
    head, cells = table.header[column], _cells(table, column)
    values: dict[str, float] = {}
    for (at, _), cell in zip(table.rows, cells, strict=True):
        if cell not in values:
            try:
                values[cell] = number(_DBM.sub("", cell.strip()))
            except ValueError:
                raise ValueError(
                    f"{table.unit} {at}: {head!r}: {cell[:30]!r} is not a power; write one in dBm "
                    "such as -95.5, the receiver's floor for a weaker one, or else nothing"
                ) from None
    low_dbm, high_dbm = _READINGS_DBM
    odd = [f"{it:g}" for it in dict.fromkeys(values.values()) if it <= low_dbm or it >= high_dbm]
    powers_dbm = np.array([values[cell] for cell in cells])
    plausible = (low_dbm < powers_dbm) & (powers_dbm < high_dbm)
    # A mark for no reading may fill most rows, but it is one value or two, and readings are many.
    if has_other_unit(head) or len(odd) >= len(np.unique(powers_dbm[plausible])):
        raise ValueError(
            f"{head!r} does not hold received powers in dBm, which lie from {low_dbm:g} to "
            f"{high_dbm:g}; convert its values {some(odd or cells)}, or name another column"
        )
    if odd:
        notes.append(
            f"Powers not between {low_dbm:g} and {high_dbm:g} dBm are no readings {some(odd)}."
        )
    return np.where(plausible, powers_dbm, math.nan)


def _doubts(
    table: PointTable, used: Mapping[str, int], named: Collection[str], samples: pd.DataFrame
) -> Sequence[str]:
    notes = []
    for quantity in ("power", "cell", "device"):
        others = [at for at in likely(table.header, quantity) if at not in used.values()]
        # Beside the chosen column of cells or devices, a log has many that describe them.
        if others and quantity not in named and (quantity == "power" or quantity not in used):
            heads = some([repr(table.header[at]) for at in others])
            notes.append(f"Did not use other columns that may hold the {quantity} {heads}.")
    heard = samples["power_dbm"].notna()
    varying = [
        repr(table.header[at])
        for at in transmitter_columns(table.header)
        if same_technology(table.header[at], table.header[used["power"]])
        and (_names(table, at)[heard].groupby(samples["cell"]).nunique() > 1).any()
    ]
    if varying:
        notes.append(
            f"Warning: a cell may be several transmitters, as its samples differ {some(varying)}; "
            "name a column that tells them apart, or keep the rows of one."
        )
    return notes

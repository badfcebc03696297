"""Tables of positions from CSV, in the dialects that spreadsheets and loggers save.

Every fault is a ValueError that gives the cause and the remedy. The caller adds the file's name.
"""

import csv
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

from pathskel.pipeline.inputs.lists.text_file import TextFile

Row = tuple[int, list[str]]  # line number and cells
Pair = tuple[int, int]  # the columns of a latitude and of its longitude

_DELIMITERS = "\t;,| "
_HEADER_WITHIN_LINES = 200
# `lat` wins over `y`, which may be metres where a file has both.
_AXES = (
    (
        "latitudine|latitude|latitud|breitengrad|lat|纬度",
        "longitudine|longitude|longitud|längengrad|long|lng|lon|经度",
    ),
    (r"\by\b|\by(?=coord)", r"\bx\b|\bx(?=coord)"),
)
# A serving cell's position changes at each handover, and an error estimate with every row.
_NOT_THE_TRAVELLER = re.compile(
    r"cell|site|serving|tower|mast|station|gateway|sector|[eg] ?node|error|accuracy|sigma|delta"
    r"|\b(bs|bts|[eg] ?nb|ap|gw|err|acc|std|sd|home|start|end|origin|dest)\b"
)
_DEGREE_UNITS = {"deg", "degree", "degrees", "decimal", "dd", "wgs", "84"}
_COMPASS = {"n", "s", "e", "w", "north", "east"}
_MISSING = re.compile(r"|-+|\?|#?N[/.]?A\.?|[+-]?(NAN|INF|INFINITY)|NULL|NONE|NIL|NOFIX|#.*[!?]")
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)"
_DEGREES = re.compile(
    rf"([NSEW]?)([+-]?)(?:({_DECIMAL}(?:E[+-]?\d+)?)[°O]?"
    rf"|(\d+)[°O](?:({_DECIMAL})'?|(\d+)'({_DECIMAL})(?:\"|'')?))([NSEW]?)"
)
_SPACED_SIXTIETHS = re.compile(r"(?<![\d.,])(\d{1,3})[- ](\d\d?)[- ](?=\d\d?(?!\d))")  # 60-10-02.3
_TYPOGRAPHY = str.maketrans(",−–\u2032\u2019”", ".--''\"")


@dataclass(frozen=True)
class CsvTable:
    """A table's header, its pairs of position columns (one or more), and a stream of its rows."""

    file: TextFile
    delimiter: str
    header: list[str]
    header_line: int
    positions: list[Pair]

    @property
    def width(self) -> int:
        """How many columns there are, with any at the end that have no head."""
        with self.file.open() as stream:
            line = next(islice(stream, max(self.header_line - 1, 0), None)).rstrip("\n")
        return len(self.header) + len(line) - len(line.rstrip(self.delimiter))

    def rows(self, *, with_units: bool = False) -> Iterator[Row]:
        """The rows of data, each at least as long as the header; if asked, a row of units too."""
        width, (lat, lon) = len(self.header), self.positions[0]
        with self.file.open() as stream:
            for line, cells in _records(stream, self.delimiter, width):
                is_remark = len(cells) < width and cells[0].startswith(("# ", "```"))
                if line <= self.header_line or is_remark:
                    continue
                if len(cells) > width and all(re.fullmatch(r"-?\d+", c) for c in cells[lat:][:2]):
                    raise ValueError(
                        f"line {line}: more cells than columns, as if commas were decimal marks "
                        "too; separate the columns with semicolons, or write decimal points"
                    )
                cells += [""] * (width - len(cells))
                if (
                    with_units
                    or line > self.header_line + 1
                    or not _are_units(cells[lat], cells[lon])
                ):
                    yield line, cells


def read_table(file: TextFile, named: tuple[str, str] | None = None) -> CsvTable:
    """Find the delimiter and the header, which is the row that names a latitude and a longitude.

    Without a header there must be just two columns, latitude first.

    Args:
        file: The CSV file.
        named: The heads of the latitude and longitude columns, if the user gave them.
    """
    with file.open() as stream:
        start = list(islice(stream, _HEADER_WITHIN_LINES))
    readings = {}
    for delimiter in _DELIMITERS:
        try:
            readings[delimiter] = rows = list(_records(start, delimiter))
        except ValueError:
            continue
        heads = [
            (index, CsvTable(file, delimiter, cells, line, pairs))
            for index, (line, cells) in enumerate(rows)
            if (pairs := position_columns(cells, named))
        ]
        # Details above the table may name a position too, such as the transmitter's.
        for (index, table), (following, other) in pairwise(heads):
            if following > index + 2 or other.header == table.header:
                return table
        if heads:
            return heads[-1][1]
    if named:
        raise ValueError(f"no row has the heads {named[0]!r} and {named[1]!r}; correct the names")
    for delimiter, rows in readings.items():
        first = rows[0][1] if rows else []
        if len(first) == 2 and all(_DEGREES.fullmatch(_plain(cell)) for cell in first):
            return CsvTable(file, delimiter, ["lat", "lon"], 0, [(0, 1)])
    raise ValueError("no latitude and longitude columns; head them `lat` and `lon`")


def words(head: str) -> list[str]:
    """A column's head in lower-case words: `RxLat_1 (deg)` gives rx, lat, 1 and deg."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", head))
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def bare(head: str) -> str:
    """A head without its case, spaces, punctuation and bracketed unit."""
    return "".join(words(re.sub(r"[(\[].*", "", head)))


def find_columns(header: Sequence[str], names: Collection[str]) -> list[int]:
    """The columns with one of these names, whatever their case, punctuation and bracketed unit."""
    wanted = {"".join(words(name)) for name in names}
    return [
        index for index, head in enumerate(header) if wanted & {"".join(words(head)), bare(head)}
    ]


def named_column(header: Sequence[str], name: str, key: str) -> int:
    """The column that the user names under the key `key`."""
    if not (found := [header.index(name)] if name in header else find_columns(header, [name])):
        raise ValueError(f"no column {name!r}; set `{key}` to one of {', '.join(header)[:300]}")
    return found[0]


def position_columns(header: Sequence[str], named: tuple[str, str] | None = None) -> list[Pair]:
    """Each latitude column with the longitude column that has the same prefix and suffix."""
    if named:
        if not all(find_columns(header, [name]) for name in named):
            return []
        return [(named_column(header, named[0], "lat"), named_column(header, named[1], "lon"))]
    heads = [
        " ".join(word for word in words(head) if word not in _DEGREE_UNITS | _COMPASS)
        for head in header
    ]
    for axes in _AXES:
        alike: dict[str, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for index, head in enumerate(heads):
            for axis, pattern in enumerate(axes):
                for match in re.finditer(pattern, head):
                    rest = f"{head[: match.start()]}*{head[match.end() :]}".replace(" ", "")
                    alike[rest][axis].append(index)
        if pairs := [pair for both in alike.values() for pair in zip(*both, strict=False)]:
            return sorted(pairs)
    return []


def may_be_travellers(head: str) -> bool:
    """Whether a position's column may be that of who made a log, and not of a mast or the like."""
    return not _NOT_THE_TRAVELLER.search(" ".join(words(head)))


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, `N/A` or the like."""
    return bool(_MISSING.fullmatch(_plain(cell)))


def number(cell: str) -> float:
    """A cell's number, with a decimal point or comma. NaN if it is empty, `N/A` or the like."""
    if _MISSING.fullmatch(plain := _plain(cell)):
        return math.nan
    if not re.fullmatch(rf"[+-]?{_DECIMAL}(E[+-]?\d+)?", plain):
        raise ValueError(f"{cell[:30]!r} is not a number; write one such as 12.5")
    return float(plain)


def degrees(cell: str, hemispheres: str, line: int) -> float:
    """A latitude (`hemispheres` is "NS") or a longitude ("EW"). NaN where `number` gives it."""
    try:
        return value if math.isfinite(value := float(cell.replace(",", "."))) else math.nan
    except ValueError:
        plain = _plain(_SPACED_SIXTIETHS.sub(r"\1°\2'", cell))
    if _MISSING.fullmatch(plain):
        return math.nan
    if match := _DEGREES.fullmatch(plain):
        before, sign, decimal, whole, decimal_minutes, minutes, seconds, after = match.groups("")
        sixtieths = float(decimal_minutes or minutes or 0), float(seconds or 0)
        if before + after in ("", *hemispheres) and max(sixtieths) <= 60:
            value = float(decimal or whole) + sixtieths[0] / 60 + sixtieths[1] / 3600
            return -value if sign == "-" or before + after == hemispheres[1] else value
    what = "latitude" if hemispheres == "NS" else "longitude"
    raise ValueError(
        f"line {line}: {cell[:30]!r} is not a {what}; write decimal degrees such as 60.1699, "
        "or delete the row"
    )


def _plain(cell: str) -> str:
    plain = unicodedata.normalize("NFKC", cell).upper().translate(_TYPOGRAPHY)
    return re.sub(r"\s", "", plain).removeprefix("'")


def _are_units(*cells: str) -> bool:
    return all(cell and set(words(cell)) <= _DEGREE_UNITS | _COMPASS for cell in cells)


def _records(lines: Iterable[str], delimiter: str, width: int = 0) -> Iterator[Row]:
    """The rows that are not empty. With a table's `width`, a quote may not swallow whole rows."""
    cleaned = (line.replace("\0", "").replace("\x1a", "") for line in lines)
    reader = csv.reader(cleaned, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            if width and reader.line_num > line:
                quoted = [part for cell in raw for part in cell.split("\n")[1:]]
                if any(part.count(delimiter) >= width - 1 for part in quoted):
                    raise csv.Error
            cells = list(map(str.strip, raw))
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(f"line {line}: a quotation mark is not closed; close it") from None

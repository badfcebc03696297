"""A user's table: its text, its header, its rows and the numbers in its cells.

Rows come as frames of text, with "" for an empty cell. A frame's index is each row's place in the
file, and the index's name says what is counted, such as `line`. Every fault is a ValueError that
gives the cause and the remedy. The caller adds the file's name.
"""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing
from itertools import chain, islice, pairwise, repeat
from pathlib import Path
from typing import NamedTuple, TextIO

import charset_normalizer
import numpy as np
import pandas as pd

from pathskel.common.arrays import Floats
from pathskel.pipeline.inputs.files import reading

METRES_PER = {"m": 1.0, "ft": 0.3048}

_ENCODINGS = ["utf_8", "utf_16", "cp1252"]
_BLOCK_BYTES = 1 << 20
_DELIMITERS = "\t;,| "
_HEADER_WITHIN_ROWS = 200
_BATCH_ROWS = 20_000
_LONGEST_CELL = 1 << 28  # a shape as WKT
_UNIT_CELL = re.compile(
    r"[(\[]?(°|deg(rees?)?|m|met(er|re)s?|ft|feet|dB\w*)\.? ?"
    r"\(?([NE]|WGS ?84|A[GMS]+L|above [a-z ]+|true)?[)\]]?",
    re.IGNORECASE,
)
_MISSING = re.compile(
    r"|-+|\?|#?N[/.]?A\.?|[+-]?(NAN|INF|INFINITY)|NULL|\\N|NONE|NIL|NOFIX|#.*[!?]"
)
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)"
_NUMBER = re.compile(r"([+-]?(?:\d[\d.,]*|[.,]\d+)(?:E[+-]?\d+)?)(\D*)")
_THOUSANDS = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{point}]\d*)?")
    for mark, point in (",.", ".,")
}
_LENGTH_SUFFIXES = dict.fromkeys(("M", "METER", "METERS", "METRE", "METRES"), METRES_PER["m"])
_LENGTH_SUFFIXES |= dict.fromkeys(("FT", "FEET", "'"), METRES_PER["ft"])
_HIGHEST = 3300  # in feet, and so in metres too, of anything that stands on the ground
_DEGREES = re.compile(
    rf"([NSEW]?)([+-]?)(?:({_DECIMAL}(?:E[+-]?\d+)?)[°O]?"
    rf"|(\d+)[°O](?:({_DECIMAL})'?|(\d+)'({_DECIMAL})(?:\"|'')?))([NSEW]?)"
)
_SPACED_SIXTIETHS = re.compile(r"(?<![\d.,])(\d{1,3})[- ](\d\d?)[- ](?=\d\d?(?!\d))")  # 60-10-02.3
_TYPOGRAPHY = str.maketrans("−–\u2032\u2019”", "--''\"")

Row = tuple[int, list[str]]  # its place in the file, and its cells


class Wanted(NamedTuple):
    """What a table is known by, below any title.

    Attributes:
        is_header: Whether a row has the heads that are needed.
        value_at: For a table without such a row, which cell of a row holds a needed value, if any.
        remedy: The error if no row passes either test.
    """

    is_header: Callable[[list[str]], bool]
    value_at: Callable[[list[str]], int | None]
    remedy: str


class NoTableError(ValueError):
    """The file is not text, or no row of it starts the table that is wanted."""


def open_text(file: Path) -> TextIO:
    """The text of an unpacked file, with each line end as a newline."""
    # Given more than a byte to judge as prose, it may put Windows-1252 before UTF-8 that is valid.
    match = charset_normalizer.from_path(
        file, steps=1, chunk_size=1, cp_isolation=_ENCODINGS, preemptive_behaviour=False
    ).best()
    if match is None:
        raise NoTableError("not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")
    return file.open(encoding=match.encoding)


def text_lines(file: Path) -> Generator[str]:
    """The lines of an unpacked file, with a progress bar if it is long."""
    size, done = file.stat().st_size, 0
    with (
        open_text(file) as text,
        reading(f"Reading {file.name}, kB", size // 1000, size_bytes=size) as advance,
    ):
        while lines := text.readlines(_BLOCK_BYTES):
            for line in lines:  # loggers pad their files, and joined files keep their marks
                yield line.replace("\0", "").replace("\x1a", "").removeprefix("\ufeff")
            advance(text.buffer.tell() // 1000 - done)
            done = text.buffer.tell() // 1000


def read_csv(file: Path, wanted: Wanted) -> Iterator[pd.DataFrame]:
    """The rows of an unpacked CSV file in one batch or more, so that any size takes little memory.

    The `attrs` of each have the `title` above the header, and under `restarts` the rows so far that
    follow a repeat of the header.
    """
    csv.field_size_limit(_LONGEST_CELL)
    with closing(text_lines(file)) as lines:
        top = list(islice(lines, _HEADER_WITHIN_ROWS))
        readings = {delimiter: list(_records(top, delimiter)) for delimiter in _DELIMITERS}
        delimiter, (start, heads) = _find_header(readings, wanted)
        # NumPy writes its header as a comment.
        heads[:1] = [] if heads[0] + delimiter == "# " else [heads[0].removeprefix("# ")]
        rows = _records(chain(top, lines), delimiter, len(heads))
        yield from _batches((start, heads), rows, "line", may_be_short=delimiter != " ")


def read_sheet(rows: Iterable[Row], wanted: Wanted) -> Iterator[pd.DataFrame]:
    """The same from the rows of a sheet, its first row among them."""
    filled = (row for row in rows if any(row[1]))
    top = list(islice(filled, _HEADER_WITHIN_ROWS))
    yield from _batches(_find_header({"": top}, wanted)[1], chain(top, filled), "row")


def as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame of any values as one of text, with every digit of its numbers."""

    def text(cell: object) -> str:
        return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()

    frame = frame.set_axis(_distinct(map(str, frame.columns)), axis="columns")
    return frame.astype(object).where(frame.notna(), "").map(text)


def _distinct(written: Iterable[str]) -> list[str]:
    """A column's number, from 1, stands for a missing head, and follows a repeated one."""
    heads: dict[str, None] = {}
    for number, head in enumerate(written, 1):
        head = head or str(number)
        heads[f"{head} #{number}" if head in heads else head] = None
    return list(heads)


def _records(lines: Iterable[str], delimiter: str, width: int = 0) -> Iterator[Row]:
    """The rows that are not empty. With a table's `width`, a quote may not swallow whole rows."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if width and reader.line_num > line:
                quoted = (part for cell in cells for part in cell.split("\n")[1:])
                if any(part.count(delimiter) >= max(width - 1, 1) for part in quoted):
                    raise csv.Error
            if any(cells := list(map(str.strip, cells))):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(f"line {line}: a quotation mark is not closed; close it") from None


def _find_header(readings: Mapping[str, list[Row]], wanted: Wanted) -> tuple[str, Row]:
    """The delimiter and the header, from the rows under each delimiter.

    If no row has the wanted heads, it is the row of words above the first wanted value. If there is
    none, it is a row of empty heads.
    """
    for delimiter, rows in readings.items():
        found = [at for at, (_, cells) in enumerate(rows) if wanted.is_header(cells)]
        # A detail above the table, such as the transmitter's position, has one row or none.
        for at, following in pairwise([*found, len(rows) + 2]):
            if following > at + 2 or rows[following][1] == rows[at][1]:
                return delimiter, rows[at]
    starts = [
        (delimiter, rows[: at + 1], column)
        for delimiter, rows in readings.items()
        for at, (_, cells) in enumerate(rows)
        if (column := wanted.value_at(cells)) is not None
    ]
    if not starts:
        raise NoTableError(wanted.remedy)
    delimiter, (*above, (first, cells)), column = max(
        starts, key=lambda start: (-start[1][-1][0], len(start[1][-1][1]))
    )
    for row in reversed(above):  # past the rows that lack the value, and one of units
        head = "".join(row[1][column : column + 1])
        if len(row[1]) < len(cells) and not head:
            break
        if not (is_missing(head) or _are_units(row[1]) or re.search(r"\d[.,]\d|EMPTY$", head)):
            if len(row[1]) >= min(len(cells), 2):
                return delimiter, row
            break
        first = row[0]
    return delimiter, (first - 1, [""] * len(cells))


def _are_units(cells: list[str]) -> bool:
    has_number = any(re.search(r"^\d|\d[\d.,]", cell.replace("84", "")) for cell in cells)
    return any(map(_UNIT_CELL.fullmatch, cells)) and not has_number


def _batches(
    header: Row, rows: Iterator[Row], counted: str, *, may_be_short: bool = True
) -> Iterator[pd.DataFrame]:
    """The rows below a header. A row of units joins the heads."""
    start, written = header
    title: list[str] = []
    first: list[Row] = []
    for row in rows:
        if row[0] > start:
            first.append(row)
            break
        title += row[1] if row[0] < start else []
    units = first.pop()[1] if first and any(written) and _are_units(first[0][1]) else []
    with_units = zip(written, chain(units, repeat("")), strict=False)
    heads = _distinct(f"{head} ({unit})" if unit else head for head, unit in with_units)
    batch: dict[int, list[str]] = {}
    restarts: list[int] = []

    def frame() -> pd.DataFrame:
        places = pd.Index(list(batch), dtype=np.int64, name=counted)
        made = pd.DataFrame(list(batch.values()), places, heads, dtype=object)
        made.attrs = {"title": " ".join(title), "restarts": restarts}
        return made

    for place, cells in chain(first, rows):
        if cells in (written, units):  # files were joined end to end
            restarts.append(place + 1)
        elif cells[0].startswith(("# ", "```")) and len(cells) != len(heads):
            continue
        elif any(cells[len(heads) :]):
            raise ValueError(
                f"{counted} {place}: more cells than columns; put quotation marks round a cell "
                "that holds the separator, such as a number with a decimal comma"
            )
        elif not may_be_short and 2 < sum(map(bool, cells)) < sum(map(bool, written)):
            raise ValueError(
                f"{counted} {place}: fewer cells than columns, and spaces do not show which is "
                "empty; write N/A there, or separate the cells with commas"
            )
        else:
            if len(batch) == _BATCH_ROWS:
                yield frame()
                batch = {}
            batch[place] = cells[: len(heads)] + [""] * (len(heads) - len(cells))
    yield frame()


def place_of(column: "pd.Series[str]", cell: str) -> str:
    """Where a cell first occurs, to begin an error: `line 2: 'height'`."""
    return f"{column.index.name} {column.index[column == cell][0]}: {column.name!r}"


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, `N/A` or the like."""
    return bool(_MISSING.fullmatch(_plain(cell)))


def _plain(cell: str) -> str:
    plain = unicodedata.normalize("NFKC", cell).upper().translate(_TYPOGRAPHY)
    return "".join(plain.split()).removeprefix("'")


def numbers(
    column: "pd.Series[str]",
    suffixes: Mapping[str, float] | None = None,
    *,
    most: float = math.inf,
    strict: bool = True,
) -> Floats:
    """A column's numbers, with decimal points or commas. NaN for `N/A` and the like.

    Args:
        column: Cells of text.
        suffixes: The factor for each unit, in capitals, that may follow a number, and "" for none.
        most: No value is larger, which may show that the comma of `12,500` is a decimal one.
        strict: Whether a cell that is no number is an error, and not NaN. One that could be either
            of two numbers always is.
    """
    factors = {"": 1.0, **(suffixes or {})}
    which, cells = pd.factorize(column)
    matches = [_NUMBER.fullmatch(_plain(cell)) for cell in cells]
    points = _decimal_marks({match[1] for match in matches if match}, most)
    values = np.full(len(cells), math.nan)
    for at, (cell, match) in enumerate(zip(cells, matches, strict=True)):
        digits, suffix = match.groups() if match else ("", "")
        for mark, point in (",.", ".,"):
            if not _THOUSANDS[mark].fullmatch(digits):
                continue
            if point in digits or digits.count(mark) > 1 or (mark, points) == (",", {"."}):
                digits = digits.replace(mark, "")
            elif points != {mark} and (mark == "," or points == {","}):
                raise ValueError(
                    f"{place_of(column, cell)}: {cell!r} could be {digits.replace(mark, '')} or "
                    f"{float(digits.replace(mark, '.')):g}; write it as one of these"
                )
            break
        try:
            values[at] = float(digits.replace(",", ".")) * factors[suffix.rstrip(".")]
        except (KeyError, ValueError):
            if strict and not is_missing(cell):
                raise ValueError(
                    f"{place_of(column, cell)}: {cell[:30]!r} is not a number; write one such as "
                    "12.5, or leave the cell empty"
                ) from None
    return np.asarray(values[which])


def _decimal_marks(written: set[str], most: float) -> set[str]:
    """The marks that cannot part thousands in some of a column's numbers."""
    marks = set()
    for digits in written:
        for mark in {",", "."}.intersection(digits):
            is_grouped = _THOUSANDS[mark].fullmatch(digits)
            if not is_grouped or float(re.sub("[.,]", "", digits)) > most:
                marks.add(re.findall("[.,]", digits)[-1])
    return marks


def lengths_m(column: "pd.Series[str]", unit: str, *, strict: bool = True) -> Floats:
    """`numbers` in metres. A cell's own unit, as in `80 ft`, wins over `unit`: m or ft."""
    return numbers(column, {"": METRES_PER[unit], **_LENGTH_SUFFIXES}, most=_HIGHEST, strict=strict)


def degrees(cell: str, hemispheres: str) -> float:
    """A latitude (`hemispheres` is "NS") or a longitude ("EW"). NaN for `N/A` and the like."""
    try:
        return value if math.isfinite(value := float(cell.replace(",", "."))) else math.nan
    except ValueError:
        plain = _plain(_SPACED_SIXTIETHS.sub(r"\1°\2'", cell)).replace(",", ".")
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
        f"{cell[:30]!r} is not a {what}; write decimal degrees such as 60.1699, or delete the row"
    )

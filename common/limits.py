"""How much any input may hold, and how a bad value is shown in an error.

A small input must not cost much time or memory. So a reader calls `check_value` or `parse_json` on
what is nested, and `check_packed` on a file, before it does anything else with them.
"""

import bz2
import gzip
import json
import lzma
import math
import re
import reprlib
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain, repeat
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any, cast

from pathskel.common.errors import ArgumentError

MAX_DEPTH = 50  # of lists and mappings; GeoJSON needs about ten
MAX_VALUES = 500_000  # a route of 100,000 waypoints has 300,000
MAX_DIGITS = 100  # of a whole number; a seed of 256 bits has 78
MAX_RATIO = 200  # maps and logs pack 5 to 30 times, and one repeated line 300 to 1,000 times
FREE_BYTES = 20_000_000  # what any file may unpack to, however small it is
MAX_ARCHIVE_DEPTH = 4

_TOO_DEEP = f"lists or mappings are nested more than {MAX_DEPTH} deep; remove those"
_TOO_LONG = f"a number has more than {MAX_DIGITS} digits; correct it"
_TOO_MANY = f"over {MAX_VALUES:,} values, counting each repeat of an alias; give fewer"
_LARGEST = 10**MAX_DIGITS
_CHARS_PER_VALUE = 100  # a long text counts as several values
_BYTES_PER_CELL = 8  # of a Parquet table, in memory
_BLOCK_BYTES = 1 << 20
_SHOWN_CHARS = 100
_ZIP_NAME = re.compile(r"\.(zip|kmz|shz|xlsx|ods)(\.gz|\.bz2)*$", re.IGNORECASE)
# A reader meets the same damage, and has the words for it. RuntimeError is for a password.
_DAMAGE = (EOFError, OSError, RuntimeError, lzma.LZMAError, zipfile.BadZipFile, zlib.error)

Parts = Iterable[tuple[object, object]]
"""What a value holds, each part with its key, or with None."""


class LimitError(ValueError):
    """An input is past a limit. The message is "cause; remedy", without the input's name."""


class _Brief(reprlib.Repr):
    def __init__(self) -> None:
        super().__init__()
        self.maxlevel, self.maxstring, self.maxother = 3, _SHOWN_CHARS, _SHOWN_CHARS

    def repr_int(self, x: int, level: int) -> str:
        return super().repr_int(x, level) if abs(x) < _LARGEST else "a very long number"


def shown(value: object) -> str:
    """A value's `repr` for an error message: one short line, whatever the value holds."""
    text = re.sub(r"\s*\n\s*", " ", _Brief().repr(value))
    return text if len(text) <= _SHOWN_CHARS else f"{text[: _SHOWN_CHARS - 3]}..."


def parts_of(value: object) -> Parts:
    """The parts of a plain mapping or list."""
    if isinstance(value, list | tuple | set | frozenset | range):
        return zip(repeat(None), value)
    return chain(zip(repeat(None), value), value.items()) if isinstance(value, Mapping) else ()


def check_value(
    value: object, parts: Callable[[Any], Parts] = parts_of, most: float = MAX_VALUES
) -> None:
    """Raise LimitError if a value is too deep, has too many parts, or has too long a number.

    A part counts as often as it occurs, so one that holds itself is too deep.
    """
    count = 0

    def visit(part: object, keys: tuple[object, ...]) -> None:
        nonlocal count
        if isinstance(part, str | bytes):
            count += 1 + len(part) // _CHARS_PER_VALUE
        else:
            count += max(1, math.prod(getattr(part, "shape", ())))
        if len(keys) > MAX_DEPTH:
            raise _past_limit(keys, _TOO_DEEP)
        if count > most:
            raise _past_limit(keys, _TOO_MANY)
        if isinstance(part, int) and abs(part) >= _LARGEST:
            raise _past_limit(keys, _TOO_LONG)
        if not isinstance(part, str | float | int):
            for key, inner in parts(part):
                visit(inner, (*keys, key))

    visit(value, ())


def _past_limit(keys: Iterable[object], problem: str) -> LimitError:
    place = ".".join(key for key in keys if isinstance(key, str) and key.isprintable())
    return LimitError(f"{place[:_SHOWN_CHARS]}: {problem}" if place else problem)


def check_argument(argument: str, value: object) -> None:
    """`check_value` for an argument of a public function, such as a dict of params."""
    try:
        check_value(value)
    except LimitError as error:
        raise ArgumentError(argument, str(error)) from None


class JsonDecoder(json.JSONDecoder):
    """The standard decoder, within the limits. JSON has no aliases, so values are not counted."""

    def __init__(self, **options: Any) -> None:
        super().__init__(parse_int=_whole_number, **options)

    def raw_decode(self, s: str, idx: int = 0) -> tuple[Any, int]:
        with parsing():
            value, end = super().raw_decode(s, idx)
        check_value(value, most=math.inf)
        return value, end


def _whole_number(digits: str) -> int:
    if len(digits.lstrip("-")) > MAX_DIGITS:
        raise LimitError(_TOO_LONG)
    return int(digits)


def parse_json(content: str | bytes, **options: Any) -> Any:
    """`json.loads` within the limits. Raises ValueError."""
    return json.loads(content, cls=JsonDecoder, **options)


@contextmanager
def parsing() -> Iterator[None]:
    """Around a parser that calls itself for each level, and so may fail before any check."""
    try:
        yield
    except RecursionError:
        raise LimitError(_TOO_DEEP) from None


def check_packed(file: Path) -> None:
    """Raise LimitError if a file unpacks to far more than its size, with the archives within it.

    This knows gzip, bzip2, Parquet and zip, which KMZ, XLSX and ODS files are too.
    """
    packed, total = file.stat().st_size, 0
    most = max(FREE_BYTES, MAX_RATIO * packed)
    with file.open("rb") as stream:
        for size in _unpacked_sizes(stream, file.name, 0):
            if (total := total + size) > most:
                raise LimitError(
                    f"it unpacks to over {most / 1e6:,.0f} MB, more than {MAX_RATIO} times its "
                    "size; if you trust it, unpack it yourself, or save it in a plain format"
                )


def _unpacked_sizes(stream: IO[bytes], name: str, depth: int) -> Iterator[int]:
    """The size in bytes of each piece that a file unpacks to, before the next piece is read."""
    if depth > MAX_ARCHIVE_DEPTH:
        raise LimitError(f"archives are nested more than {MAX_ARCHIVE_DEPTH} deep; unpack them")
    with suppress(*_DAMAGE):
        mark = stream.read(4)
        stream.seek(0)
        if mark.startswith((b"\x1f\x8b", b"BZh")):
            with (bz2.open if mark.startswith(b"B") else gzip.open)(stream) as content:
                with suppress(*_DAMAGE):
                    yield from map(len, iter(lambda: content.read(_BLOCK_BYTES), b""))
                content.seek(0)
                yield from _unpacked_sizes(cast(IO[bytes], content), name, depth + 1)
        # A zip is read from its end, so GDAL opens one by its name, whatever it starts with.
        elif mark == b"PAR1" or mark.startswith(b"PK") or _ZIP_NAME.search(name):
            with _on_disk(stream, depth) as whole:
                yield from _table_sizes(whole) if mark == b"PAR1" else _member_sizes(whole, depth)


@contextmanager
def _on_disk(stream: IO[bytes], depth: int) -> Iterator[IO[bytes]]:
    """Within an archive, each step back would unpack all that comes before it again."""
    if not depth:
        yield stream
        return
    with TemporaryFile() as copy:
        shutil.copyfileobj(stream, copy)
        yield copy


def _member_sizes(stream: IO[bytes], depth: int) -> Iterator[int]:
    with zipfile.ZipFile(stream) as archive:
        yield sum(member.file_size for member in archive.infolist())  # no more is ever extracted
        for member in archive.infolist():
            with suppress(*_DAMAGE), archive.open(member) as content:
                yield from _unpacked_sizes(content, member.filename, depth + 1)


def _table_sizes(stream: IO[bytes]) -> Iterator[int]:
    import pyarrow as pa  # slow, and every command loads this module
    import pyarrow.parquet as pq

    with suppress(pa.ArrowException):
        table = pq.read_metadata(stream)
        for group in map(table.row_group, range(table.num_row_groups)):
            for column in map(group.column, range(group.num_columns)):
                yield max(column.total_uncompressed_size, _BYTES_PER_CELL * column.num_values)

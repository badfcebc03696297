"""A user's text file, in whichever encoding it was saved, gzipped or not."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TextIO

from pathskel.common.progress import progress

MAX_BYTES = 1_000_000_000  # once unpacked
GUESSED_ENCODING = "not UTF-8, so names are read as Windows-1252; if wrong, save it as UTF-8."
_BLOCK_BYTES = 1 << 20
_START_CHARS = 4096
_PROGRESS_FROM_LINES = 200_000
LINES_PER_REPORT = 20_000


class NotTextError(ValueError):
    """The file is binary."""


@dataclass(frozen=True)
class TextFile:
    """A file that can be read as a stream of text, more than once."""

    path: Path
    encoding: str
    line_count: int

    @classmethod
    def at(cls, path: Path, most_bytes: int | None = None) -> "TextFile":
        """Find the encoding. Raises OSError, or ValueError with a cause and a remedy."""
        utf_8 = codecs.getincrementaldecoder("utf-8")()
        size = line_count = 0
        try:
            with _unpacked(path) as stream:
                encoding = _encoding(block := stream.read(_BLOCK_BYTES))
                while block:
                    size += len(block)
                    check_size(max(size, path.stat().st_size), most_bytes)
                    line_count += block.count(b"\n") or block.count(b"\r")
                    if encoding == "utf-8-sig":
                        try:
                            utf_8.decode(block)
                        except UnicodeDecodeError:
                            encoding = "cp1252"
                    block = stream.read(_BLOCK_BYTES)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise ValueError("the gzip file is damaged or cut short; copy it again") from None
        return cls(path, encoding, line_count)

    @cached_property
    def start(self) -> str:
        """Enough of the text to tell its format by."""
        with self.open() as stream:
            return stream.read(_START_CHARS).lstrip()

    @property
    def is_json(self) -> bool:
        """Whether it is JSON, or was meant to be."""
        return self.start.startswith("{") or (
            not self.start.startswith("<") and '"coordinates":' in self.start
        )

    @property
    def notes(self) -> list[str]:
        """A note if Windows-1252 was assumed, which can change names but not numbers."""
        return [GUESSED_ENCODING] * (self.encoding == "cp1252")

    def open(self) -> TextIO:
        """The text, with every kind of line end as a newline."""
        return io.TextIOWrapper(_unpacked(self.path), self.encoding, errors="replace")


@contextmanager
def lines_read(file: TextFile) -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the line now read, and shows progress through a long file."""
    if file.line_count < _PROGRESS_FROM_LINES:
        yield lambda _: None
        return
    done = 0
    with progress(f"Reading the lines of {file.path.name}", file.line_count) as advance:

        def reached(line: int) -> None:
            nonlocal done
            if (more := min(line, file.line_count) - done) > 0:
                advance(more)
                done += more

        yield reached
        reached(file.line_count)


def check_size(size_bytes: int, most_bytes: int | None = None) -> None:
    """Refuse a file over a limit, which is by default that of a stream of text."""
    if size_bytes > (most_bytes := most_bytes or MAX_BYTES):
        raise ValueError(
            f"over the limit of {most_bytes / 1e6:,.0f} MB once unpacked; keep only the part near "
            "the window"
        )


def _unpacked(path: Path) -> gzip.GzipFile | io.BufferedReader:
    with path.open("rb") as stream:
        packed = stream.read(2) == b"\x1f\x8b"
    return gzip.GzipFile(path) if packed else path.open("rb")


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Loggers pad texts and files with NULs, so those alone do not make a file binary.
    if b"\0" in start[:16] or (b"\0" in start and re.search(rb"[\x01-\x08]", start)):
        raise NotTextError("not a text file; save or export it as CSV")
    return "utf-8-sig"

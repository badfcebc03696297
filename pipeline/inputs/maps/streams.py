"""Reading a file from start to end, decompressed, with a progress bar if it is large."""

import bz2
import codecs
import gzip
import io
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

from pathskel.common.progress import progress

_QUICK_BYTES = 5_000_000  # which may be ten times as much unpacked
_HEAD_BYTES = 65_536


@contextmanager
def reading(description: str, total: int, *, size_bytes: int) -> Iterator[Callable[[int], None]]:
    """`progress` for the reading of a file, unless the file is so small that it takes no time."""
    if size_bytes < _QUICK_BYTES:
        yield lambda _: None
    else:
        with progress(description, total) as advance:
            yield advance


class _Counted(io.FileIO):
    """A file that reports each kilobyte that is read of it."""

    def __init__(self, file: Path, advance: Callable[[int], None]) -> None:
        super().__init__(file)
        self._advance = advance

    def readinto(self, buffer: Any) -> int | None:
        before = self.tell()
        count = super().readinto(buffer)
        if kilobytes := self.tell() // 1000 - before // 1000:
            self._advance(kilobytes)
        return count


def is_compressed(file: Path) -> bool:
    """Whether a file is gzip or bzip2."""
    with file.open("rb") as stream:
        return stream.read(3).startswith((b"\x1f\x8b", b"BZh"))


@contextmanager
def open_bytes(file: Path, *, quiet: bool = False) -> Iterator[IO[bytes]]:
    """A file's content, after gzip or bzip2 if it has one."""
    size = file.stat().st_size
    with (
        reading(f"Reading {file.name}, kB", size // 1000, size_bytes=size * (not quiet)) as advance,
        io.BufferedReader(_Counted(file, advance), 1 << 18) as stream,
    ):
        if not is_compressed(file):
            yield stream
        else:
            with (bz2.open if stream.peek(1)[:1] == b"B" else gzip.open)(stream) as unpacked:
                yield cast(IO[bytes], unpacked)


def head_of(file: Path) -> bytes:
    """Enough of a file's content to tell its format by."""
    with open_bytes(file, quiet=True) as stream:
        return stream.read(_HEAD_BYTES)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("pathskel_cp1252", _as_windows_1252)


@contextmanager
def open_text(file: Path) -> Iterator[IO[str]]:
    """A file's text. Bytes that are not UTF-8 count as Windows-1252, which can only spoil names."""
    encoding = json.detect_encoding(head_of(file))
    with open_bytes(file) as stream:
        yield io.TextIOWrapper(stream, encoding, errors="pathskel_cp1252")

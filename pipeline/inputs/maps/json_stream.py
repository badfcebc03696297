"""The items of a large JSON document, or of a series of documents, one at a time.

The standard decoder parses each item. It accepts the NaN that pandas writes, which the streaming
parsers refuse.
"""

import json
import re
from collections.abc import Iterator, Mapping
from typing import IO, Any

from pathskel.pipeline.inputs.maps.features import FormatError

Json = Mapping[str, Any]

_LISTS = ("features", "elements")
_GAP = re.compile(r"[\s\x1e\x1a\0]*")  # with GeoJSON's record separator, and DOS's padding
_CHUNK = 1 << 20
_TOKEN = 64  # a number or a word that starts this far from the buffer's end is not cut by it


class _Cursor:
    def __init__(self, text: IO[str]) -> None:
        self._text, self._buffer, self._at, self._line = text, "", 0, 1
        self._decode = json.JSONDecoder(strict=False).raw_decode

    def _read_more(self) -> bool:
        more = self._text.read(max(_CHUNK, len(self._buffer) - self._at))
        if more:
            self._line += self._buffer.count("\n", 0, self._at)
            self._buffer, self._at = self._buffer[self._at :] + more, 0
        return bool(more)

    def peek(self) -> str:
        """The next character that is not a gap, or none at the end."""
        while True:
            gap = _GAP.match(self._buffer, self._at)
            self._at = gap.end() if gap else self._at
            if self._at < len(self._buffer) or not self._read_more():
                return self._buffer[self._at : self._at + 1]

    def skip(self, character: str) -> bool:
        """Step over a character if it comes next."""
        found = self.peek() == character
        self._at += found
        return found

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = self._decode(self._buffer, self._at)
            except json.JSONDecodeError as error:
                cut = error.pos + _TOKEN > len(self._buffer) or "Unterminated" in error.msg
                if not (cut and self._read_more()):
                    raise self._damaged(error.pos, error.msg) from None
            else:
                if end + _TOKEN < len(self._buffer) or not self._read_more():
                    self._at = end
                    return value

    def entries(self, closing: str) -> Iterator[None]:
        """Stop before each entry of the list or object that was just opened."""
        while not self.skip(closing):
            yield
            if not self.skip(",") and self.peek() != closing:
                raise self._damaged(self._at, f"Expecting ',' or '{closing}'")

    def key(self) -> str:
        key = self.value()
        if not self.skip(":"):
            raise self._damaged(self._at, "Expecting ':'")
        return str(key)

    def _damaged(self, at: int, cause: str) -> FormatError:
        line = self._line + self._buffer.count("\n", 0, at)
        return FormatError(
            f"the JSON is truncated or damaged (line {line}: {cause}); download or export it again"
        )


def json_items(text: IO[str], rest: dict[str, Any]) -> Iterator[Json]:
    """Each of a document's `features` or `elements`, or else each document of a series.

    The first document's other keys are put in `rest` as they come, and that list's key as True.
    """
    cursor = _Cursor(text)
    if cursor.skip("["):
        yield from (cursor.value() for _ in cursor.entries("]"))
    elif cursor.skip("{"):
        for _ in cursor.entries("}"):
            key = cursor.key()
            if key in _LISTS and cursor.skip("["):
                rest[key] = True
                yield from (cursor.value() for _ in cursor.entries("]"))
            else:
                rest[key] = cursor.value()
        if not any(key in rest for key in _LISTS):
            yield dict(rest)
    while cursor.peek():
        document = cursor.value()
        yield from next((document[key] for key in _LISTS if key in document), [document])

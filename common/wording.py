"""Counts, examples and names as notes and errors give them."""

import re
import unicodedata
from collections.abc import Sequence

_SHOWN = 3


def counted(count: int, noun: str) -> str:
    """`1 row` or `1,200 rows`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def some(examples: Sequence[str]) -> str:
    """The first few examples, in brackets."""
    return f"({', '.join(examples[:_SHOWN])}{', ...' * (len(examples) > _SHOWN)})"


def label(name: str | None) -> str | None:
    """A name from a file, fit to print on one line; None if nothing is left of it."""
    printable = re.sub(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f\ud800-\udfff]", " ", name or "")
    return unicodedata.normalize("NFC", " ".join(printable.split())) or None

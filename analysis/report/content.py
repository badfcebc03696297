"""The parts of a page below the map."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class PageFigure:
    """`source` is a data URI, or None for a picture too large to hold; `file` is the original."""

    title: str
    caption: str
    file: str
    source: str | None
    width_px: int
    wide: bool


@dataclass(frozen=True, kw_only=True)
class PageTable:
    """Without `columns`, the rows are pairs of a name and a value."""

    title: str
    rows: Sequence[Sequence[object]]
    columns: Sequence[str] = ()
    caption: str = ""
    folded: bool = False
    wide: bool = False  # also with few columns

    def is_text(self, column: int) -> bool:
        """Whether a column holds words, which align left, rather than numbers."""
        values = (row[column] for row in self.rows)
        words = [isinstance(value, str) and value[:1].isalpha() for value in values]
        return column == 0 or 2 * sum(words) > len(words)


@dataclass(frozen=True, kw_only=True)
class PageSection:
    """A heading with what stands under it."""

    anchor: str
    title: str
    notices: Sequence[str] = ()
    findings: Sequence[str] = ()
    figures: Sequence[PageFigure] = ()
    tables: Sequence[PageTable] = ()

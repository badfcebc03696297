"""The one way in which a table becomes a CSV file."""

import re
from pathlib import Path

import pandas as pd

# A spreadsheet takes text that begins so for a formula, also in the full-width forms.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_csv(file: Path, table: pd.DataFrame, float_format: str | None = None) -> None:
    """Write a table without its index. Text that would be a formula gets an apostrophe first."""
    safe = table.rename(columns=_as_text)
    for index, (_, column) in enumerate(table.items()):
        if column.dtype.kind in "OU":
            safe.isetitem(index, column.astype(object).map(_as_text).to_numpy())
    safe.to_csv(file, index=False, float_format=float_format)


def _as_text(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    # Python 3.11 puts no quotes around a lone carriage return, which would begin a new row.
    text = re.sub(r"\r(?!\n)", "\n", cell)
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text

"""Reading the file of predictions that `pathskel score` is given."""

import csv
import re
from pathlib import Path

import pandas as pd
import pyarrow as pa

from pathskel.common.errors import PathskelError
from pathskel.common.limits import check_packed
from pathskel.pipeline.inputs.lists.text_file import TextFile

_DELIMITERS = ",;\t| "


def read_predictions(file: Path) -> pd.DataFrame:
    """A Parquet file, or CSV in any usual encoding and dialect, as it is."""
    with file.open("rb") as stream:
        is_parquet = stream.read(4) == b"PAR1"
    try:
        check_packed(file)
        return pd.read_parquet(file) if is_parquet else _read_csv(TextFile.at(file))
    except (pa.ArrowException, csv.Error, OSError):
        raise PathskelError(f"{file} is damaged or cut short; write it again") from None
    except ValueError as error:
        raise PathskelError(f"{file}: {error}") from None


def _read_csv(file: TextFile) -> pd.DataFrame:
    with file.open() as stream:
        lines = [(number, line.strip(" \n\0\x1a")) for number, line in enumerate(stream, start=1)]
    # NumPy writes its header as a comment, and a spreadsheet may put "sep=;" above it.
    lines = [(number, line) for number, line in lines if line.strip(_DELIMITERS)]
    while lines and re.match(r"(?i)(#|sep=)(?!.*example_id)", lines[0][1]):
        del lines[0]
    if not lines:
        raise ValueError("it is empty; write the columns example_id and beam_1")
    header = lines[0][1].removeprefix("#").lstrip(" ")
    delimiter = next((mark for mark in _DELIMITERS if mark in header), ",")
    texts = [header, *(line for _, line in lines[1:])]
    heads, *rows = (
        next(csv.reader([text], delimiter=delimiter, skipinitialspace=True)) for text in texts
    )
    for (number, _), cells in zip(lines[1:], rows, strict=True):
        if any(cells[len(heads) :]):
            raise ValueError(f"line {number} has more cells than the header; give each a head")
    return pd.DataFrame([(cells + [""] * len(heads))[: len(heads)] for cells in rows], None, heads)

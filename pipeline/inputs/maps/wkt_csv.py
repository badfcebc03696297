"""CSV with shapes as WKT, as Google's footprints, data portals and spreadsheets have it.

GDAL's reader wants the header on the first line and the shapes under a name that it knows, and
passes over a shape that it cannot parse.
"""

import csv
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import shapely

from pathskel.pipeline.geometry.window import Bounds
from pathskel.pipeline.inputs.maps.features import FormatError
from pathskel.pipeline.inputs.maps.properties import key_of
from pathskel.pipeline.inputs.maps.scan import Batch, Layer, batch_of_shapes, batched, scan
from pathskel.pipeline.inputs.maps.streams import open_text

WKT = re.compile(
    r"(?:SRID=(\d+);)?(?:GEOMETRYCOLLECTION ?[ZM]{0,2} ?\()?"
    r"(?:MULTI)?(?:POLYGON|LINESTRING) ?[ZM]{0,2} ?\((?=[(\s]*[-+.\d])",
    re.IGNORECASE,
)
WKT_OR_POINT = re.compile(WKT.pattern.replace("POLYGON|", "POINT|POLYGON|"), re.IGNORECASE)
# What a row may have in place of a polygon or a line, and a header would not.
_NO_SHAPE = re.compile(r"|.*\([-+.\d]+ [-+.\d].*|.* EMPTY|null|none|nan|#?n/?a|\\N", re.IGNORECASE)
_FEET = re.compile(r"\W*(ft|feet)\W*", re.IGNORECASE)
_DELIMITERS = "\t;|,"
_LONGEST_CELL = 1 << 28

Row = tuple[int, list[str]]  # its line, and its cells


def read_wkt_csv(
    file: Path, name: str, fallback_crs: str | None, bounds: Bounds, wkt: re.Pattern[str] = WKT
) -> Layer:
    """The one layer of a CSV file, whose shapes are in the first column that matches `wkt`."""
    limit = csv.field_size_limit(_LONGEST_CELL)
    try:
        with open_text(file) as text:
            top: list[str] = []
            while not top or not wkt.search(top[-1]):
                top.append(text.readline() or "POLYGON(0")
            delimiter = _delimiter(top[-1], wkt)
            reader = csv.reader(chain(top, text), delimiter=delimiter, skipinitialspace=True)
            rows = ((reader.line_num, row) for row in reader if any(map(str.strip, row)))
            above: list[Row] = []
            for first in rows:
                if found := [(n, m) for n, c in enumerate(first[1]) if (m := wkt.match(c.strip()))]:
                    break
                above.append(first)
            else:
                raise FormatError("no cell holds a whole WKT shape; put each in double quotes")
            column, srid = found[0][0], found[0][1][1]
            early = [first]
            while above and _NO_SHAPE.fullmatch(_cell(above[-1][1], column)):
                early.insert(0, above.pop())
            header = above[-1][1] if above else []
            if early[0] is not first:  # it may be a row of units
                header = [
                    f"{head} ft" if _FEET.fullmatch(_cell(early[0][1], index)) else head
                    for index, head in enumerate(header)
                ]
            batches = (_batch(some, header, column) for some in batched(chain(early, rows)))
            return scan(name, batches, bounds, srid and f"EPSG:{srid}", fallback_crs)
    except csv.Error as error:
        raise FormatError(f"the CSV is damaged ({error}); export it again") from None
    finally:
        csv.field_size_limit(limit)


def _delimiter(line: str, wkt: re.Pattern[str]) -> str:
    """The character beside the first shape."""
    before = re.split(wkt, line, maxsplit=1)[0].rstrip("\"' ")[-1:]
    after = line.rpartition(")")[2].lstrip("\"' ")[:1]
    return next((each for each in (before, after) if each and each in _DELIMITERS), "\t")


def _cell(cells: list[str], column: int) -> str:
    return cells[column].strip() if column < len(cells) else ""


def _batch(rows: list[Row], header: list[str], column: int) -> Batch:
    rows = [
        (line, cells)
        for line, cells in rows
        if cells != header and not (len(cells) <= column and cells[0].startswith("#"))
    ]
    texts = [re.sub(r"^SRID=\d+;", "", _cell(cells, column)) for _, cells in rows]
    shapes = shapely.from_wkt(np.array(texts, object), on_invalid="fix")
    for (line, cells), text, shape in zip(rows, texts, shapes, strict=True):
        if header and any(map(str.strip, cells[len(header) :])):
            raise FormatError(
                f"line {line}: more cells than columns; put shapes, and numbers with a decimal "
                "comma, in double quotes"
            )
        if shape is None and WKT.search(" ".join(cells)):
            raise FormatError(
                f"line {line}: {text[:30]!r} is not a whole WKT shape; put it in double quotes, or "
                "export it again if a spreadsheet has cut it short"
            )

    def properties(chosen: list[int]) -> Iterator[dict[str, str]]:
        for row in chosen:
            pairs = enumerate(zip(header, rows[row][1], strict=False))
            yield {key: cell for index, (key, cell) in pairs if index != column}

    kind = next((n for n, key in enumerate(header) if key_of(key) == "building"), None)
    kinds = [] if kind is None else [_cell(cells, kind) for _, cells in rows]
    return batch_of_shapes(shapes, kinds, properties)

"""The sections that show what the analyses wrote."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pathskel.analysis.report.content import PageFigure, PageSection, PageTable
from pathskel.analysis.report.packing import data_uri

MAX_FIGURE_BYTES = 1_000_000
_MAX_TABLE_ROWS = 200
_UNFOLDED_ROWS = 16
_PIXELS_PER_PT = 1.8
_WIDE_PT = 400


@dataclass(frozen=True)
class AnalysisOutput:
    """An analysis's folder, and its summary.json."""

    folder: Path
    summary: dict[str, Any]

    @classmethod
    def read(cls, folder: Path) -> "AnalysisOutput":
        return cls(folder, json.loads((folder / "summary.json").read_bytes()))

    def section(
        self, anchor: str, title: str, *, findings: slice, default: bool = True
    ) -> PageSection:
        """The figures and tables marked for `anchor`, and if `default`, the unmarked ones too."""

        def chosen(key: str) -> list[dict[str, Any]]:
            unmarked = anchor if default else None
            return [it for it in self.summary.get(key, []) if it.get("section", unmarked) == anchor]

        return PageSection(
            anchor=anchor,
            title=title,
            notices=self.summary.get("notices", []) if default else [],
            findings=self.summary["findings"][findings],
            figures=[self._figure(item) for item in chosen("figures")],
            tables=[
                bounded_table(item["title"], item["columns"], item["rows"], item.get("caption", ""))
                for item in chosen("tables")
            ],
        )

    def _figure(self, item: dict[str, Any]) -> PageFigure:
        svg = (self.folder / "figures" / f"{item['name']}.svg").read_bytes()
        file = f"{self.folder.name}/figures/{item['name']}.pdf"
        return svg_figure(svg, item["title"].removesuffix("."), item["caption"], file)


def svg_figure(svg: bytes, title: str, caption: str, file: str = "") -> PageFigure:
    """A figure at its own size. `file` is where the results have it too, if anywhere."""
    width = re.search(rb'<svg[^>]* width="([\d.]+)pt"', svg)
    width_pt = float(width[1]) if width else _WIDE_PT
    return PageFigure(
        title=title,
        caption=caption,
        file=file,
        source=data_uri(svg, "image/svg+xml") if len(svg) <= MAX_FIGURE_BYTES or not file else None,
        width_px=round(width_pt * _PIXELS_PER_PT),
        wide=width_pt >= _WIDE_PT,
    )


def bounded_table(title: str, columns: list[str], rows: list[list[Any]], caption: str) -> PageTable:
    """A table that is folded when long, and says so when it is cut."""
    if len(rows) > _MAX_TABLE_ROWS:
        caption = f"The first {_MAX_TABLE_ROWS} of {len(rows):,} rows. {caption}"
    return PageTable(
        title=title,
        columns=columns,
        rows=rows[:_MAX_TABLE_ROWS],
        caption=caption,
        folded=len(rows) > _UNFOLDED_ROWS,
    )

"""The sections below the map: the analyses, channel statistics, the map check and provenance."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pathskel.analysis.report.content import PageFigure, PageSection, PageTable, data_uri
from pathskel.common.figures import as_svg, figure_style
from pathskel.common.processes import CAN_FORK, mapping
from pathskel.dataset.describe.channel import CAPTIONS, channel_statistics
from pathskel.dataset.describe.comparison import worded
from pathskel.dataset.read.dataset import Dataset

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

    def as_section(self, anchor: str, title: str) -> PageSection:
        """All of it under one heading."""
        findings, notices = self.summary["findings"], self.summary.get("notices", [])
        return self.section(anchor, title, findings, notices)

    def section(
        self, anchor: str, title: str, findings: Sequence[str], notices: Sequence[str]
    ) -> PageSection:
        """These sentences, with the figures and tables that are not marked for another anchor."""

        def chosen(key: str) -> list[dict[str, Any]]:
            return [it for it in self.summary.get(key, []) if it.get("section", anchor) == anchor]

        return PageSection(
            anchor=anchor,
            title=title,
            notices=notices,
            findings=findings,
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


def statistics_section(dataset: Dataset) -> PageSection:
    """The verdict, the notes, the figures and a table for each sight."""
    statistics = channel_statistics(dataset)
    drawn = statistics.figures()
    with figure_style(), mapping(as_svg, list(drawn.values()), worth_processes=CAN_FORK) as svgs:
        figures = [svg_figure(svg, *CAPTIONS[name]) for name, svg in zip(drawn, svgs, strict=True)]
    return PageSection(
        anchor="statistics",
        title="Channel statistics",
        findings=[statistics.verdict, " ".join(statistics.notes)],
        figures=figures,
        tables=[
            PageTable(title=title, columns=heads, rows=rows, wide=True)
            for title, (heads, rows) in worded(statistics.table).items()
        ],
    )


_UNITS = {"_m": "m", "_db_per_m": "dB/m", "_s_per_m": "S/m", "_db": "dB", "_hz": "Hz"}


def flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested keys joined by dots."""
    for key, value in values.items():
        if isinstance(value, Mapping) and value:
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def map_check_section(
    manifest: Mapping[str, Any], sites: pd.DataFrame, layout: Mapping[str, Any], picture: bytes
) -> PageSection:
    """What became of the map's buildings, and where the sites and routes were put."""
    buildings = manifest["map"]["buildings"]
    changed = [
        [building["osm_id"], outcome, building["reason"]]
        for outcome in ("dropped", "repaired")
        for building in buildings[outcome]
    ]
    tables = [_facts("Map and layout", layout["check"]), _sites_table(sites)]
    if changed:
        columns = ["Building", "Outcome", "Reason"]
        caption = "The dataset's manifest.json lists them all."
        tables.append(bounded_table("Buildings dropped or repaired", columns, changed, caption))
    figure = PageFigure(
        title="The map as it was traced",
        caption="",
        file="map_check.png",
        source=data_uri(picture, "image/png") if len(picture) <= MAX_FIGURE_BYTES else None,
        width_px=1000,
        wide=True,
    )
    return PageSection(
        anchor="map-check",
        title="Map check",
        notices=layout.get("notes", []),
        figures=[figure],
        tables=tables,
    )


def provenance_section(
    manifest: Mapping[str, Any], attribution: str, params: Mapping[str, Any]
) -> PageSection:
    """The map's source, the materials, the software and the `params`, by dotted key."""
    about_map = manifest["map"]
    source = {
        "Attribution": attribution,
        "Source": about_map["source"],
        "Date of the data": about_map["date"],
        "SHA-256": about_map["sha256"],
        "Centre (latitude, longitude)": about_map["center"],
        "Projection": manifest["crs"],
    }
    properties = list(dict.fromkeys(key for it in manifest["materials"].values() for key in it))
    materials = PageTable(
        title="Materials",
        columns=["Material", *map(_label, properties)],
        rows=[
            [name, *(_rounded(material.get(key)) for key in properties)]
            for name, material in manifest["materials"].items()
        ],
    )
    counts = {f"rows of {name}": rows for name, rows in manifest["rows"].items()}
    absorption = [_facts("Absorption", manifest["absorption"])] if "absorption" in manifest else []
    return PageSection(
        anchor="provenance",
        title="Provenance",
        tables=[
            PageTable(title="Map", rows=list(source.items())),
            PageTable(title="Software", rows=list(manifest["versions"].items())),
            materials,
            *absorption,
            _facts("Dataset", counts | manifest["statistics"], folded=True),
            _facts("Tracing", dict(flattened(manifest["trace"])), folded=True),
            PageTable(title="Params", rows=list(params.items()), folded=True),
            _facts("Conventions", manifest["conventions"], folded=True),
        ],
    )


def _sites_table(sites: pd.DataFrame) -> PageTable:
    shown = pd.DataFrame(
        {
            "Site": sites["site_id"],
            "Name": sites["name"].fillna(""),
            "x (m)": sites["x_m"].round(1),
            "y (m)": sites["y_m"].round(1),
            "Height (m)": sites["z_m"].round(1),
            "Boresight (°)": sites["boresight_deg"].round(1),
            "Compass azimuth (°)": ((90 - sites["boresight_deg"]) % 360).round(1),
            "Downtilt (°)": sites["tilt_deg"].round(1),
        }
    )
    caption = "The boresight runs counter-clockwise from east, the compass clockwise from north."
    return bounded_table("Sites", list(shown.columns), shown.to_numpy().tolist(), caption)


def _facts(title: str, facts: Mapping[str, Any], *, folded: bool = False) -> PageTable:
    rows = [(_label(key), value) for key, value in facts.items()]
    return PageTable(title=title, rows=rows, folded=folded)


def _label(key: str) -> str:
    suffix = max((suffix for suffix in _UNITS if key.endswith(suffix)), key=len, default="")
    words = key.removesuffix(suffix).replace("_", " ").capitalize()
    words = re.sub(r"^(Itu|Los|Xpd)\b", lambda initials: initials[0].upper(), words)
    return f"{words} ({_UNITS[suffix]})" if suffix else words


def _rounded(value: object) -> object:
    return float(f"{value:.4g}") if isinstance(value, float) else value

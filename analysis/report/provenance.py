"""The sections that say what the results rest on: the map check and the provenance."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from pathskel.analysis.report.content import PageFigure, PageSection, PageTable
from pathskel.analysis.report.packing import data_uri
from pathskel.analysis.report.results import MAX_FIGURE_BYTES, bounded_table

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

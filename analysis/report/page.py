"""A city's report, put together."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pathskel.analysis.report.cells import (
    THUMBNAIL_RANGE_DB,
    Cells,
    State,
    cell_payload,
    read_cells,
    thumbnail,
)
from pathskel.analysis.report.content import Section
from pathskel.analysis.report.provenance import flattened, map_check_section, provenance_section
from pathskel.analysis.report.rays import skeleton_payload
from pathskel.analysis.report.results import Results
from pathskel.analysis.report.shapes import MATERIALS, building_payload, route_payload, site_payload
from pathskel.analysis.report.templates import render
from pathskel.analysis.report.walks import choose_walks, walk_payload
from pathskel.dataset.read.dataset import Dataset

# How many of its findings each stage puts at the top.
_LEADING_TRACKING, _LEADING_OTHERS = 3, 1


@dataclass(frozen=True, kw_only=True)
class Sources:
    """All that a report shows. `layout` is layout.json, and `map_check` a PNG."""

    dataset: Dataset
    layout: Mapping[str, Any]
    map_check: bytes
    tracking: Results
    overhead: Results
    learn: Results


def report_page(sources: Sources) -> str:
    """The whole of report.html."""
    dataset, manifest = sources.dataset, sources.dataset.manifest
    stages = (sources.tracking, sources.overhead, sources.learn)
    cells = read_cells(dataset)
    payload, thinned = _map_payload(dataset, cells, sources.tracking)
    by_section = manifest["params"].copy()
    for stage in stages:
        by_section |= stage.summary.get("params", {})
    params = dict(flattened(by_section))
    sections = _result_sections(sources)
    findings = [
        *sources.tracking.summary["findings"][:_LEADING_TRACKING],
        *sources.overhead.summary["findings"][:_LEADING_OTHERS],
        *sources.learn.summary["findings"][:_LEADING_OTHERS],
        _coverage_finding(cells),
    ]
    curves = [it.source for part in sections if part.anchor == "tradeoff" for it in part.figures]
    low_db, high_db = (f"{value}".replace("-", "−") for value in THUMBNAIL_RANGE_DB)
    card = {
        "title": manifest["city"].replace("_", " ").title(),
        "setting": _setting(dataset),
        "headline": [
            pair for stage in stages for pair in stage.summary.get("headline", {}).items()
        ],
        "facts": _facts(dataset, cells),
        "findings": findings[:1],
        "picture": thumbnail(cells),
        "picture_caption": f"Gain from {low_db} (purple) to {high_db} dB (yellow); grey has none.",
        "tradeoff": curves[0] if curves else None,
        "params": params,
    }
    return render(
        "report",
        title=card["title"],
        card=card,
        findings=findings,
        payload=payload,
        thinned=thinned,
        materials=MATERIALS,
        diffraction=manifest["trace"]["diffraction"],
        sections=[
            *sections,
            map_check_section(manifest, sources.layout, sources.map_check),
            provenance_section(manifest, params),
        ],
    )


def _map_payload(
    dataset: Dataset, cells: Cells, tracking: Results
) -> tuple[dict[str, Any], list[str]]:
    walks = pd.read_parquet(tracking.folder / "walks.parquet")
    walks, fewer_steps = choose_walks(walks, dataset.routes)
    layers, fewer_cells = cell_payload(cells)
    skeletons, fewer_skeletons = skeleton_payload(dataset, walks)
    payload = {
        "size_m": dataset.grid.size_m,
        "spacing_m": dataset.grid.spacing_m,
        "materials": MATERIALS,
        "buildings": building_payload(dataset.buildings),
        "sites": site_payload(dataset.sites),
        "routes": route_payload(dataset.points),
        "cells": layers,
        "skeletons": skeletons,
        "walks": walk_payload(dataset, walks, tracking.summary["policies"]),
    }
    return payload, [*fewer_cells, *fewer_skeletons, *fewer_steps]


def _result_sections(sources: Sources) -> list[Section]:
    tracking, nothing = sources.tracking, slice(0)
    rest, whole = slice(_LEADING_TRACKING, None), slice(None)
    sections = [
        tracking.section("paper", "The paper's figures", findings=nothing),
        tracking.section("tradeoff", "Rate against updates", findings=rest, default=False),
        tracking.section("robustness", "Robustness", findings=nothing, default=False),
        sources.overhead.section("overhead", "Database overhead", findings=whole),
        sources.learn.section("learning", "Learning", findings=whole),
    ]
    return [it for it in sections if it.findings or it.figures or it.tables or it.notices]


def _setting(dataset: Dataset) -> str:
    rows, size_m = dataset.manifest["rows"], dataset.grid.size_m
    lat, lon = dataset.manifest["map"]["center"]
    place = f"{abs(lat):.4f}° {'NS'[lat < 0]}, {abs(lon):.4f}° {'EW'[lon < 0]}"
    sites = f"{rows['sites']} site{'s' * (rows['sites'] != 1)}"
    return (
        f"{size_m:,g} m × {size_m:,g} m around {place}, at {dataset.frequency_hz / 1e9:g} GHz: "
        f"{sites}, {rows['links']:,} links and {rows['paths']:,} paths."
    )


def _outdoor_percent(cells: Cells, state: State) -> float:
    outdoors = max(1, int((cells.state != State.INDOORS).sum()))
    return round(100 * int((cells.state == state).sum()) / outdoors, 1)


def _coverage_finding(cells: Cells) -> str:
    sight, indirect, dead, unknown = (
        _outdoor_percent(cells, state)
        for state in (State.LINE_OF_SIGHT, State.INDIRECT, State.NO_PATH, State.NOT_TRACED)
    )
    beyond = f"; {unknown:g}% lie beyond the traced range" if unknown else ""
    return (
        f"Of the outdoor cells, {sight:g}% see a site, {indirect:g}% are reached only off or "
        f"through walls, and {dead:g}% have no path{beyond}."
    )


def _facts(dataset: Dataset, cells: Cells) -> list[tuple[str, object]]:
    manifest = dataset.manifest
    buildings = manifest["map"]["buildings"]
    return [
        ("Cells in sight of a site (%)", _outdoor_percent(cells, State.LINE_OF_SIGHT)),
        ("Cells without a path (%)", _outdoor_percent(cells, State.NO_PATH)),
        ("Window (m)", dataset.grid.size_m),
        ("Buildings", buildings["kept"]),
        ("Guessed heights (%)", round(100 * buildings["guessed_height_share"], 1)),
        *((name.capitalize(), manifest["rows"][name]) for name in ("sites", "links", "paths")),
    ]

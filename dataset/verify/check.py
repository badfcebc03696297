"""All the checks of a dataset or a published folder, in order."""

from collections import Counter
from collections.abc import Container, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pathskel.common.progress import progress
from pathskel.dataset.read.manifest import (
    MANIFEST,
    find_datasets,
    read_manifest,
    records_truncation,
    stored_schema,
    stored_tables,
)
from pathskel.dataset.read.tables import LINK_TABLES, infer_truncated, table_file
from pathskel.dataset.verify.faults import Faults
from pathskel.dataset.verify.files import CHECKSUMS, check_checksums, read_checked, read_checksums
from pathskel.dataset.verify.keys import check_layout, check_links, positions_m
from pathskel.dataset.verify.physics import check_paths, check_trees

_PATHS_PER_SLICE = 50_000


def find_faults(folder: Path) -> list[str]:
    """A line for each thing that is wrong in `folder`; none if it is sound."""
    datasets = {city: read_manifest(city) for city in find_datasets(folder)}
    if folder in datasets:
        return _check_dataset(folder, datasets[folder])

    faults = Faults()
    if (folder / CHECKSUMS).is_file():
        listed = read_checksums(folder)
        prefixes = {city: city.relative_to(folder).as_posix() for city in datasets}
        for city, prefix in prefixes.items():
            if f"{prefix}/{MANIFEST}" not in listed:
                faults.add(prefix, f"is not listed in {CHECKSUMS}")
            # The check of the city reads these, and its manifest is checked here.
            for name, checksum in datasets[city]["checksums"].items():
                if listed.get(f"{prefix}/{name}") == checksum:
                    del listed[f"{prefix}/{name}"]
        check_checksums(folder, listed, CHECKSUMS, faults)
        for city in sorted(folder.glob("samples/[!._]*")):
            _check_no_extra_part(folder, city, listed, faults)
    else:
        faults.add(CHECKSUMS, "missing")
    return faults.lines() + [
        f"{city.relative_to(folder).as_posix()}/{line}"
        for city, manifest in datasets.items()
        for line in _check_dataset(city, manifest)
    ]


def _check_dataset(folder: Path, manifest: Mapping[str, Any]) -> list[str]:
    faults = Faults()
    check_checksums(folder, manifest["checksums"], MANIFEST, faults)
    rows: Counter[str] = Counter()
    unread = set()
    truncated: list[int] = []

    def read(table: str, site_id: int | None = None) -> Any:
        name = table_file(table, site_id)
        if name not in manifest["checksums"]:
            faults.add(MANIFEST, f"has no checksum of {name}")
        content = read_checked(folder, name, stored_schema(manifest, table), faults)
        if content is None:
            unread.add(table)
            return None
        rows[table] += len(content)
        if table == "links":
            if not records_truncation(manifest):
                return infer_truncated(content, manifest["trace"]["max_paths"])
            truncated.append(pc.sum(content["truncated"], min_count=0).as_py())
        return content

    stored = stored_tables(manifest)
    small = {table: read(table) for table in stored if table not in LINK_TABLES}
    if "trees" not in unread:
        check_trees(small.get("trees"), manifest, faults)
    sites, points, routes = small["sites"], small["points"], small["routes"]
    if unread & {"sites", "points", "routes"}:
        return faults.lines()
    if not check_layout(sites, points, routes, manifest, faults):
        return faults.lines()

    points_m = positions_m(points)
    with progress(f"Verifying {manifest['city']}", len(sites)) as advance:
        for site_id, site_m in enumerate(positions_m(sites)):
            tables = {table: read(table, site_id) for table in LINK_TABLES}
            distances_m = np.linalg.norm((points_m - site_m)[:, :2], axis=1)
            whole = all(table is not None for table in tables.values())
            if whole and check_links(site_id, tables, distances_m, manifest, faults):
                for paths in _slices(tables["paths"]):
                    file = table_file("paths", site_id)
                    check_paths(file, paths, site_m, points_m, manifest, faults)
            advance(1)

    for table in LINK_TABLES:
        parts = {table_file(table, site_id) for site_id in range(len(sites))}
        _check_no_extra_part(folder, folder / table_file(table), parts, faults)
    for table, stated in manifest["rows"].items():
        if table in stored and table not in unread and rows[table] != stated:
            faults.add(
                table_file(table), f"has {rows[table]:,} rows, not the manifest's {stated:,}"
            )
    stated = manifest["statistics"].get("truncated_links", 0)
    if "links" not in unread and sum(truncated) != stated:
        problem = f"has {sum(truncated):,} truncated links, not the manifest's {stated:,}"
        faults.add(table_file("links"), problem)
    return faults.lines()


def _check_no_extra_part(folder: Path, table: Path, parts: Container[str], faults: Faults) -> None:
    # Parquet readers take every file in a table's folder for a part, but for these.
    for part in sorted(table.glob("[!._]*")):
        if (name := part.relative_to(folder).as_posix()) not in parts:
            faults.add(name, "is no part of the dataset, but other tools would read it")


def _slices(paths: pa.Table) -> Iterator[pa.Table]:
    """Runs of whole links, small enough for the temporary arrays of the geometric checks."""
    point_id = paths["point_id"].to_numpy()
    start = 0
    while start < len(paths):
        last = point_id[min(start + _PATHS_PER_SLICE, len(paths)) - 1]
        end = int(np.searchsorted(point_id, last, side="right"))
        yield paths.slice(start, end - start)
        start = end

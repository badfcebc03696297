"""One window of a map file: its buildings, its streets and the facts of the map check."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd

from pathskel.dataset.errors import PathskelError
from pathskel.pipeline.city.osm.buildings import Buildings, build_buildings
from pathskel.pipeline.city.osm.coverage import check_coverage
from pathskel.pipeline.city.osm.formats.detect import read_map_file
from pathskel.pipeline.city.osm.heights import GUESSED, NEIGHBOUR_RADIUS_M, HeightRules
from pathskel.pipeline.city.osm.streets import build_streets
from pathskel.pipeline.city.osm.window import Bounds, Window

ATTRIBUTION = "Map data © OpenStreetMap contributors, under the Open Database License (ODbL) 1.0"
# A building that reaches into the margin has parts and neighbours beyond it.
_BUILDING_LENGTH_M = 150.0


@dataclass(frozen=True)
class Extract:
    """All that the pipeline takes from a map."""

    buildings: Buildings
    streets: gpd.GeoDataFrame
    date: str | None
    sha256: str
    warnings: list[str]

    @property
    def kept(self) -> int:
        """The number of buildings, each counted once however many parts it has."""
        return int(self.buildings.prisms["building_id"].nunique())

    @property
    def guessed_height_share(self) -> float:
        """The share of the buildings that have a guessed height anywhere."""
        prisms = self.buildings.prisms
        guessed = prisms.loc[prisms["height_source"].isin(GUESSED), "building_id"]
        return round(guessed.nunique() / self.kept, 3)

    def summary(self) -> str:
        """The map check in one line."""
        return (
            f"{self.kept:,} buildings kept, {len(self.buildings.repaired):,} repaired, "
            f"{len(self.buildings.dropped):,} dropped; {self.guessed_height_share:.0%} of heights "
            f"guessed; {len(self.streets):,} streets and squares"
        )


def needed_bounds(window: Window) -> Bounds:
    """The box whose content can affect a window."""
    bounds = window.bounds(window.margin_m + _BUILDING_LENGTH_M + NEIGHBOUR_RADIUS_M)
    if bounds.east - bounds.west > 180:
        raise PathskelError(
            "map.center: the window is too near the 180th meridian, where maps are cut in two; "
            "move it east or west"
        )
    return bounds


def extract(file: Path, window: Window, rules: HeightRules, *, source: str) -> Extract:
    """Read a window from a file, which messages call `source`."""
    data = read_map_file(file, needed_bounds(window))
    warnings = check_coverage(data, window, source)
    buildings = build_buildings(data.features, window, rules)
    if not buildings.prisms.intersects(window.square()).any():
        lat, lon = window.center
        dropped = (
            f" ({len(buildings.dropped)} dropped: {buildings.dropped[0].reason})"
            if buildings.dropped
            else ""
        )
        raise PathskelError(
            f"{source}: map.center: no buildings in the {window.size_m:g} m window at "
            f"{lat},{lon}{dropped}; check that the latitude comes first, and move the centre to "
            "a built-up place or enlarge map.size_m"
        )
    with file.open("rb") as stream:
        sha256 = hashlib.file_digest(stream, "sha256").hexdigest()
    return Extract(buildings, build_streets(data.features, window), data.date, sha256, warnings)

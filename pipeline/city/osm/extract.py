"""One window of a map file: its buildings, its streets and the facts of the map check."""

from dataclasses import dataclass

import geopandas as gpd

from pathskel.common.errors import PathskelError
from pathskel.pipeline.city.osm.buildings import Buildings, build_buildings
from pathskel.pipeline.city.osm.coverage import MapError, check_coverage
from pathskel.pipeline.city.osm.features import MapData
from pathskel.pipeline.city.osm.heights import GUESSED, NEIGHBOUR_RADIUS_M, HeightRules
from pathskel.pipeline.city.osm.streets import build_streets
from pathskel.pipeline.city.osm.window import Bounds, Window

# A building that reaches into the margin has parts and neighbours beyond it.
_BUILDING_LENGTH_M = 150.0


@dataclass(frozen=True)
class Extract:
    """All that the pipeline takes from a map."""

    buildings: Buildings
    streets: gpd.GeoDataFrame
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
        noun = "building" if self.kept == 1 else "buildings"
        return (
            f"{self.kept:,} {noun} kept, {len(self.buildings.repaired):,} repaired, "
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


def extract(data: MapData, window: Window, rules: HeightRules, *, source: str) -> Extract:
    """One window of what was read within `needed_bounds` from the file called `source`."""
    warnings = [*data.warnings, *check_coverage(data, window, source)]
    buildings = build_buildings(data.features, window, rules)
    if not buildings.prisms.intersects(window.square()).any():
        lat, lon = window.center
        reasons = "; ".join(sorted({note.reason for note in buildings.dropped}))
        dropped = f" ({len(buildings.dropped)} dropped: {reasons})" if reasons else ""
        raise MapError(
            source,
            ("center",),
            f"no buildings in the {window.size_m:g} m window at {lat},{lon}{dropped}; check that "
            "lat and lon are not swapped, and move the centre to a built-up place or enlarge "
            "map.size_m",
        )
    if lost := buildings.unreadable:
        examples = ", ".join(lost[:3]) + (", ..." if len(lost) > 3 else "")
        warnings.append(
            f"the scene lacks {len(lost):,} of the map's buildings, whose outlines are cut off or "
            f"broken ({examples}); export a larger area, or mend them"
        )
    return Extract(buildings, build_streets(data.features, window, buildings.prisms), warnings)

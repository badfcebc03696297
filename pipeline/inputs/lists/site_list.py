"""The sites of a user's list that lie in the mapped area, and an account of how it was read."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pyproj import CRS

from pathskel.common.arrays import Floats
from pathskel.common.errors import PathskelError
from pathskel.common.wording import counted, label, some
from pathskel.pipeline.geometry.window import Frame
from pathskel.pipeline.inputs.lists.csv_table import number
from pathskel.pipeline.inputs.lists.point_table import PointTable, read_point_table
from pathskel.pipeline.inputs.lists.site_columns import SiteColumns, find_site_columns, unit_in
from pathskel.pipeline.params.layout import MAX_HEIGHT_M, PlacedSite, SitesParams

_METRES_PER = {"m": 1.0, "ft": 0.3048}
_STEEP_DEG = 20
_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")
_NO_DIRECTION = re.compile(r"omni.*|nd", re.IGNORECASE)
_DEGREE_SIGN = re.compile(r"(?<=\d)\s*(°|º|deg(rees?)?)$", re.IGNORECASE)


@dataclass(frozen=True)
class SiteList:
    """Each site with its place in the file, such as `line 2`, and what to tell the user."""

    sites: list[tuple[str, PlacedSite]]
    notes: list[str]


def read_site_list(
    file: Path, params: SitesParams, frame: Frame, half_side_m: float, where: str
) -> SiteList:
    """The sites within `half_side_m` of the window's centre. `where` begins any error message."""
    notes: list[str] = []
    try:
        table = read_point_table(file, params.layer, params.columns.position, notes)
        crs = table.reference_system(params.crs)
        lat_lon = table.lat_lon(crs)
        kept = _inside(table, lat_lon, frame, half_side_m, notes)
        columns = find_site_columns(table.header, params.columns.quantities)
        reader = _RowReader(table.header, columns, params.height_unit, _is_in_feet(crs))
        names = reader.names([table.rows[index][1] for index in kept])
        sites = []
        for index, name in zip(kept, names, strict=True):
            at, cells = table.rows[index]
            place = f"{table.unit} {at}"
            table.check_width(table.rows[index])
            try:
                sites.append((place, reader.site(cells, lat_lon[index], name)))
            except ValueError as error:
                raise ValueError(f"{place}: {error}") from None
        read = (
            f"{counted(len(sites), 'site')}, with positions from {table.source}{reader.account()}"
        )
    except OSError as error:
        raise PathskelError(f"{where}: cannot be read ({error.strerror}); copy it again") from None
    except ValueError as error:
        raise PathskelError(f"{where}: {error}") from None
    return SiteList(sites, [f"{read}.", *notes, *reader.doubts(sites, params.height_m)])


def _is_in_feet(crs: CRS) -> bool:
    return any("foot" in axis.unit_name for axis in crs.axis_info)


def _inside(
    table: PointTable, lat_lon: Floats, frame: Frame, half_side_m: float, notes: list[str]
) -> list[int]:
    beyond_m, swapped_m = (
        np.abs(frame.to_metres(each)).max(axis=1) - half_side_m
        for each in (lat_lon, lat_lon[:, ::-1])
    )
    places = np.array([f"{table.unit} {at}" for at, _ in table.rows])
    inside, located = beyond_m <= 0, np.isfinite(table.xy).all(axis=1)
    if (swapped := ~inside & (swapped_m <= 0)).any():
        raise ValueError(f"{places[swapped][0]}: latitude and longitude are swapped; exchange them")
    if not inside.any():
        nearest = np.flatnonzero(located)[np.argmin(np.nan_to_num(beyond_m[located], nan=1e9))]
        how_far = f"{np.ceil(beyond_m[nearest]):,.0f} m" if beyond_m[nearest] < 1e5 else "far"
        lat, lon = lat_lon[nearest]
        raise ValueError(
            f"no site is in the mapped area: the nearest, at latitude {lat:.6f} and longitude "
            f"{lon:.6f}, lies {how_far} outside; check the positions and their `crs`, or change "
            "map.center or map.size_m"
        )
    for left_out, what in (
        (located & ~inside, "outside the window and its margin"),
        (~located, "without a point or a position"),
    ):
        if found := places[left_out].tolist():
            notes.append(f"left out {len(found):,} {what} {some(found)}.")
    return np.flatnonzero(inside).tolist()


@dataclass(frozen=True)
class _RowReader:
    header: list[str]
    columns: SiteColumns
    height_unit: str | None
    positions_in_feet: bool

    def names(self, rows: Sequence[list[str]]) -> list[str | None]:
        """Sectors that share their site's name get their own number after it."""
        of = self.columns.of
        names = [label(" ".join(row[at] for at in of["name"])) for row in rows]
        counts = Counter(names)
        sector = [at for at in of["sector"] if at not in of["name"]]
        return [
            label(" ".join([name, *(row[at] for at in sector)]))
            if name and counts[name] > 1
            else name
            for name, row in zip(names, rows, strict=True)
        ]

    def site(self, row: list[str], lat_lon: Floats, name: str | None) -> PlacedSite:
        """One row's site. A height above the ground wins over one above the roof."""
        height_m = self._value(row, "height", 0.1, MAX_HEIGHT_M)
        return PlacedSite(
            lat=lat_lon[0],
            lon=lat_lon[1],
            name=name,
            height_m=height_m,
            above_roof_m=None if height_m else self._value(row, "above_roof", 0.5, 200),
            azimuth_deg=self._value(row, "azimuth", -360, 360),
            boresight_deg=self._value(row, "boresight", -360, 360),
            tilt_deg=self._value(row, "tilt", -90, 90),
        )

    def account(self) -> str:
        """The columns that were used, as the end of a sentence."""
        of, text = self.columns.of, ""
        for quantity, what in (
            ("name", "names"),
            ("height", "heights above the ground"),
            ("above_roof", "heights above the roof"),
            ("azimuth", "compass azimuths"),
            ("boresight", "azimuths counter-clockwise from east"),
            ("tilt", "downward tilts"),
        ):
            if of[quantity]:
                text += f", {what} from " + " plus ".join(
                    repr(self.header[at]) for at in of[quantity]
                )
                if what.startswith("heights"):
                    text += " in feet" if self._unit(of[quantity][0]) == "ft" else " in metres"
                    text += "".join(f" or as {self.header[at]!r} says" for at in of["unit"])
        return text

    def doubts(self, sites: Sequence[tuple[str, PlacedSite]], height_m: float) -> list[str]:
        """What was passed over or filled in."""
        notes = []
        if heads := [repr(self.header[at]) for at in self.columns.unused]:
            notes.append(
                f"did not use {', '.join(heads)}; name under layout.sites.columns any that holds "
                "the height above the ground (not above the sea), the azimuth or the tilt."
            )
        for what, lacking in (
            (
                f"no height, so layout.sites.height_m ({height_m:g} m) is used",
                [at for at, site in sites if site.height_m is site.above_roof_m is None],
            ),
            (
                "no azimuth, so the array faces off a wall or toward the window's centre",
                [at for at, site in sites if site.azimuth_deg is site.boresight_deg is None],
            ),
            (
                "no tilt, so channel.tx_tilt_deg is used",
                [at for at, site in sites if site.tilt_deg is None],
            ),
            (
                "a negative tilt, which faces upward",
                [at for at, site in sites if (site.tilt_deg or 0) < 0],
            ),
            (
                f"a tilt of {_STEEP_DEG} degrees or more; some vendors write tenths of a degree",
                [at for at, site in sites if (site.tilt_deg or 0) >= _STEEP_DEG],
            ),
        ):
            if lacking:
                notes.append(f"{counted(len(lacking), 'site')} {some(lacking)} with {what}.")
        return notes

    def _unit(self, column: int, row: Sequence[str] = ()) -> str | None:
        own = "".join(row[at] for at in self.columns.of["unit"] if row)
        stated = unit_in(own) or unit_in(self.header[column])
        if own.isalpha() and not (stated or self.height_unit):
            raise ValueError(f"the unit {own!r} is not m or ft; convert it, or set `height_unit`")
        if stated and self.height_unit not in (None, stated):
            raise ValueError(
                f"{self.header[column]!r} is not in {self.height_unit}; correct it or `height_unit`"
            )
        if self.positions_in_feet and not (stated or self.height_unit or self.columns.of["unit"]):
            raise ValueError("the positions are in feet, so these may be; set `height_unit`")
        return stated or self.height_unit

    def _value(self, row: list[str], quantity: str, least: float, most: float) -> float | None:
        """The sum of a quantity's cells in metres or degrees, or None if all are empty."""
        columns = self.columns.of[quantity]
        is_length = quantity in ("height", "above_roof")
        heads = " plus ".join(repr(self.header[at]) for at in columns)
        try:
            values = [
                _metres(row[at], self._unit(at, row))
                if is_length
                else _angle_deg(row[at], quantity)
                for at in columns
            ]
        except ValueError as error:
            raise ValueError(f"{heads}: {error}") from None
        if not (known := [value for value in values if not math.isnan(value)]):
            return None
        if not least <= sum(known) <= most:
            raise ValueError(
                f"{heads}: {sum(known):g} is not from {least:g} to {most:g} "
                f"{'m' if is_length else 'degrees'}; correct it, or leave the cell empty"
            )
        return sum(known)


def _metres(cell: str, unit: str | None) -> float:
    """A unit in the cell itself, as in `80 ft`, wins over the column's."""
    if own := re.fullmatch(
        r"(.*\d)\s*(m|met(?:er|re)s?|ft|feet|')\.?", cell.strip(), re.IGNORECASE
    ):
        cell, unit = own[1], unit_in(own[2]) or "ft"
    return number(cell) * _METRES_PER[unit or "m"]


def _angle_deg(cell: str, quantity: str) -> float:
    cell = cell.strip()
    if quantity == "azimuth":
        if cell.upper() in _COMPASS:
            return _COMPASS.index(cell.upper()) * 360 / len(_COMPASS)
        if _NO_DIRECTION.fullmatch(cell):
            return math.nan
        if re.fullmatch(r"[\d.]+((\s*[/;|]\s*|,?\s+)[\d.]+)+|\d+(,\d+){2,}|\d+,\d{3}", cell):
            raise ValueError(f"{cell!r} looks like several azimuths; give each sector a row")
    return number(_DEGREE_SIGN.sub("", cell))

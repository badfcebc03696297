"""The sites of a user's list that lie in the mapped area, and an account of how it was read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from pathskel.common.arrays import Bools, Floats
from pathskel.common.errors import PathskelError
from pathskel.common.wording import counted, label, some
from pathskel.pipeline.geometry.window import Frame
from pathskel.pipeline.inputs import heads
from pathskel.pipeline.inputs.points import Points, read_points
from pathskel.pipeline.inputs.table import lengths_m, numbers, place_of
from pathskel.pipeline.params.layout import MAX_HEIGHT_M, PlacedSite, SitesParams

_STEEP_DEG = 20
_COMPASS_DEG = {
    name: str(45 * at) for at, name in enumerate(["N", "NE", "E", "SE", "S", "SW", "W", "NW"])
}
_DEGREE_SUFFIXES = dict.fromkeys(("°", "O", "DEG", "DEGREE", "DEGREES"), 1.0)
_OTHER_UNITS = {"mm", "cm", "dm", "km", "rad", "radians", "gon", "mil", "mils"}
_SEVERAL_AZIMUTHS = re.compile(r"[\d.]+((\s*[/;|]\s*|,?\s+)[\d.]+)+|\d+(,\d+){2,}|\d+,\d{3}")
# For each key of a site: its least and greatest value, and its name in a note.
_QUANTITIES = {
    "height_m": (0.1, MAX_HEIGHT_M, "heights above the ground"),
    "above_roof_m": (0.5, 200, "heights above the roof"),
    "azimuth_deg": (-360, 360, "compass azimuths"),
    "boresight_deg": (-360, 360, "azimuths counter-clockwise from east"),
    "tilt_deg": (-90, 90, "downward tilts"),
}

Terms = dict[str, int]  # the heads of the columns that are added up, each with its sign


@dataclass(frozen=True)
class SiteList:
    """Each site with its place in the file, such as `line 2`, and what to tell the user."""

    sites: list[tuple[str, PlacedSite]]
    notes: list[str]


def read_site_list(
    file: Path, params: SitesParams, frame: Frame, half_side_m: float, where: str
) -> SiteList:
    """The sites within `half_side_m` of the window's centre. `where` begins any error message."""
    try:
        return _read(file, params, frame, half_side_m)
    except OSError as error:
        raise PathskelError(f"{where}: cannot be read ({error.strerror}); copy it again") from None
    except ValueError as error:
        raise PathskelError(f"{where}: {error}") from None


def _read(file: Path, params: SitesParams, frame: Frame, half_side_m: float) -> SiteList:
    named = params.columns
    position = heads.named_position(named.lat, named.lon)
    points = read_points(file, params.layer, position, "columns: {lat: HEAD, lon: HEAD}")
    lat_lon = points.lat_lon(params.crs)
    notes: list[str] = []
    inside = _inside(points, lat_lon, frame, half_side_m, notes)
    rows = points.rows[inside]

    name, terms, unit = _columns(rows, params)
    title = heads.words(points.rows.attrs.get("title", ""))
    may_be_feet = points.is_in_feet(params.crs) or "ft" in title or "feet" in title
    used = {name, unit, *(head for own in terms.values() for head in own)}
    values = pd.DataFrame(lat_lon[inside], columns=["lat", "lon"])
    account = [f"{counted(len(rows), 'site')}, with positions from {points.source}"]
    account += [f"names from {name!r}"] if name else []
    for key, (least, most, what) in _QUANTITIES.items():
        source = " plus ".join(f"{'minus ' * (it < 0)}{head!r}" for head, it in terms[key].items())
        parts = pd.DataFrame(index=values.index)
        for head, sign in terms[key].items():
            if _OTHER_UNITS.intersection(heads.words(head)):
                raise ValueError(f"{head!r} is not in metres, feet or degrees; convert it")
            if key.endswith("_m"):
                own = _unit(head, params.height_unit, may_be_feet and not unit)
                parts[head] = _heights_m(rows[head], own, rows[unit] if unit else None, params)
                source += f" in {'feet' if own == 'ft' else 'metres'}"
                source += f" or as {unit!r} says" * bool(unit)
            else:
                parts[head] = sign * _angles_deg(rows[head], is_compass=key == "azimuth_deg")
        values[key] = parts.sum(axis=1, min_count=1).astype(float)
        if key == "above_roof_m":  # a height above the ground wins
            values[key] = values[key].where(values["height_m"].isna())
        if len(wrong := np.flatnonzero((values[key] < least) | (values[key] > most))):
            raise ValueError(
                f"{rows.index.name} {rows.index[wrong[0]]}: {' plus '.join(map(repr, terms[key]))}:"
                f" {values[key][wrong[0]]:g} is not from {least:g} to {most:g} "
                f"{'m' if key.endswith('_m') else 'degrees'}; correct it, or leave the cell empty"
            )
        account += [f"{what} from {source}"] if source else []

    places = np.array(points.places)[inside].tolist()
    entries = values.astype(object).where(values.notna(), None).assign(name=_names(rows, name))
    sites = [PlacedSite.model_validate(entry) for entry in entries.to_dict("records")]
    unused = [head for head in rows.columns if head not in used and (rows[head] != "").any()]
    notes += _doubts(unused, values, places, params)
    return SiteList(list(zip(places, sites, strict=True)), [f"{', '.join(account)}.", *notes])


def _inside(
    points: Points, lat_lon: Floats, frame: Frame, half_side_m: float, notes: list[str]
) -> Bools:
    beyond_m, swapped_m = (
        np.abs(frame.to_metres(each)).max(axis=1) - half_side_m
        for each in (lat_lon, lat_lon[:, ::-1])
    )
    places = np.array(points.places)
    inside, located = beyond_m <= 0, np.isfinite(points.xy).all(axis=1)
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
    return np.asarray(inside)


def _columns(
    rows: pd.DataFrame, params: SitesParams
) -> tuple[str | None, dict[str, Terms], str | None]:
    """The column of names, those of each key of `_QUANTITIES`, and that of the heights' unit."""
    header, named = list(rows.columns), params.columns
    given: dict[str, Terms] = {}
    for key, texts in named.quantities.items():
        given[key] = {}
        for text in texts:
            sign = -1 if key == "tilt" and text.startswith("-") and text not in header else 1
            given[key][heads.named_column(header, text[sign < 0 :], f"columns.{key}")] = sign
    taken = {head for terms in given.values() for head in terms}
    free = [head for head in header if head not in taken and (rows[head] != "").any()]

    def found(quantity: str, key: str) -> Terms:
        head = heads.find_column(free, quantity, f"columns.{key}")
        return {head: 1} if head else {}

    def tilts() -> Terms:
        if total := found("total tilt", "tilt"):
            return total
        parts = found("mechanical tilt", "tilt") | found("electrical tilt", "tilt")
        if len(parts) == 1 and (plain := found("tilt", "tilt")):
            raise ValueError(
                f"{min(plain)!r} may or may not include {min(parts)!r}; list the columns to add "
                "up under `columns.tilt`"
            )
        return parts or found("tilt", "tilt")

    terms = {
        "height_m": given["height"] if "height" in given else found("antenna height", "height"),
        "above_roof_m": found("height above the roof", "height"),
        "azimuth_deg": given["azimuth"] if "azimuth" in given else found("azimuth", "azimuth"),
        "tilt_deg": given["tilt"] if "tilt" in given else tilts(),
    }
    boresight = found("boresight", "azimuth")  # of a dataset's own table of sites
    terms["boresight_deg"] = {} if terms["azimuth_deg"] or "azimuth" in given else boresight
    if not (terms["height_m"] or terms["above_roof_m"] or "height" in given):
        terms["height_m"] = {"z_m": 1} if boresight and "z_m" in free else {}
        used = {head for own in terms.values() for head in own}
        _check_no_foreign_height(rows[[head for head in free if head not in used]])
    # A name is only a label, so the first of the most telling will do.
    names = given.get("name", next(filter(None, heads.candidates(free, "site name")), []))
    unit = next(chain(*heads.candidates(free, "unit of height")), None)
    return next(iter(names), None), terms, unit


def _check_no_foreign_height(unused: pd.DataFrame) -> None:
    """One stray byte makes UTF-8 pass for Windows-1252, in which `Höhe` cannot be recognised."""
    foreign = [
        repr(head)
        for head in unused.columns
        if re.search(r"[^\W\0-\x7f]|\ufffd", head)
        and not heads.is_axis(head)
        and unused[head].str.match(r"\d").any()
    ]
    if foreign:
        raise ValueError(
            f"no column of heights is found, and some heads are not understood {some(foreign)}; "
            'name it by its head or number with `columns.height`, or set that to "" for none'
        )


def _names(rows: pd.DataFrame, head: str | None) -> "pd.Series[str]":
    """Sectors that share their site's name get their own number after it."""
    names = rows[head] if head else pd.Series("", rows.index)
    for sector in heads.candidates([it for it in rows.columns if it != head], "sector")[0][:1]:
        names = names.mask(names.duplicated(keep=False) & (names != ""), names + " " + rows[sector])
    return pd.Series([label(name) for name in names], dtype=object)


def _unit(head: str, given: str | None, may_be_feet: bool) -> str:
    stated = heads.unit_of(head)
    if stated and given not in (None, stated):
        raise ValueError(f"{head!r} is not in {given}; correct it or `height_unit`")
    if may_be_feet and not (stated or given):
        raise ValueError(
            f"{head!r} may be in feet, as the positions are or the title says; set `height_unit`"
        )
    return stated or given or "m"


def _heights_m(
    column: "pd.Series[str]", unit: str, units: "pd.Series[str] | None", params: SitesParams
) -> Floats:
    """A row's own unit wins over the column's."""
    heights_m = lengths_m(column, unit)
    if units is None:
        return heights_m
    cells = units[np.isfinite(heights_m)].unique()
    has_feet = "ft" in map(heads.unit_of, cells)
    for cell in cells:
        if own := heads.unit_of(cell):
            if params.height_unit not in (None, own):
                raise ValueError(f"{place_of(units, cell)} is not {unit}; correct `height_unit`")
            heights_m = np.where(units == cell, lengths_m(column, own), heights_m)
        elif (has_feet or cell.isalpha()) and not (
            params.height_unit or heads.unit_of(str(column.name))
        ):
            raise ValueError(
                f"{place_of(units, cell)}: the unit {cell!r} is not m or ft; convert it, or set "
                "`height_unit`"
            )
    return heights_m


def _angles_deg(column: "pd.Series[str]", *, is_compass: bool) -> Floats:
    if is_compass:
        for cell in filter(_SEVERAL_AZIMUTHS.fullmatch, column):
            raise ValueError(
                f"{place_of(column, cell)}: {cell!r} looks like several azimuths; give each "
                "sector a row"
            )
        column = column.map(lambda cell: _COMPASS_DEG.get(cell.upper(), cell))
        column = column.mask(column.str.fullmatch("omni.*|nd", case=False), "")
    return numbers(column, _DEGREE_SUFFIXES, most=360)


def _doubts(
    unused: Sequence[str], values: pd.DataFrame, places: Sequence[str], params: SitesParams
) -> list[str]:
    """What was passed over or filled in."""
    notes = []
    likely = {
        it for key in ("antenna height", "azimuth", "tilt") for it in heads.likely(unused, key)
    }
    if likely:
        notes.append(
            f"did not use {', '.join(repr(head) for head in unused if head in likely)}; name under "
            "layout.sites.columns any that holds the height above the ground (not above the sea), "
            "the azimuth or the tilt."
        )
    lacks, tilt_deg = values.isna(), values["tilt_deg"]
    cases = {
        f"no height, so layout.sites.height_m ({params.height_m:g} m) is used": (
            lacks["height_m"] & lacks["above_roof_m"]
        ),
        "no azimuth, so the array faces off a wall or toward the window's centre": (
            lacks["azimuth_deg"] & lacks["boresight_deg"]
        ),
        "no tilt, so channel.tx_tilt_deg is used": lacks["tilt_deg"],
        "a negative tilt, which faces upward; `tilt: -HEAD` negates a column": tilt_deg < 0,
        f"a tilt of {_STEEP_DEG} degrees or more; some vendors write tenths of a degree": (
            tilt_deg >= _STEEP_DEG
        ),
    }
    for what, applies in cases.items():
        if found := [places[at] for at in np.flatnonzero(applies).tolist()]:
            notes.append(f"{counted(len(found), 'site')} {some(found)} with {what}.")
    return notes

"""The tracks in a user's file, and which rows of a log are of which run or vehicle."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj.exceptions import ProjError

from pathskel.common.arrays import Floats, Ints
from pathskel.common.errors import PathskelError
from pathskel.common.wording import counted, label, some
from pathskel.pipeline.geometry.polyline import norm
from pathskel.pipeline.inputs import heads, points
from pathskel.pipeline.inputs.files import unpacked
from pathskel.pipeline.inputs.heads import Position
from pathskel.pipeline.inputs.layers import DEGREES
from pathskel.pipeline.inputs.points import has_fix
from pathskel.pipeline.inputs.times import seconds
from pathskel.pipeline.inputs.tracks import SUMO_IN_METRES, XML_KINDS, Track, xml_tracks
from pathskel.pipeline.params.layout import UserRoute

_POSITION_KEY = "lat_column` and `lon_column"
_IN_METRES = "if they are metres, convert them to latitude and longitude"
_TOTALS = r"(?i)(grand |sub)?totals?:?|sum|average|mean"
_OUTAGE = 5  # times the usual count of rows from one fix to the next is a break in the recording
_APART = 1.5  # a change of id means a new traveller if it moves this many long steps
_MORE_OFTEN = 0.3  # or if the clock fails to advance there this much more often than elsewhere


def read_route_file(file: Path, route: UserRoute, where: str, notes: list[str]) -> list[Track]:
    """Every track in a file, without the positions that lack a fix.

    Args:
        file: CSV, GPX, KML, SUMO's floating car data, a sheet or a GIS file, packed or not.
        route: The columns and the layer, where the user names them.
        where: Begins any error message.
        notes: Gains a sentence, to follow the file's name, for whatever is chosen or skipped.
    """
    try:
        tracks = _with_fix(_tracks(file, route, notes), notes)
    except OSError as error:
        raise PathskelError(f"{where}: {error.strerror}; make the file readable") from None
    except ValueError as error:
        raise PathskelError(f"{where}: {error}") from None
    return [replace(track, name=label(track.name)) for track in tracks]


def _tracks(file: Path, route: UserRoute, notes: list[str]) -> list[Track]:
    named = heads.named_position(route.lat_column, route.lon_column)
    with unpacked(file) as files:
        if xml := [each for each in files if each.kind in XML_KINDS]:
            if named or route.time_column or route.layer or route.route_column is not None:
                raise ValueError("XML has no columns or layers; remove the keys that name them")
            return [track for each in xml for track in xml_tracks(each, notes)]
        tables = points.read_tables(files, route.layer, named, _POSITION_KEY)
    lines = [name for name, it in tables.items() if points.has_shapes(it, "LineString")]
    layer = points.only_layer(
        lines or [name for name, it in tables.items() if points.has_points(it, named)], tables
    )
    if len(tables) > 1:
        notes.append(f"of its {len(tables)} layers, `{layer}` is used.")
    table = tables[layer]
    if isinstance(table, gpd.GeoDataFrame) and table.crs:
        try:
            table = table.to_crs(DEGREES)
        except ProjError:
            raise ValueError("its CRS is not tied to the Earth; export it in WGS 84") from None
    if not len(table):
        return []
    if lines:
        return _lines(gpd.GeoDataFrame(table), route, notes)
    if route.route_column is None and (sumo := _floating_cars(table, route, notes)):
        return sumo

    def choose(rows: pd.DataFrame, found: Sequence[Position]) -> list[Position]:
        own = heads.travellers(found, _POSITION_KEY)
        if len(own) > 1:
            own = [it for it in own if _moves(heads.coordinates(rows, it)[:, ::-1])] or own
        if len(found) > 1:
            notes.append(f"of several positions in each row, {own[0]} are used.")
        return own

    log = points.points_of(table, named, _POSITION_KEY, choose)
    track = _track(log.rows, log.xy, route, notes)
    if "x" in heads.words(log.source):
        track = replace(track, if_misplaced=f"{_IN_METRES} (in SUMO, with --fcd-output.geo)")
    return _runs(track, log.rows, route, notes)


def _moves(lat_lon: Floats) -> bool:
    return bool(np.diff(lat_lon[has_fix(lat_lon)], axis=0).any())


def _lines(layer: gpd.GeoDataFrame, route: UserRoute, notes: list[str]) -> list[Track]:
    shapes = layer.geometry.to_numpy().copy()
    several = (layer.geom_type == "MultiLineString") & (shapely.get_num_geometries(shapes) > 1)
    shapes[several] = shapely.line_merge(shapes[several], directed=True)
    parts = points.parts_of(layer.set_geometry(gpd.GeoSeries(shapes, layer.index, layer.crs)))
    parts = parts[parts.geom_type == "LineString"]
    if others := len(layer) - parts.index.nunique():
        notes.append(f"left out {counted(others, 'feature')} with no line.")
    rows = points.text_rows(parts, "feature")
    naming = [
        heads.named_column(rows.columns, it, "route_column") for it in route.route_column or ()
    ]
    naming = naming or [head for head in rows.columns if heads.bare(head) == "name"][:1]
    tracks = []
    for feature, names, line in zip(
        rows.index, rows[naming].to_numpy(), parts.geometry, strict=True
    ):
        lat_lon = shapely.get_coordinates(line)[:, ::-1]
        track = Track.untimed(lat_lon, np.arange(len(lat_lon)) + 1, f"feature {feature}, position")
        tracks.append(replace(track, name=" ".join(names), drawn=True))
    return tracks


def _track(rows: pd.DataFrame, xy: Floats, route: UserRoute, notes: list[str]) -> Track:
    """All the rows of a log as one track."""
    for first in [head for head in rows.columns[:1] if "route" not in heads.words(head)]:
        if len(totals := rows.index[rows[first].str.fullmatch(_TOTALS)]):
            raise ValueError(
                f"{rows.index.name} {totals[0]}: a row of totals is not a position; delete it"
            )
    track = Track.untimed(xy[:, ::-1], rows.index.to_numpy(), str(rows.index.name))
    track.resumed[:] = rows.index.isin(rows.attrs.get("restarts", ()))
    return replace(track, times_s=_times_s(rows, route.time_column, notes))


def _times_s(rows: pd.DataFrame, named: str | None, notes: list[str]) -> Floats:
    """Each row's time, or NaN. Any column of times will do, if all give the rows one order."""
    dates = heads.candidates(rows.columns, "date")[0][:1]
    timed = heads.candidates(rows.columns, "time")[0] or dates
    if named is not None:
        timed = [heads.named_column(rows.columns, named, "time_column")]
    filled = [head for head in timed if (rows[head] != "").any()]
    days = rows[dates[0]].tolist() if dates and dates != timed else None
    read_s = {head: seconds(rows[head].tolist(), head, days) for head in filled}
    if not (read_s := {head: it for head, it in read_s.items() if np.isfinite(it).mean() >= 0.5}):
        notes += [
            f"the times in `{head}` cannot be read, so rows keep the file's order."
            for head in filled[:1]
        ]
        return np.full(len(rows), np.nan)
    first_s, *others_s = read_s.values()
    if any((np.diff(first_s) * np.diff(own_s) < 0).any() for own_s in others_s):
        heads.only_column(list(read_s), "time", "time_column")
    return first_s


def _floating_cars(rows: pd.DataFrame, route: UserRoute, notes: list[str]) -> list[Track]:
    """In SUMO's CSV each kind of traveller has its own columns, and an empty step has a row too."""
    tracks = []
    for kind in ("vehicle", "person", "container"):
        own = {heads.bare(it).removeprefix(kind): it for it in rows.columns if kind in it.lower()}
        if {"id", "x", "y"} <= own.keys() and rows.index.name:
            present = rows[(rows[[own["id"], own["x"]]] != "").any(axis=1)]
            if not present.empty:
                xy = heads.coordinates(present, Position(own["y"], own["x"]))
                log = replace(_track(present, xy, route, notes), if_misplaced=SUMO_IN_METRES)
                ids, names = _ids(present[own["id"]])
                tracks += [replace(it, name=names[at]) for at, it in enumerate(log.split(ids))]
    return tracks


def _runs(log: Track, rows: pd.DataFrame, route: UserRoute, notes: list[str]) -> list[Track]:
    """A log split into its runs and vehicles."""
    fixed = has_fix(log.lat_lon)
    sure, perhaps = heads.candidates(rows.columns, "route")
    if route.route_column is not None:
        sure = [heads.named_column(rows.columns, it, "route_column") for it in route.route_column]
        perhaps = []
    routes = np.zeros(len(fixed), np.int64)
    used: list[tuple[str, Ints, list[str]]] = []
    for head in sure + perhaps:
        ids, names = _ids(rows[head])
        finer = pd.factorize(routes * (len(names) + 1) + ids)[0]
        count = len(np.unique(finer[fixed]))
        is_row_number = count == fixed.sum() and route.route_column is None
        if is_row_number or count == len(np.unique(routes[fixed])):
            continue
        if head in perhaps and not _separates(log.rows(fixed), routes[fixed], finer[fixed]):
            continue
        # Where travellers take turns, a row without a name need not belong to the one above.
        blank = (rows[head] == "").to_numpy(bool) & fixed
        if 0 < blank.mean() < 1 / 3 and np.count_nonzero(np.diff(ids)) > ids.max():
            raise ValueError(
                f"{log.place(int(blank.argmax()))}: `{head}` is empty, so the row belongs to no "
                "route; fill it in, or delete the row"
            )
        routes = finer
        used.append((head, ids, names))
    if not used:
        names = next((_ids(rows[it])[1] for it in sure if heads.bare(it).startswith("route")), [])
        return [replace(log, name=names[0] if len(names) == 1 else None)]

    listed = " and ".join(f"`{head}`" for head, _, _ in used)
    notes.append(f"{routes.max() + 1:,} routes are told apart by {listed}.")
    # Where routes come in blocks of rows, a later block of the same name is a new start.
    changed = np.append(False, np.diff(routes) != 0)
    tracks = replace(log, resumed=log.resumed | (changed & (changed.mean() < 1 / 3))).split(routes)
    return [
        replace(track, name=" ".join(_name(head, names[ids[row]]) for head, ids, names in used))
        for track, row in zip(tracks, np.unique(routes, return_index=True)[1], strict=True)
    ]


def _ids(column: "pd.Series[str]") -> tuple[Ints, list[str]]:
    """Each row's place in the list of names, and that list."""
    which, distinct = pd.factorize(column)
    names = np.array([label(cell) or "" for cell in distinct], object)
    # A merged cell is saved in its first row only.
    filled_from = np.maximum.accumulate(np.arange(len(which)) * (names != "")[which])
    ids, found = pd.factorize(names[which[filled_from]])
    return ids, list(found)


def _separates(log: Track, routes: Ints, finer: Ints) -> bool:
    """Whether the routes `finer` are different travellers, and not stretches of the same way."""
    if (np.unique(finer, return_counts=True)[1] == 1).mean() >= 0.5:  # labels of waypoints
        return False

    def steps(groups: Ints) -> tuple[Floats, Floats, Ints]:
        order = np.argsort(groups, kind="stable")
        same = np.diff(groups[order]) == 0
        lengths = norm(np.diff(log.lat_lon[order], axis=0))
        stalls = ((np.diff(log.times_s[order]) <= 0) & (lengths > 0)).astype(float)
        return lengths[same], stalls[same], np.diff(finer[order])[same]

    lengths, stalls, change = steps(routes)
    own_lengths, own_stalls, _ = steps(finer)
    ordinary = np.quantile(own_lengths[own_lengths > 0], 0.9) if own_lengths.any() else np.inf
    return bool(
        np.median(lengths[change != 0]) > _APART * ordinary
        or stalls[change != 0].mean() > own_stalls.mean() + _MORE_OFTEN
    )


def _name(head: str, value: str) -> str:
    if re.fullmatch(r"\d+(\.0)?", value) and not heads.bare(head).startswith("route"):
        word = next(filter(str.isalpha, heads.words(head)), "route")
        return f"{word} {value.removesuffix('.0')}"
    return value


def _with_fix(tracks: list[Track], notes: list[str]) -> list[Track]:
    if not (tracks := [track for track in tracks if len(track.places)]):
        raise ValueError("holds no route; save a line, a track or two positions or more")
    _check_degrees(tracks)
    kept, skipped, examples = [], 0, []
    for track in tracks:
        fixed = has_fix(track.lat_lon)
        skipped += len(fixed) - int(fixed.sum())
        examples += [track.place(index) for index in np.flatnonzero(~fixed)[:4]]
        if fixed.any():
            breaks = np.cumsum(track.resumed)[fixed]  # a skipped position hands its break on
            apart = np.diff(np.flatnonzero(fixed), prepend=-1)
            outage = apart > _OUTAGE * np.quantile(apart, 0.5, method="lower")
            resumed = outage | (np.diff(breaks, prepend=0) > 0)
            kept.append(replace(track.rows(fixed), resumed=resumed))
    if not kept:
        raise ValueError("no row has a fix; record the route again with the GPS receiver on")
    if skipped:
        noun = "row" if tracks[0].place_word in ("line", "row") else "position"
        notes.append(f"skipped {counted(skipped, noun)} without a fix {some(examples)}.")
    return kept


def _check_degrees(tracks: list[Track]) -> None:
    """A number too large for degrees marks a lost fix, unless it is the rule or keeps changing."""
    lat_lon = np.concatenate([track.lat_lon for track in tracks])
    beyond = lat_lon[(np.abs(lat_lon) > (90, 180)).any(axis=1)]
    remedy = tracks[0].if_misplaced
    is_rule = len(np.unique(beyond, axis=0)) > max(1, has_fix(lat_lon).sum() // 10)
    if not len(beyond) or not (is_rule or remedy == SUMO_IN_METRES):
        return
    if not remedy and has_fix(beyond[:, ::-1]).all():
        raise ValueError("latitude and longitude are swapped; exchange them")
    lat, lon = beyond[0]
    raise ValueError(
        f"{lat:.10g}, {lon:.10g} is not a latitude and longitude; {remedy or _IN_METRES}"
    )

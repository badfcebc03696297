"""The routes that a user lists under `layout.routes.user`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from pathskel.common.arrays import Floats
from pathskel.common.errors import PathskelError
from pathskel.common.wording import counted, label, some
from pathskel.pipeline.geometry.polyline import along_m, norm, resample, straight_lines
from pathskel.pipeline.geometry.window import Frame
from pathskel.pipeline.inputs.routes import read_route_file
from pathskel.pipeline.inputs.tracks import Track
from pathskel.pipeline.layout.map_matching import along_streets
from pathskel.pipeline.layout.network import street_network
from pathskel.pipeline.layout.outdoors import CLEARANCE_M, Outdoors
from pathskel.pipeline.layout.sampler import RouteSampler
from pathskel.pipeline.layout.tracks import Cutter
from pathskel.pipeline.params.layout import UserRoute
from pathskel.pipeline.workspace.city import City

_MAX_POINTS = 100_000
_UNMOVED_M = 1.0


def user_route(
    line_m: Floats, sampler: RouteSampler, frame: Frame, *, follow_streets: bool, where: str
) -> Floats:
    """Equally spaced points through (N, 2) positions in the window. `where` begins any error."""
    if follow_streets:
        try:
            line_m = along_streets(line_m, sampler.network, frame.describe)
        except ValueError as error:
            raise PathskelError(f"{where}: {error}") from None
    length_m = along_m(line_m)[-1]
    if not 1 <= length_m / sampler.spacing_m < _MAX_POINTS:
        raise PathskelError(
            f"{where}: a route of {length_m:,.1f} m does not have 2 to {_MAX_POINTS:,} points "
            f"{sampler.spacing_m:g} m apart; change it or layout.routes.spacing_m"
        )
    _check_outdoors(line_m, sampler.outdoors, frame, where)
    return resample(line_m, sampler.spacing_m)


def street_notes(routes: Sequence[tuple[str, Floats, Floats]], spacing_m: float) -> list[str]:
    """A sentence on the routes that `follow_streets` moved or shortened, if there are any.

    Args:
        routes: The name, the positions given and the points made, of each route.
        spacing_m: Of the points, the last of which may fall this much short of the end.
    """
    changes = []
    for name, given_m, points_m in routes:
        start_m, end_m = norm(given_m[[0, -1]] - points_m[[0, -1]])
        miss_m = shapely.distance(shapely.points(given_m), shapely.LineString(points_m)).max()
        was_m, is_m = along_m(given_m)[-1], (len(points_m) - 1) * spacing_m
        change_m = max(start_m + spacing_m, end_m, miss_m, was_m - is_m) - spacing_m
        if change_m > _UNMOVED_M:
            text = (
                f"{name} is {is_m:,.0f} m long where straight lines give {was_m:,.0f} m, starts "
                f"{start_m:.0f} m and ends {end_m:.0f} m from the ends given, and passes within "
                f"{np.ceil(miss_m):.0f} m of every position"
            )
            changes.append((change_m, text))
    if not changes:
        return []
    most = ", this one most" * (len(changes) > 1)
    return [f"follow_streets changed {counted(len(changes), 'route')}{most}: {max(changes)[1]}."]


def _check_outdoors(line_m: Floats, outdoors: Outdoors, frame: Frame, where: str) -> None:
    legs = straight_lines(line_m[:-1], line_m[1:])
    leg, prism = outdoors.obstacles.sindex.query(legs, predicate="dwithin", distance=CLEARANCE_M)
    if not len(leg):
        return
    hit = outdoors.obstacles.iloc[prism[leg == leg.min()]]
    blocked = hit.buffer(1.01 * CLEARANCE_M).intersection(legs[leg.min()])
    start = shapely.Point(line_m[leg.min()])
    first = int(np.argmin(blocked.distance(start)))
    entry_m = shapely.get_coordinates(shapely.shortest_line(blocked.iloc[first], start))[0]
    raise PathskelError(
        f"{where}: the route meets building {hit['osm_id'].iloc[first]} at "
        f"{frame.describe(entry_m)}; keep it {CLEARANCE_M:g} m from walls, or set "
        "follow_streets: true"
    )


_MAX_POINTS_PER_FILE = 1_000_000
_DECIMALS = 12  # of a degree: 0.1 micrometres, and far more than a projection's rounding
_EDGE_M = 2e-4  # a line that keeps this far inside the window is not clipped when it is read again

Line = tuple[str, Floats]  # a route's name, and its positions or points in metres


def own_routes(
    city: City,
    sampler: RouteSampler,
    frame: Frame,
    notes: list[str],
    used: dict[str, list[dict[str, Any]]] | None = None,
) -> Iterator[Line]:
    """Each route's name and points. What was skipped or cut is added to `notes`.

    `used` gains the lines that were taken from each file, as GeoJSON features under its key. Read
    in the file's place, they give the same points to the last bit.
    """
    on_streets = None
    for index, route in enumerate(city.params.layout.routes.user):
        source = f"layout.routes.user[{index}]"
        where = city.name_key(source)
        remarks: list[str] = []
        if route.file is None:
            lat_lon = np.array(route.waypoints)
            if problem := frame.outside(lat_lon, sampler.outdoors.size_m / 2):
                raise PathskelError(f"{where}: {problem}")
            lines = [(route.name or f"route {index + 1}", frame.to_metres(lat_lon))]
        else:
            file = city.route_file(route.file, where)
            where = f"{city.name_path(file)} ({source})"
            lines = _file_lines(file, route, sampler, frame, where, remarks)
            in_degrees = _in_degrees(lines, frame, sampler.outdoors.size_m / 2)
            lines = [(name, frame.to_metres(lat_lon)) for name, lat_lon in in_degrees.items()]
            if used is not None:
                used[source] = [_feature(name, lat_lon) for name, lat_lon in in_degrees.items()]
            source = file.name
            if sampler.outdoors.airborne:
                remarks.append("points are at layout.point_height_m, whatever heights it gives.")
        made = []
        if route.follow_streets and on_streets is None:
            on_streets = _on_streets(city, sampler, remarks)
        for name, line_m in lines:
            at = f"{where}, route {name!r}" if len(lines) > 1 else where
            points_m = user_route(
                line_m, on_streets or sampler, frame, follow_streets=route.follow_streets, where=at
            )
            made.append((name, line_m, points_m))
        if route.follow_streets:
            remarks += street_notes(made, sampler.spacing_m)
        notes += [f"{source}: {remark}" for remark in remarks]
        yield from ((name, points_m) for name, _, points_m in made)


def _on_streets(city: City, sampler: RouteSampler, notes: list[str]) -> RouteSampler:
    """Random routes leave the streets where those are few, but a user's route need not."""
    streets = gpd.read_parquet(city.data("map") / "streets.parquet")
    network = street_network(streets, sampler.outdoors)
    if network.walkable.any():
        return replace(sampler, network=network)
    notes.append("the map has no streets to follow, so the way goes through open space.")
    return sampler


def _file_lines(
    file: Path, route: UserRoute, sampler: RouteSampler, frame: Frame, where: str, notes: list[str]
) -> list[Line]:
    tracks = _chosen(read_route_file(file, route, where, notes), route, file, where)
    cutter = Cutter(frame, sampler.outdoors.size_m, sampler.spacing_m, route.jumps)
    lines = []
    for name, track in tracks.items():
        try:
            pieces_m = cutter.pieces_m(track, name)
        except ValueError as error:
            raise PathskelError(f"{where}: {error}") from None
        for number, piece_m in enumerate(pieces_m, 1):
            lines.append((f"{name} part {number}" if len(pieces_m) > 1 else name, piece_m))
    if not lines:
        raise PathskelError(f"{where}: {cutter.why_nothing_is_left(list(tracks.values()))}")
    points = round(sum(along_m(line_m)[-1] for _, line_m in lines) / sampler.spacing_m)
    if points > _MAX_POINTS_PER_FILE:
        raise PathskelError(
            f"{where}: its routes have {points:,} points, over the limit of "
            f"{_MAX_POINTS_PER_FILE:,}; choose some with `only`, or raise layout.routes.spacing_m"
        )
    notes += cutter.notes()
    return lines


def _in_degrees(lines: list[Line], frame: Frame, half_side_m: float) -> dict[str, Floats]:
    """Each line's latitudes and longitudes, in a form that reading them again does not change."""
    names = _numbered([label(name) or "route" for name, _ in lines])
    named = {}
    for name, (_, line_m) in zip(names, lines, strict=True):
        inside_m = np.sign(line_m) * (half_side_m - 2 * _EDGE_M)
        line_m = np.where(np.abs(line_m) > half_side_m - _EDGE_M, inside_m, line_m)
        lat_lon = frame.to_lat_lon(line_m).round(_DECIMALS)
        named[name] = lat_lon[np.append(True, np.diff(lat_lon, axis=0).any(axis=1))]
    return named


def _feature(name: str, lat_lon: Floats) -> dict[str, Any]:
    line = {"type": "LineString", "coordinates": lat_lon[:, ::-1].tolist()}
    return {"type": "Feature", "properties": {"name": name}, "geometry": line}


def _chosen(tracks: list[Track], route: UserRoute, file: Path, where: str) -> dict[str, Track]:
    """The tracks that `only` asks for, each under a name of its own."""
    stem = Path(file.name.removesuffix(".gz")).stem
    names = _numbered([track.name or stem for track in tracks])
    named = dict(zip(names, tracks, strict=True))
    if route.only is not None:
        kept = set()
        for wanted in route.only:
            if not (found := {n for n in names if n == wanted or fnmatchcase(n, wanted)}):
                raise PathskelError(
                    f"{where}: no route is named {wanted!r}; list names of the file's routes "
                    f"{some(names)} under `only`"
                )
            kept |= found
        named = {name: track for name, track in named.items() if name in kept}
    if route.name:
        return dict(zip(_numbered([route.name] * len(named)), named.values(), strict=True))
    return named


def _numbered(names: list[str]) -> list[str]:
    """The names, with a number after each that repeats."""
    counts = Counter(names)
    last: Counter[str] = Counter()
    distinct = []
    for name in names:
        own = name
        while counts[name] > 1 and own in counts:
            last[name] += 1
            own = f"{name} {last[name]}"
        distinct.append(own)
    return distinct

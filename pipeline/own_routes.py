"""The routes that a user lists under `layout.routes.user`."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np

from pathskel.common.arrays import Floats
from pathskel.common.errors import PathskelError
from pathskel.pipeline.city.layout.frame import Frame
from pathskel.pipeline.city.layout.network import street_network
from pathskel.pipeline.city.layout.polyline import along_m
from pathskel.pipeline.city.layout.route_files import read_route_file
from pathskel.pipeline.city.layout.sampler import RouteSampler
from pathskel.pipeline.city.layout.track import Choices, Track
from pathskel.pipeline.city.layout.track_pieces import Cutter
from pathskel.pipeline.city.layout.user_routes import street_notes, user_route
from pathskel.pipeline.city.layout.wording import label, some
from pathskel.pipeline.params.user_route import UserRoute
from pathskel.pipeline.workspace import City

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
    columns = (
        (route.lat_column, route.lon_column) if route.lat_column and route.lon_column else None
    )
    choices = Choices(columns, route.route_column, route.time_column, route.layer)
    tracks = _chosen(read_route_file(file, choices, where, notes), route, file, where)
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

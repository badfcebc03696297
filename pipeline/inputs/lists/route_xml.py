"""Tracks from GPX, KML and SUMO's floating car data, read as a stream."""

import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import NamedTuple, TextIO
from xml.parsers import expat

import numpy as np

from pathskel.common.wording import counted
from pathskel.pipeline.inputs.lists.csv_table import degrees
from pathskel.pipeline.inputs.lists.route_times import seconds
from pathskel.pipeline.inputs.lists.track import SUMO_IN_METRES, Track

_BLOCK_CHARS = 1 << 18


class _Element(NamedTuple):
    tag: str  # without its namespace
    attributes: dict[str, str]
    line: int
    parent: "_Element | None"
    text: list[str]

    def is_in(self, *tags: str) -> bool:
        return self.parent is not None and self.parent.tag in tags


@dataclass
class _Positions:
    """A track in the making."""

    name: str | None = None
    drawn: bool = False
    lat_lon: "array[float]" = field(default_factory=lambda: array("d"))
    lines: "array[int]" = field(default_factory=lambda: array("q"))
    times: list[str] = field(default_factory=list)
    breaks: list[int] = field(default_factory=list)

    def add(self, lat: str, lon: str, line: int) -> None:
        self.lat_lon.extend((degrees(lat, "NS", line), degrees(lon, "EW", line)))
        self.lines.append(line)

    def mark_break(self) -> None:
        self.breaks.append(len(self.lines))

    def track(self) -> Track:
        count = len(self.lines)
        timed = len(self.times) == count and any(self.times)
        return Track(
            self.name,
            np.array(self.lat_lon).reshape(-1, 2),
            seconds(self.times) if timed else np.full(count, np.nan),
            np.array(self.lines),
            np.isin(np.arange(count), self.breaks),
            drawn=self.drawn,
        )


def xml_tracks(stream: TextIO, notes: list[str], reached: Callable[[int], None]) -> list[Track]:
    """Each track, line or vehicle. `reached` is told the line now read. Raises ValueError."""
    elements = _elements(stream, reached)
    root = first = next(elements)
    while root.parent is not None:
        root = root.parent
    if root.tag == "fcd-export":
        return _floating_cars(chain([first], elements))
    if root.tag not in ("gpx", "kml"):
        raise ValueError(
            f"XML of <{root.tag}>, but not GPX, KML or SUMO's floating car data (--fcd-output); "
            "export the route as one of them, GeoJSON or CSV"
        )
    lines, points = (_gpx if root.tag == "gpx" else _kml)(chain([first], elements))
    lines = [line for line in lines if line.lines]
    if lines and points.lines:
        notes.append(f"left out {counted(len(points.lines), 'point')} marked beside the lines.")
    return [positions.track() for positions in lines or [points]]


def _elements(stream: TextIO, reached: Callable[[int], None]) -> Iterator[_Element]:
    """Each element as it ends, so children come before their parent."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    opened: list[_Element] = []
    ended: list[_Element] = []
    # Editors leave blank lines above the declaration, which must come first.
    block = re.sub(r"^(\s*)<\?xml.*?\?>", r"\1", stream.read(_BLOCK_CHARS))

    def start(tag: str, attributes: dict[str, str]) -> None:
        parent = opened[-1] if opened else None
        line = parser.CurrentLineNumber
        opened.append(_Element(tag.rpartition(":")[2], attributes, line, parent, []))

    def characters(text: str) -> None:
        if opened[-1].text or not text.isspace():
            opened[-1].text.append(text)

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: ended.append(opened.pop())
    parser.CharacterDataHandler = characters
    try:
        while block:
            parser.Parse(block.replace("\0", "").replace("\x1a", ""))
            yield from ended
            ended.clear()
            reached(parser.CurrentLineNumber)
            block = stream.read(_BLOCK_CHARS)
        parser.Parse("", True)
    except expat.ExpatError as error:
        raise ValueError(
            f"line {error.lineno}: broken XML ({expat.ErrorString(error.code)}); export the file "
            "again"
        ) from None
    yield from ended


def _text(element: _Element) -> str:
    return "".join(element.text).strip()


def _floating_cars(elements: Iterator[_Element]) -> list[Track]:
    travellers: dict[tuple[str, str], _Positions] = defaultdict(_Positions)
    for tag, attributes, line, step, _ in elements:
        if tag in ("vehicle", "person", "container") and step and step.tag == "timestep":
            if not {"id", "x", "y"} <= attributes.keys():
                raise ValueError(
                    f"line {line}: a {tag} lacks id, x or y; add them to --fcd-output.attributes"
                )
            traveller = travellers[tag, attributes["id"]]
            traveller.add(attributes["y"], attributes["x"], line)
            traveller.times.append(step.attributes.get("time", ""))
    return [
        replace(traveller.track(), name=name, if_misplaced=SUMO_IN_METRES)
        for (_, name), traveller in travellers.items()
    ]


def _gpx(elements: Iterator[_Element]) -> tuple[list[_Positions], _Positions]:
    """The tracks and routes, and the waypoints."""
    lines, points, time = [_Positions()], _Positions(), ""
    for element in elements:
        if element.tag == "time" and element.is_in("trkpt", "wpt"):
            time = _text(element)
        elif element.tag in ("trkpt", "rtept", "wpt"):
            if not {"lat", "lon"} <= element.attributes.keys():
                raise ValueError(
                    f"line {element.line}: a point lacks lat or lon; export the file again"
                )
            owner = points if element.tag == "wpt" else lines[-1]
            owner.add(element.attributes["lat"], element.attributes["lon"], element.line)
            owner.times.append(time)
            time = ""
        elif element.tag == "name" and element.is_in("trk", "rte"):
            lines[-1].name = _text(element)
        elif element.tag == "trkseg":
            lines[-1].mark_break()
        elif element.tag in ("trk", "rte"):
            lines[-1].drawn = element.tag == "rte"
            lines.append(_Positions())
    return sorted(lines, key=lambda line: line.drawn), points


def _kml(elements: Iterator[_Element]) -> tuple[list[_Positions], _Positions]:
    """The lines and tracks, and the points."""
    lines: list[_Positions] = []
    parts: list[_Positions] = []  # of the placemark that is being read
    points, track, name, time = _Positions(), _Positions(), None, ""
    for element in elements:
        if element.tag == "name" and element.is_in("Placemark"):
            name = _text(element)
        elif element.tag == "when" and element.is_in("Track"):
            track.times.append(_text(element))
        elif element.tag in ("when", "begin"):
            time = _text(element)
        elif element.tag == "coord":
            lon, lat, *_ = [*_text(element).replace(",", " ").split(), "", ""]
            track.add(lat, lon, element.line)
        elif element.tag == "coordinates" and element.is_in("Point"):
            _add_coordinates(element, points)
        elif element.tag == "coordinates" and element.is_in("LineString"):
            _add_coordinates(element, part := _Positions(drawn=True))
            if parts and parts[-1].lat_lon[-2:] == part.lat_lon[:2]:
                _add_coordinates(element, parts[-1])
            else:
                parts.append(part)
        elif element.tag == "Track" and element.is_in("MultiTrack"):
            track.mark_break()
        elif element.tag in ("Track", "MultiTrack"):
            parts.append(track)
            track = _Positions()
        elif element.tag == "Folder":
            points.mark_break()
        elif element.tag == "Placemark":
            points.times += [time] * (len(points.lines) - len(points.times))
            lines += [replace(part, name=name) for part in parts]
            parts, name, time = [], None, ""
    return lines + parts, points


def _add_coordinates(element: _Element, positions: _Positions) -> None:
    for position in re.sub(r"\s*,\s*", ",", _text(element)).split():
        if position.count(",") not in (1, 2):
            raise ValueError(
                f"line {element.line}: {position[:40]!r} is not a position; write "
                "longitude,latitude with decimal points, and a space between positions"
            )
        lon, lat, *_ = position.split(",")
        positions.add(lat, lon, element.line)

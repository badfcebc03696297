"""A traveller's track, and the tracks of GPX, KML and SUMO's floating car data.

These are read as a stream of XML. GDAL loses the times of a KML track, and the line of a fault.
"""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

import numpy as np

from pathskel.common.arrays import Bools, Floats, Ints
from pathskel.common.wording import counted
from pathskel.pipeline.inputs.files import PlainFile
from pathskel.pipeline.inputs.points import check_text_size
from pathskel.pipeline.inputs.table import degrees, text_lines
from pathskel.pipeline.inputs.times import seconds

_BLOCK_CHARS = 1 << 18
XML_KINDS = ("<gpx>", "<kml>", "<fcd-export>")
SUMO_IN_METRES = "if x and y are metres, run SUMO again with --fcd-output.geo"


@dataclass(frozen=True)
class Track:
    """N positions in the file's order.

    Attributes:
        name: The file's name for it, if any.
        lat_lon: (N, 2) degrees.
        times_s: (N,) seconds from any origin; NaN where unknown.
        places: (N,) where each position is in the file, counted in `place_word`s.
        resumed: (N,) whether the file marks a break before the position.
        drawn: Whether it is a line on a map, whose legs may have any length, and not a recording.
        if_misplaced: The likely remedy, if the format often holds something other than degrees.
    """

    name: str | None
    lat_lon: Floats
    times_s: Floats
    places: Ints
    resumed: Bools
    place_word: str = "line"
    drawn: bool = False
    if_misplaced: str | None = None

    @classmethod
    def untimed(cls, lat_lon: Floats, places: Ints, place_word: str = "line") -> "Track":
        """A track without a name, times or breaks."""
        count = len(places)
        return cls(None, lat_lon, np.full(count, np.nan), places, np.zeros(count, bool), place_word)

    def rows(self, index: Bools | Ints) -> "Track":
        """Some of the positions, or all in another order."""
        return replace(
            self,
            lat_lon=self.lat_lon[index],
            times_s=self.times_s[index],
            places=self.places[index],
            resumed=self.resumed[index],
        )

    def place(self, index: int) -> str:
        """Where a position is in the file, for a message."""
        return f"{self.place_word} {self.places[index]}"

    def split(self, routes: Ints) -> list["Track"]:
        """A track for each distinct number in `routes` (N,), by rising number."""
        order = np.argsort(routes, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(routes[order])) + 1)
        return [self.rows(rows) for rows in groups if len(rows)]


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
        try:
            self.lat_lon.extend((degrees(lat, "NS"), degrees(lon, "EW")))
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None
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


def xml_tracks(file: PlainFile, notes: list[str]) -> list[Track]:
    """Each track, line or vehicle of a file of one of the `XML_KINDS`. Raises ValueError."""
    check_text_size(file.path)
    if file.kind == "<fcd-export>":
        return _floating_cars(_elements(file.path))
    lines, points = (_gpx if file.kind == "<gpx>" else _kml)(_elements(file.path))
    lines = [line for line in lines if line.lines]
    if lines and points.lines:
        notes.append(f"left out {counted(len(points.lines), 'point')} marked beside the lines.")
    return [positions.track() for positions in lines or [points]]


def _elements(file: Path) -> Iterator[_Element]:
    """Each element as it ends, so children come before their parent."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    opened: list[_Element] = []
    ended: list[_Element] = []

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
        for line in text_lines(file):
            # Editors leave blank lines above the declaration, which must come first.
            text = line if opened else re.sub(r"<\?xml .*?\?>", "", line, count=1)
            for at in range(0, len(text), _BLOCK_CHARS):  # the whole file may be one line
                parser.Parse(text[at : at + _BLOCK_CHARS])
                yield from ended
                ended.clear()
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

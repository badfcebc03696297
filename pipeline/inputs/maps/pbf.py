"""PBF, streamed: of a country, only the ways near the window are ever held in memory.

libosmium's id filters are not used. They are bitmaps over the whole range of ids, and take more
than a gigabyte for a few thousand scattered nodes.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

import numpy as np
import osmium
from osmium.osm import NODE, RELATION, WAY, osm_entity_bits

from pathskel.pipeline.geometry.window import NOWHERE, Bounds, Points
from pathskel.pipeline.inputs.maps.elements import (
    MISSING,
    Member,
    Relation,
    Way,
    is_wood,
    map_data,
    may_matter,
    point_feature,
)
from pathskel.pipeline.inputs.maps.features import (
    Feature,
    FormatError,
    MapData,
    is_building,
    is_wanted_node,
)
from pathskel.pipeline.inputs.maps.streams import reading
from pathskel.pipeline.inputs.maps.survey import Survey

_LONGEST_WAY_DEG = 0.25
_PIECE_BYTES = 4_000_000
_NODE_KEYS = ("natural", "building")
_KINDS = {"n": "node", "w": "way", "r": "relation"}


class _TaggedNodes:
    """A handler that keeps the trees, and the points that are buildings, within a box."""

    def __init__(self, bounds: Bounds) -> None:
        self._bounds = bounds
        self.found: list[Feature] = []

    def node(self, node: osmium.osm.Node) -> None:
        position = _position(node.location)
        if node.visible and not self._bounds.excludes(*position):
            try:
                tags = dict(node.tags)
            except UnicodeDecodeError:
                tags = {key: node.tags[key] for key in _NODE_KEYS if key in node.tags}
                tags["height"] = "not UTF-8"
            if is_wanted_node(tags):
                self.found.append(point_feature(f"node/{node.id}", tags, *position))


class _Stream:
    """Passes over one file, with its nodes' positions indexed on disk."""

    def __init__(self, file: Path, index: Path, bounds: Bounds) -> None:
        self._file = file
        self.header = osmium.FileProcessor(osmium.io.File(str(file), "pbf")).header
        self._store = osmium.index.create_map(f"sparse_file_array,{index}")
        self._locations = osmium.NodeLocationsForWays(self._store)
        self._locations.ignore_errors()
        self._new_nodes: dict[int, tuple[float, float]] | None = None
        self.nodes = _TaggedNodes(bounds)
        tagged = osmium.filter.KeyFilter(*_NODE_KEYS)
        for piece in self._pieces("nodes"):
            with osmium.io.Reader(piece, NODE) as reader:
                osmium.apply(reader, self._locations, tagged, self.nodes)

    def read(self, kinds: osm_entity_bits, what: str) -> Iterator[Any]:
        """Elements of some kinds, each valid only until the next. Ways come with positions."""
        for piece in self._pieces(what):
            yield from osmium.FileProcessor(piece, kinds).with_filter(self._locations)

    def points(self, way: osmium.osm.Way) -> Points:
        """A way's nodes as (lon, lat)."""
        return np.array(
            [
                self._new(node.ref) if node.ref < 0 else _position(node.location)
                for node in way.nodes
            ]
        )

    def _new(self, node_id: int) -> tuple[float, float]:
        """An editor's new nodes have negative ids, which the index does not hold."""
        if self._new_nodes is None:
            nodes = osmium.FileProcessor(osmium.io.File(str(self._file), "pbf"), NODE)
            found: Iterator[Any] = (node for node in nodes if node.id < 0)
            self._new_nodes = {node.id: _position(node.location) for node in found}
        return self._new_nodes.get(node_id, MISSING)

    def _pieces(self, what: str) -> Iterator[osmium.io.FileBuffer]:
        """The file as several small ones, since libosmium does not say how far it has read."""
        size = self._file.stat().st_size
        description = f"Reading the {what} of {self._file.name}, kB"
        with (
            self._file.open("rb") as stream,
            reading(description, size // 1000, size_bytes=size) as advance,
        ):
            header, done = _block(stream), 0
            while stream.tell() < size:
                blocks, end = [header], min(stream.tell() + _PIECE_BYTES, size)
                while stream.tell() < end:
                    blocks.append(_block(stream))
                yield osmium.io.FileBuffer(b"".join(blocks), "pbf")
                advance(stream.tell() // 1000 - done)
                done = stream.tell() // 1000


def _block(stream: IO[bytes]) -> bytes:
    """The next block: a length, a header of that length, and as many bytes as that ends with."""
    length = stream.read(4)
    header = stream.read(min(int.from_bytes(length), 1 << 16))
    size = header[-1] if header else 0
    for byte in header[-2::-1]:  # a varint, of which all bytes but the last have their top bit set
        if byte < 0x80:
            break
        size = size << 7 | byte & 0x7F
    return length + header + stream.read(min(size, 1 << 25))


def read_pbf(file: Path, bounds: Bounds) -> MapData:
    """The features of a PBF file that reach into a box."""
    with TemporaryDirectory(prefix="pathskel-", ignore_cleanup_errors=True) as folder:
        try:
            return _read(_Stream(file, Path(folder) / "nodes", bounds), bounds)
        except RuntimeError as error:
            if "No space left" in str(error) or "resize" in str(error):
                raise FormatError(
                    f"no room in {Path(folder).parent} for an index of its nodes; "
                    "point TMPDIR at a larger disk"
                ) from None
            raise FormatError(
                f"the PBF is truncated or damaged ({error}); download it again"
            ) from None


def _read(stream: _Stream, bounds: Bounds) -> MapData:
    declared = []
    if (box := stream.header.box()).valid():
        low, high = box.bottom_left, box.top_right
        declared.append(Bounds(low.lon, low.lat, high.lon, high.lat))
    ways, dates, relations = {}, {""}, {}

    def keep(way: osmium.osm.Way) -> None:
        ways[way.id] = Way(dict(way.tags), stream.points(way))
        dates.add(way.timestamp.date().isoformat() if way.timestamp.year > 1970 else "")

    if bounds != NOWHERE:
        for way in _ways_near(stream, bounds):
            keep(way)
        relations = dict(_relations(stream, ways))
    members = _way_ids(each for each in relations.values() if may_matter(each.tags))
    if distant := _way_ids(relations.values()) - ways.keys():
        for way in stream.read(WAY, "multipolygons"):
            if way.id in distant and len(way.nodes):
                if way.id in members:
                    keep(way)
                else:  # of a wood, which needs only its shape
                    ways[way.id] = Way({}, stream.points(way))
    data = map_data(ways, relations, stream.nodes.found, bounds, Survey())
    if not declared or bounds == NOWHERE:  # only then is the survey needed, and it takes a pass
        _survey(stream, data)
    date = stream.header.get("osmosis_replication_timestamp")[:10] or max(dates) or None
    return replace(data, declared=declared, date=date)


def _way_ids(relations: Iterable[Relation]) -> set[int]:
    return {member.ref for each in relations for member in each.members if member.kind == "way"}


def _survey(stream: _Stream, data: MapData) -> None:
    """One corner of each building of the file, and the whole of those that were read."""

    def corner(way: osmium.osm.Way) -> Any:
        return _position(way.nodes[0].location) if way.nodes[0].ref > 0 else stream.points(way)[0]

    ways = (w for w in stream.read(WAY, "buildings") if "building" in w.tags and len(w.nodes))
    corners = np.fromiter(map(corner, ways), dtype=(float, 2))
    near = [line.points for each in data.features if is_building(each.tags) for line in each.lines]
    points = np.concatenate([corners, *near])
    data.survey.add(points, np.arange(len(points)), np.ones(len(points), bool))


def _ways_near(stream: _Stream, bounds: Bounds) -> Iterator[osmium.osm.Way]:
    west, south = bounds.west - _LONGEST_WAY_DEG, bounds.south - _LONGEST_WAY_DEG
    east, north = bounds.east + _LONGEST_WAY_DEG, bounds.north + _LONGEST_WAY_DEG
    factory = osmium.geom.WKBFactory()
    for way in stream.read(WAY, "ways"):
        if len(nodes := way.nodes) < 2 or not way.visible:
            continue
        first = nodes[0].location
        if first.valid() and not (west < first.lon < east and south < first.lat < north):
            continue
        try:  # ten times as fast as asking each node
            wkb = factory.create_linestring(way, osmium.geom.use_nodes.ALL)
            points = np.frombuffer(bytes.fromhex(wkb), offset=9).reshape(-1, 2)
        except osmium.InvalidLocationError:
            points = stream.points(way)
        if bounds.meets(points):
            yield way


def _relations(stream: _Stream, ways: Mapping[int, Way]) -> Iterator[tuple[int, Relation]]:
    for relation in stream.read(RELATION, "relations"):
        kind = relation.tags.get("type")
        if kind not in ("multipolygon", "building"):
            continue
        if not (may_matter(tags := dict(relation.tags)) or is_wood(tags)):
            continue
        members = [Member(_KINDS[m.type], m.ref, m.role) for m in relation.members]
        if any(m.kind == "way" and m.ref in ways for m in members):
            yield relation.id, Relation(tags, members)


def _position(location: osmium.osm.Location) -> tuple[float, float]:
    return (location.lon, location.lat) if location.valid() else MISSING

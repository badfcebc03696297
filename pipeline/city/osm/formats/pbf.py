"""PBF, streamed: of a country, only the ways near the window are ever held in memory.

libosmium's id filters are not used. They are bitmaps over the whole range of ids, and take more
than a gigabyte for a few thousand scattered nodes.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import osmium
from osmium.osm import NODE, RELATION, WAY, osm_entity_bits

from pathskel.common.progress import say
from pathskel.pipeline.city.osm.features import FormatError, MapData
from pathskel.pipeline.city.osm.formats.elements import (
    MISSING,
    Elements,
    Member,
    Relation,
    may_matter,
)
from pathskel.pipeline.city.osm.window import Bounds, Points, hull_of

_LONGEST_WAY_DEG = 0.25
_LARGE_FILE_BYTES = 20e6
_KINDS = {"n": "node", "w": "way", "r": "relation"}


class _Stream:
    """Passes over one file, with its nodes' positions indexed on disk."""

    def __init__(self, file: Path, index: Path) -> None:
        self._file = osmium.io.File(str(file), "pbf")
        self.header = osmium.FileProcessor(self._file).header
        self._store = osmium.index.create_map(f"sparse_file_array,{index}")
        self._locations = osmium.NodeLocationsForWays(self._store)
        self._locations.ignore_errors()
        with osmium.io.Reader(self._file, NODE) as reader:
            osmium.apply(reader, self._locations)

    def read(self, kinds: osm_entity_bits) -> Iterator[Any]:
        """Elements of some kinds, each valid only until the next. Ways come with positions."""
        yield from osmium.FileProcessor(self._file, kinds).with_filter(self._locations)


@contextmanager
def _open(file: Path) -> Iterator[_Stream]:
    if (size := file.stat().st_size) > _LARGE_FILE_BYTES:
        say(f"Streaming {file.name} ({size / 1e6:,.0f} MB) ...")
    with TemporaryDirectory(prefix="pathskel-", ignore_cleanup_errors=True) as folder:
        try:
            yield _Stream(file, Path(folder) / "nodes")
        except RuntimeError as error:
            if "No space left" in str(error) or "resize" in str(error):
                raise FormatError(
                    f"no room in {Path(folder).parent} for an index of its nodes; "
                    "point TMPDIR at a larger disk"
                ) from None
            raise FormatError(
                f"the PBF is truncated or damaged ({error}); download it again"
            ) from None


def read_pbf(file: Path, bounds: Bounds) -> MapData:
    """The features of a PBF file that reach into a box."""
    elements = Elements()
    with _open(file) as stream:
        if (box := stream.header.box()).valid():
            low, high = box.bottom_left, box.top_right
            elements.declared.append(Bounds(low.lon, low.lat, high.lon, high.lat))
        _add_ways_near(elements, stream, bounds)
        _add_relations(elements, stream)
        members = [m for each in elements.relations.values() for m in each.members]
        if distant := {m.ref for m in members if m.kind == "way"} - elements.way_nodes.keys():
            _add_ways(elements, stream, distant)
        # An editor's new nodes have negative ids, which the index does not hold.
        if any(min(nodes) < 0 for nodes in elements.way_nodes.values()):
            new = (node for node in stream.read(NODE) if node.id < 0)
            elements.nodes.update((node.id, _position(node.location)) for node in new)
        elements.date = stream.header.get("osmosis_replication_timestamp")[:10] or elements.date
        data = elements.near(bounds)
        if data.declared:
            return data
        return replace(data, extent=hull_of(_buildings(stream)).union(data.extent).convex_hull)


def building_positions(file: Path) -> Points:
    """One (lon, lat) corner of each building."""
    with _open(file) as stream:
        return _buildings(stream)


def _buildings(stream: _Stream) -> Points:
    ways = (way for way in stream.read(WAY) if "building" in way.tags and len(way.nodes))
    return np.fromiter((_position(way.nodes[0].location) for way in ways), dtype=(float, 2))


def _add_ways_near(elements: Elements, stream: _Stream, bounds: Bounds) -> None:
    west, south = bounds.west - _LONGEST_WAY_DEG, bounds.south - _LONGEST_WAY_DEG
    east, north = bounds.east + _LONGEST_WAY_DEG, bounds.north + _LONGEST_WAY_DEG
    factory = osmium.geom.WKBFactory()
    for way in stream.read(WAY):
        if len(nodes := way.nodes) < 2 or not way.visible:
            continue
        first = nodes[0].location
        if first.valid() and not (west < first.lon < east and south < first.lat < north):
            continue
        try:  # ten times as fast as asking each node
            wkb = factory.create_linestring(way, osmium.geom.use_nodes.ALL)
            near = bounds.meets(np.frombuffer(bytes.fromhex(wkb), offset=9).reshape(-1, 2))
        except osmium.InvalidLocationError:
            points = np.array([_position(node.location) for node in nodes])
            near = bounds.meets(points) or any(node.ref < 0 for node in nodes)
        if near:
            _add_way(elements, way)


def _add_ways(elements: Elements, stream: _Stream, ids: Collection[int]) -> None:
    for way in stream.read(WAY):
        if way.id in ids and len(way.nodes):
            _add_way(elements, way)


def _add_way(elements: Elements, way: osmium.osm.Way) -> None:
    positions = [(node.ref, _position(node.location)) for node in way.nodes]
    elements.nodes.update(positions)
    elements.way_nodes[way.id] = [ref for ref, _ in positions]
    if tags := dict(way.tags):
        elements.way_tags[way.id] = tags
    if way.timestamp.year > 1970:
        elements.date = max(elements.date or "", way.timestamp.date().isoformat())


def _add_relations(elements: Elements, stream: _Stream) -> None:
    for relation in stream.read(RELATION):
        kind = relation.tags.get("type")
        if kind not in ("multipolygon", "building") or not may_matter(tags := dict(relation.tags)):
            continue
        members = [Member(_KINDS[m.type], m.ref, m.role) for m in relation.members]
        if any(m.kind == "way" and m.ref in elements.way_nodes for m in members):
            elements.add_relation(relation.id, Relation(tags, members))


def _position(location: osmium.osm.Location) -> tuple[float, float]:
    return (location.lon, location.lat) if location.valid() else MISSING

"""OpenStreetMap's elements as a text file gives them, of which only those near a window are kept.

Ways may come before their nodes, so none can be judged until the file ends. They wait in a
temporary file, and the nodes in arrays of 24 bytes each.
"""

import pickle
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pathskel.pipeline.geometry.window import Bounds, Points
from pathskel.pipeline.inputs.maps.elements import (
    Relation,
    Way,
    is_wood,
    map_data,
    may_matter,
    point_feature,
)
from pathskel.pipeline.inputs.maps.features import Feature, MapData, Tags, is_building
from pathskel.pipeline.inputs.maps.streams import reading
from pathskel.pipeline.inputs.maps.survey import Survey

Position = tuple[float, float]

_BATCH_WAYS = 10_000


class _Batch(NamedTuple):
    """Ways that have either their nodes' ids or their positions, which each begin at a start."""

    ids: NDArray[np.int64]
    is_building: NDArray[np.bool_]
    starts: NDArray[np.int64]
    nodes: NDArray[Any]
    pickled_tags: bytes


class Spool:
    """Takes elements in any order, and again without their tags, as Overpass repeats them."""

    def __init__(self, scratch: IO[bytes], bounds: Bounds) -> None:
        self.declared: list[Bounds] = []
        self.stamp = ""
        self._scratch, self._bounds = scratch, bounds
        self._batches = 0
        self._node_ids, self._positions = array("q"), array("d")
        self._by_ids: list[tuple[int, Tags, Sequence[int]]] = []
        self._by_positions: list[tuple[int, Tags, Sequence[Position]]] = []
        self._relations: dict[int, Relation] = {}
        self._tagged_nodes: dict[int, Feature] = {}

    def add_node(self, node_id: int, lon: float, lat: float) -> None:
        """Take a node."""
        self._node_ids.append(node_id)
        self._positions.extend((lon, lat))

    def add_tagged_node(self, node_id: int, tags: Tags, lon: float, lat: float) -> None:
        """Take a node that is a tree or a building, unless it is known to be far away."""
        if not self._bounds.excludes(lon, lat):
            self._tagged_nodes[node_id] = point_feature(f"node/{node_id}", tags, lon, lat)

    def add_way(self, way_id: int, tags: Tags, nodes: Sequence[int]) -> None:
        """Take a way by its nodes' ids."""
        self._by_ids.append((way_id, tags, nodes or [np.iinfo(np.int64).min]))  # no such node
        if len(self._by_ids) >= _BATCH_WAYS:
            self._flush()

    def add_located_way(self, way_id: int, tags: Tags, positions: Sequence[Position]) -> None:
        """Take a way that has its coordinates within it, as Overpass's `out geom` writes it."""
        if positions:
            self._by_positions.append((way_id, tags, positions))
        if len(self._by_positions) >= _BATCH_WAYS:
            self._flush()

    def add_relation(self, relation_id: int, relation: Relation) -> None:
        """Take a relation, if it can be a building, a square or a wood."""
        if may_matter(relation.tags) or is_wood(relation.tags):
            self._relations[relation_id] = relation

    def near(self) -> MapData:
        """The features that reach into the box."""
        bounds = self._bounds
        self._flush()
        locate = _NodeIndex(self._node_ids, self._positions)
        of_buildings = [
            member.ref
            for tags, members in self._relations.values()
            if is_building(tags) or tags["type"] == "building"
            for member in members
            if member.kind == "way"
        ]
        survey, wanted = Survey(), set[int]()
        for batch in self._read("Locating ways"):
            points = locate(batch.nodes)
            survey.add(points, batch.starts, batch.is_building | np.isin(batch.ids, of_buildings))
            wanted.update(batch.ids[bounds.meets_each(points, batch.starts)].tolist())
        relations = {
            number: relation
            for number, relation in self._relations.items()
            if any(m.kind == "way" and m.ref in wanted for m in relation.members)
        }
        wanted.update(m.ref for r in relations.values() for m in r.members if m.kind == "way")
        ways = self._ways(list(wanted), locate)
        data = map_data(ways, relations, self._tagged_nodes.values(), bounds, survey)
        return replace(data, declared=self.declared, date=self.stamp[:10] or None)

    def _ways(self, ids: list[int], locate: "_NodeIndex") -> dict[int, Way]:
        tags: dict[int, Tags] = {}
        points: dict[int, Points] = {}
        for batch in self._read("Gathering ways"):
            if len(rows := np.flatnonzero(np.isin(batch.ids, ids))):
                all_tags = pickle.loads(batch.pickled_tags)
                runs = np.split(batch.nodes, batch.starts[1:])
                for row, way_id in zip(rows, batch.ids[rows].tolist(), strict=True):
                    tags[way_id] = all_tags[row] or tags.get(way_id, {})
                    own = locate(runs[row])
                    if _known(own) > _known(points.setdefault(way_id, own)):
                        points[way_id] = own
        return {way_id: Way(tags[way_id], own) for way_id, own in points.items()}

    def _flush(self) -> None:
        for ways, dtype in ((self._by_ids, np.int64), (self._by_positions, np.float64)):
            if ways:
                ids, tags, nodes = zip(*ways, strict=True)
                batch = _Batch(
                    np.array(ids, np.int64),
                    np.array([is_building(own) for own in tags]),
                    np.cumsum([0, *map(len, nodes[:-1])]),
                    np.array(list(chain.from_iterable(nodes)), dtype),
                    pickle.dumps(tags),
                )
                pickle.dump(batch, self._scratch)
                self._batches += 1
                ways.clear()

    def _read(self, description: str) -> Iterator[_Batch]:
        size = self._scratch.seek(0, 2)
        self._scratch.seek(0)
        with reading(description, self._batches, size_bytes=size // 20) as advance:
            for _ in range(self._batches):
                yield pickle.load(self._scratch)
                advance(1)


def _known(points: Points) -> int:
    return int(np.isfinite(points).sum())


class _NodeIndex:
    """Turns nodes' ids into positions, NaN where the file lacks one. Positions pass as they are."""

    def __init__(self, ids: "array[int]", positions: "array[float]") -> None:
        self._ids = np.frombuffer(ids, np.int64)
        self._positions = np.frombuffer(positions).reshape(-1, 2)
        if (self._ids[1:] < self._ids[:-1]).any():
            order = self._ids.argsort(kind="stable")
            self._ids, self._positions = self._ids[order], self._positions[order]

    def __call__(self, nodes: NDArray[Any]) -> Points:
        if nodes.ndim == 2:
            return np.array(nodes, np.float64)
        if not len(self._ids):
            return np.full((len(nodes), 2), np.nan)
        row = self._ids.searchsorted(nodes, side="right") - 1
        return np.where((self._ids[row] == nodes)[:, None], self._positions[row], np.nan)

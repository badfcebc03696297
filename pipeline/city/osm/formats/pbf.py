"""PBF, streamed."""

from pathlib import Path

import numpy as np
import osmium

from pathskel.pipeline.city.osm.features import FormatError, MapData
from pathskel.pipeline.city.osm.formats.elements import MISSING, Elements, Member, Relation
from pathskel.pipeline.city.osm.window import Bounds


def read_pbf(file: Path, bounds: Bounds) -> MapData:
    """The features of a PBF file that reach into a box."""
    elements = Elements()
    processor = osmium.FileProcessor(osmium.io.File(str(file), "pbf"))
    box = processor.header.box()
    if box.valid():
        elements.declared.append(
            Bounds(box.bottom_left.lon, box.bottom_left.lat, box.top_right.lon, box.top_right.lat)
        )
    elements.date = processor.header.get("osmosis_replication_timestamp")[:10] or None
    for each in processor:
        if each.is_node():
            elements.nodes[each.id] = (each.lon, each.lat)
        elif each.is_way():
            elements.way_nodes[each.id] = [node.ref for node in each.nodes]
            elements.way_tags[each.id] = dict(each.tags)
        else:
            kinds = {"n": "node", "w": "way", "r": "relation"}
            members = [Member(kinds[m.type], m.ref, m.role) for m in each.members]
            elements.add_relation(each.id, Relation(dict(each.tags), members))
    return elements.near(bounds)

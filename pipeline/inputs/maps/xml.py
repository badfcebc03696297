"""OSM XML as osm.org, JOSM and Overpass write it.

libosmium is not used here, as it keeps the elements that JOSM marks as deleted.
"""

import codecs
from pathlib import Path
from tempfile import TemporaryFile
from xml.parsers import expat

from pathskel.pipeline.geometry.window import Bounds
from pathskel.pipeline.inputs.maps.elements import MISSING, Member, Relation
from pathskel.pipeline.inputs.maps.features import FormatError, MapData, is_wanted_node
from pathskel.pipeline.inputs.maps.overpass_json import BOUNDS_KEYS, check_remark
from pathskel.pipeline.inputs.maps.spool import Position, Spool
from pathskel.pipeline.inputs.maps.streams import head_of, open_bytes

Attributes = dict[str, str]


def read_xml(file: Path, bounds: Bounds) -> MapData:
    """The features of an OSM XML document that reach into a box."""
    # PowerShell and Notepad save as UTF-16 and leave the declaration saying UTF-8.
    is_utf16 = head_of(file).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    parser = expat.ParserCreate("utf-16" if is_utf16 else None)
    with TemporaryFile() as scratch:
        spool = Spool(scratch, bounds)
        handler = _Handler(spool, parser)
        parser.StartElementHandler, parser.EndElementHandler = handler.start, handler.end
        try:
            with open_bytes(file) as stream:
                while chunk := stream.read(1 << 20):
                    parser.Parse(chunk)
            parser.Parse(b"", True)
        except expat.ExpatError as error:
            raise FormatError(
                f"the XML is truncated, damaged or in the wrong encoding ({error}); export it again"
            ) from None
        return spool.near()


class _Handler:
    """Passes each element to a spool. It builds no tree, which would take three times as long."""

    def __init__(self, spool: Spool, parser: expat.XMLParserType) -> None:
        self._spool, self._parser = spool, parser
        self._depth = 0
        self._owner: int | None = None  # the open way or relation, unless it is deleted
        self._node: Attributes | None = None  # the open node, likewise
        self._tags: dict[str, str] = {}
        self._nodes: list[Attributes] = []
        self._members: list[Member] = []
        self._remark: list[str] = []

    def start(self, name: str, attributes: Attributes) -> None:
        self._depth += 1
        if self._depth == 2:
            self._start_element(name, attributes)
        elif self._owner is None:
            if self._node and name == "tag":
                self._tags[attributes.get("k", "")] = attributes.get("v", "")
        elif name == "nd":
            self._nodes.append(attributes)
        elif name == "tag":
            self._tags[attributes["k"]] = attributes.get("v", "")
        elif name == "member":
            role = attributes.get("role", "")
            self._members.append(Member(attributes["type"], int(attributes["ref"]), role))

    def _start_element(self, name: str, attributes: Attributes) -> None:
        spool, get = self._spool, attributes.get
        self._owner = self._node = None
        if get("action") == "delete" or get("visible") == "false":
            return
        if (stamp := get("timestamp") or get("osm_base") or "") > spool.stamp:
            spool.stamp = stamp
        if name == "node":
            spool.add_node(int(attributes["id"]), *_position(attributes))
            self._node, self._tags = attributes, {}
        elif name in ("way", "relation"):
            self._owner = int(attributes["id"])
            self._tags, self._nodes, self._members = {}, [], []
        elif name == "bounds":
            spool.declared.append(Bounds(*(float(attributes[key]) for key in BOUNDS_KEYS)))
        elif name == "remark":
            self._parser.CharacterDataHandler = self._remark.append
        elif name == "error":
            raise FormatError("the server broke off this export with an error; export it again")

    def end(self, name: str) -> None:
        self._depth -= 1
        if self._owner is None:
            if name == "node" and self._node and is_wanted_node(self._tags):
                self._spool.add_tagged_node(
                    int(self._node["id"]), self._tags, *_position(self._node)
                )
            elif name == "remark":
                self._parser.CharacterDataHandler = None
                check_remark("".join(self._remark))
        elif name == "way":
            if any("lat" in node for node in self._nodes):
                self._add_located(self._owner, self._tags)
            else:
                nodes = [int(node["ref"]) for node in self._nodes]
                self._spool.add_way(self._owner, self._tags, nodes)
        elif name == "member":
            self._add_located(self._members[-1].ref, {})
        elif name == "relation":
            self._spool.add_relation(self._owner, Relation(self._tags, self._members))

    def _add_located(self, way_id: int, tags: dict[str, str]) -> None:
        self._spool.add_located_way(way_id, tags, [_position(node) for node in self._nodes])
        self._nodes = []


def _position(node: Attributes) -> Position:
    return (float(node["lon"]), float(node["lat"])) if "lat" in node else MISSING

"""OSM XML as osm.org, JOSM and Overpass write it.

libosmium is not used here, as it keeps the elements that JOSM marks as deleted.
"""

import codecs
from typing import IO
from xml.etree.ElementTree import Element, ParseError, XMLParser, iterparse

from pathskel.pipeline.city.osm.features import FormatError, MapData
from pathskel.pipeline.city.osm.formats.elements import MISSING, Elements, Member, Relation
from pathskel.pipeline.city.osm.formats.overpass_json import check_remark
from pathskel.pipeline.city.osm.window import Bounds


def read_xml(stream: IO[bytes], bounds: Bounds) -> MapData:
    """The features of an OSM XML document that reach into a box."""
    elements = Elements()
    depth = 0
    # PowerShell and Notepad save as UTF-16 and leave the declaration saying UTF-8.
    is_utf16 = stream.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    stream.seek(0)
    try:
        parser = XMLParser(encoding="utf-16" if is_utf16 else None)
        events = iterparse(stream, events=("start", "end"), parser=parser)
        _, root = next(events)
        if root.tag != "osm":
            raise FormatError(
                f"holds <{root.tag.rpartition('}')[2][:40]}>, not an <osm> map; "
                "export the area from openstreetmap.org"
            )
        for event, element in events:
            depth += 1 if event == "start" else -1
            if event == "end" and depth == 0:
                _add(elements, element)
                root.clear()
    except ParseError as error:
        raise FormatError(
            f"the XML is truncated, damaged or in the wrong encoding ({error}); export it again"
        ) from None
    return elements.near(bounds)


def _add(elements: Elements, element: Element) -> None:
    attributes = element.attrib
    if attributes.get("action") == "delete" or attributes.get("visible") == "false":
        return
    if stamp := attributes.get("timestamp") or attributes.get("osm_base"):
        elements.date = max(elements.date or "", stamp[:10])
    if element.tag == "node":
        elements.nodes[int(attributes["id"])] = _position(element)
    elif element.tag == "way":
        way_id, nodes = int(attributes["id"]), element.findall("nd")
        if any("lat" in node.attrib for node in nodes):
            elements.way_points[way_id] = [_position(node) for node in nodes]
        elif nodes:
            elements.way_nodes[way_id] = [int(node.attrib["ref"]) for node in nodes]
        if tags := _tags(element):
            elements.way_tags[way_id] = tags
    elif element.tag == "relation":
        members = []
        for member in element.findall("member"):
            ref = int(member.attrib["ref"])
            members.append(Member(member.attrib["type"], ref, member.get("role", "")))
            if nodes := member.findall("nd"):
                elements.way_points[ref] = [_position(node) for node in nodes]
        elements.add_relation(int(attributes["id"]), Relation(_tags(element), members))
    elif element.tag == "bounds":
        corners = (float(attributes[key]) for key in ("minlon", "minlat", "maxlon", "maxlat"))
        elements.declared.append(Bounds(*corners))
    elif element.tag == "remark":
        check_remark(element.text)
    elif element.tag == "error":
        raise FormatError("the server broke off this export with an error; export it again")


def _position(node: Element) -> tuple[float, float]:
    if "lat" not in node.attrib:
        return MISSING
    return float(node.attrib["lon"]), float(node.attrib["lat"])


def _tags(element: Element) -> dict[str, str]:
    return {tag.attrib["k"]: tag.get("v", "") for tag in element.findall("tag")}

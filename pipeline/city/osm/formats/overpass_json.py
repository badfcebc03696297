"""The JSON that Overpass and the OpenStreetMap API answer with."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pathskel.pipeline.city.osm.features import FormatError, MapData
from pathskel.pipeline.city.osm.formats.elements import MISSING, Elements, Member, Relation
from pathskel.pipeline.city.osm.window import Bounds

DOWNLOAD_KEY = "pathskel_download"
BOUNDS_KEYS = ("minlon", "minlat", "maxlon", "maxlat")


def check_remark(remark: object) -> None:
    """Overpass ends an answer that it could not finish with a remark, and still says 200 OK."""
    if remark:
        text = " ".join(str(remark).split())[:160]
        raise FormatError(f"Overpass left this answer incomplete ({text!r}); download it again")


def read_overpass_json(answer: Mapping[str, Any], bounds: Bounds) -> MapData:
    """The features of a parsed answer that reach into a box."""
    check_remark(answer.get("remark"))
    elements = Elements()
    for element in answer["elements"]:
        _add(elements, element)
    if stamp := answer.get("osm3s", {}).get("timestamp_osm_base"):
        elements.date = str(stamp)[:10]
    if box := answer.get(DOWNLOAD_KEY, answer).get("bounds"):
        elements.declared.append(Bounds(*(float(box[key]) for key in BOUNDS_KEYS)))
    return replace(elements.near(bounds), downloaded=DOWNLOAD_KEY in answer)


def _add(elements: Elements, element: Mapping[str, Any]) -> None:
    kind, number = element["type"], int(element["id"])
    if stamp := element.get("timestamp"):
        elements.date = max(elements.date or "", str(stamp)[:10])
    tags = {key: str(value) for key, value in element.get("tags", {}).items() if value is not None}
    if kind == "node" and "lat" in element:
        elements.nodes[number] = (float(element["lon"]), float(element["lat"]))
    elif kind == "way":
        if "geometry" in element:
            elements.way_points[number] = _points(element["geometry"])
        elif "nodes" in element:
            elements.way_nodes[number] = [int(node) for node in element["nodes"]]
        if tags:
            elements.way_tags[number] = tags
    elif kind == "relation":
        members = []
        for member in element.get("members", ()):
            members.append(Member(member["type"], int(member["ref"]), member.get("role", "")))
            if member["type"] == "way" and "geometry" in member:
                elements.way_points[int(member["ref"])] = _points(member["geometry"])
        elements.add_relation(number, Relation(tags, members))


def _points(geometry: Sequence[Mapping[str, float] | None]) -> list[tuple[float, float]]:
    return [(float(node["lon"]), float(node["lat"])) if node else MISSING for node in geometry]

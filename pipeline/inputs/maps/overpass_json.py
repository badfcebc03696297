"""The JSON that Overpass and the OpenStreetMap API answer with."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

from pathskel.pipeline.geometry.window import Bounds
from pathskel.pipeline.inputs.maps.elements import MISSING, Member, Relation
from pathskel.pipeline.inputs.maps.features import FormatError, MapData, Tags, is_wanted_node
from pathskel.pipeline.inputs.maps.json_stream import Json, json_items
from pathskel.pipeline.inputs.maps.spool import Spool
from pathskel.pipeline.inputs.maps.streams import open_text

DOWNLOAD_KEY = "pathskel_download"
BOUNDS_KEYS = ("minlon", "minlat", "maxlon", "maxlat")


def check_remark(remark: object) -> None:
    """Overpass ends an answer that it could not finish with a remark, and still says 200 OK."""
    if remark:
        text = " ".join(str(remark).split())[:160]
        raise FormatError(f"Overpass left this answer incomplete ({text!r}); download it again")


def read_overpass_json(file: Path, bounds: Bounds) -> MapData:
    """The features of an answer that reach into a box."""
    rest: dict[str, Any] = {}
    with TemporaryFile() as scratch:
        spool = Spool(scratch, bounds)
        with open_text(file) as text:
            for element in json_items(text, rest):
                _add(spool, element)
        check_remark(rest.get("remark"))
        spool.stamp = str(rest.get("osm3s", {}).get("timestamp_osm_base") or spool.stamp)
        if box := rest.get(DOWNLOAD_KEY, rest).get("bounds"):
            spool.declared.append(Bounds(*(float(box[key]) for key in BOUNDS_KEYS)))
        return replace(spool.near(), downloaded=DOWNLOAD_KEY in rest)


def _add(spool: Spool, element: Json) -> None:
    kind, number = element["type"], int(element["id"])
    if stamp := element.get("timestamp"):
        spool.stamp = max(spool.stamp, str(stamp))
    if kind == "node":
        position = MISSING
        if "lat" in element:
            position = float(element["lon"]), float(element["lat"])
            spool.add_node(number, *position)
        if isinstance(own := element.get("tags"), dict) and is_wanted_node(own):
            spool.add_tagged_node(number, _tags(element), *position)
        return
    tags = _tags(element)
    if kind == "way" and "geometry" in element:
        spool.add_located_way(number, tags, _points(element["geometry"]))
    elif kind == "way":
        spool.add_way(number, tags, [int(node) for node in element.get("nodes", ())])
    elif kind == "relation":
        members = []
        for member in element.get("members", ()):
            members.append(Member(member["type"], int(member["ref"]), member.get("role", "")))
            if member["type"] == "way" and "geometry" in member:
                spool.add_located_way(int(member["ref"]), {}, _points(member["geometry"]))
        spool.add_relation(number, Relation(tags, members))


def _tags(element: Json) -> Tags:
    return {key: str(value) for key, value in element.get("tags", {}).items() if value is not None}


def _points(geometry: Sequence[Mapping[str, float] | None]) -> list[tuple[float, float]]:
    return [(float(node["lon"]), float(node["lat"])) if node else MISSING for node in geometry]

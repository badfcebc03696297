"""Small OpenStreetMap files, drawn in metres around a centre and written in any format."""

import json
import math
from xml.etree import ElementTree

import osmium
from osmium.osm import mutable
from pyproj import Geod

from pathskel.pipeline.city.extract import extract, needed_bounds
from pathskel.pipeline.city.sources import height_rules, read_map
from pathskel.pipeline.geometry.window import Window
from pathskel.pipeline.params.map import MapParams

CAPE_TOWN = (-33.92, 18.42)
BOUNDS_KEYS = ("minlon", "minlat", "maxlon", "maxlat")


def box(x, y, width=20, depth=20):
    return [(x, y), (x + width, y), (x + width, y + depth), (x, y + depth), (x, y)]


def read_window(file, center, size_m=200.0, margin_m=60.0, **keys):
    window, params = Window(center, size_m, margin_m), MapParams(file=file.name, **keys)
    city_map = read_map(params, file.parent, needed_bounds(window), source=file.name)
    return extract(city_map, window, height_rules(params), source=file.name)


def assert_same_buildings(found, expected):
    found, expected = found.buildings.prisms, expected.buildings.prisms
    assert len(found) == len(expected) > 0
    assert found.to_wkb().equals(expected.to_wkb())


class Sketch:
    """Tags are keywords, with __ for a colon."""

    def __init__(self, center=CAPE_TOWN, reach_m=400):
        self.center = center
        self.nodes, self.ways, self.relations = {}, {}, {}
        self.node_tags = {}
        self.bounds = reach_m and (
            *self.lon_lat(-reach_m, -reach_m),
            *self.lon_lat(reach_m, reach_m),
        )

    def lon_lat(self, x, y):
        # Along a geodesic, which is independent of the projection under test.
        lat, lon = self.center
        lon, lat, _ = Geod(ellps="WGS84").fwd(
            lon, lat, math.degrees(math.atan2(x, y)), math.hypot(x, y)
        )
        return round(lon, 7), round(lat, 7)

    def way(self, points, **tags):
        """A point of None is a node that the file lacks."""
        refs = [
            self.nodes.setdefault(self.lon_lat(*point), len(self.nodes) + 1) if point else 10**9
            for point in points
        ]
        self.ways[len(self.ways) + 1] = (refs, _tags(tags))
        return len(self.ways)

    def tree(self, x, y, **tags):
        number = self.nodes.setdefault(self.lon_lat(x, y), len(self.nodes) + 1)
        self.node_tags[number] = {"natural": "tree", **tags}
        return f"node/{number}"

    def building(self, points, **tags):
        return f"way/{self.way(points, **{'building': 'yes', **tags})}"

    def part(self, points, **tags):
        return f"way/{self.way(points, building__part='yes', **tags)}"

    def relation(self, members, **tags):
        """Members are (role, way) pairs."""
        self.relations[len(self.relations) + 1] = (members, _tags({"type": "multipolygon", **tags}))
        return f"relation/{len(self.relations)}"

    def elements(self):
        for (lon, lat), number in self.nodes.items():
            tags = {"tags": self.node_tags[number]} if number in self.node_tags else {}
            yield {"type": "node", "id": number, "lat": lat, "lon": lon, **tags}
        for number, (refs, tags) in self.ways.items():
            yield {"type": "way", "id": number, "nodes": refs, "tags": tags}
        for number, (members, tags) in self.relations.items():
            members = [{"type": "way", "ref": ref, "role": role} for role, ref in members]
            yield {"type": "relation", "id": number, "members": members, "tags": tags}

    def overpass(self):
        stamp = {"timestamp_osm_base": "2024-05-06T07:08:09Z"}
        return json.dumps({"version": 0.6, "osm3s": stamp, "elements": list(self.elements())})

    def write(self, file):
        if file.suffix == ".pbf":
            write_pbf(self.elements(), file, self.bounds)
        elif file.suffix == ".json":
            file.write_text(self.overpass(), encoding="utf-8")
        else:
            write_xml(self.elements(), file, self.bounds)
        return file

    def read(self, folder, **window):
        return read_window(self.write(folder / "sketch.osm"), self.center, **window)


def town(center=CAPE_TOWN, reach_m=400):
    """Sixteen blocks, one with a courtyard and one with a tower, and the streets between them."""
    sketch = Sketch(center, reach_m)
    for column in range(4):
        for row in range(4):
            x, y = -170 + 90 * column, -170 + 90 * row
            if (column, row) == (1, 1):
                outer = sketch.way(box(x, y, 70, 70), building="yes", height="11")
                inner = sketch.way(box(x + 20, y + 20))
                sketch.relation([("outer", outer), ("inner", inner)], building="yes", name="Gården")
            else:
                sketch.building(box(x, y, 70, 70), building__levels=str(3 + column))
    sketch.part(box(20, 20), height="60 m")
    steps = (-180, -90, 0, 90, 180)
    for offset in steps[1:-1]:
        sketch.way([(offset, step) for step in steps], highway="residential")
        sketch.way([(step, offset) for step in steps], highway="residential")
    return sketch


def write_xml(elements, file, bounds=None):
    root = ElementTree.Element("osm", version="0.6")

    def add(parent, tag, attributes):
        return ElementTree.SubElement(parent, tag, {k: str(v) for k, v in attributes.items()})

    if bounds:
        add(root, "bounds", dict(zip(BOUNDS_KEYS, bounds, strict=True)))
    for element in elements:
        keys = ("id", "lat", "lon", "action")
        child = add(root, element["type"], {key: element[key] for key in keys if key in element})
        for ref in element.get("nodes", ()):
            add(child, "nd", {"ref": ref})
        for member in element.get("members", ()):
            add(child, "member", member)
        for key, value in element.get("tags", {}).items():
            add(child, "tag", {"k": key, "v": value})
    ElementTree.ElementTree(root).write(file, encoding="utf-8", xml_declaration=True)
    return file


def write_pbf(elements, file, bounds=None):
    header = osmium.io.Header()
    if bounds:
        header.add_box(osmium.osm.Box(*bounds))
    with osmium.SimpleWriter(str(file), header=header, overwrite=True) as writer:
        for each in elements:
            common = {"id": each["id"], "tags": each.get("tags", {})}
            if each["type"] == "node":
                writer.add_node(mutable.Node(location=(each["lon"], each["lat"]), **common))
            elif each["type"] == "way":
                writer.add_way(mutable.Way(nodes=each["nodes"], **common))
            else:
                members = [(m["type"][0], m["ref"], m["role"]) for m in each["members"]]
                writer.add_relation(mutable.Relation(members=members, **common))
    return file


def _tags(keywords):
    return {key.replace("__", ":"): value for key, value in keywords.items()}

"""A row's properties as tags, however overpass-turbo, osmnx, osmium, GDAL or QGIS wrote them."""

import re
from functools import cache

from pathskel.pipeline.inputs.maps.features import Tags, is_wanted
from pathskel.pipeline.inputs.maps.json_stream import Json

_TYPE_KEYS = ("element", "element_type", "@type", "osm_type", "type")
_ID_KEYS = ("@id", "osmid", "full_id", "osm_id", "id")
_HSTORE_PAIR = re.compile(r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"')
_NOTHING = ("nan", "NaN", "None", "<NA>", "NULL", "null", "NA", "N/A", "#N/A")


def tags_of(properties: Json) -> Tags:
    """A row's values as text, under lower-case keys. Empty ones are left out."""
    nested = properties.get("tags") or properties.get("properties")
    if isinstance(nested, list):  # as Parquet has a map
        nested = dict(pair for pair in nested if isinstance(pair, tuple))
    names = properties.get("names")  # Overture's
    flat = {
        "name": names.get("primary") if isinstance(names, dict) else None,
        **properties,
        **(nested if isinstance(nested, dict) else {}),
        **dict(_HSTORE_PAIR.findall(str(properties.get("other_tags")))),
    }
    return {key_of(column): text for column, value in flat.items() if (text := _text(value))}


@cache
def key_of(column: str) -> str:
    """A column's tag. GIS programs that allow no colon in a name write `building_levels`."""
    return re.sub(r"^(building|roof)[._]", r"\1:", column.strip().lower())


def _text(value: object) -> str:
    """A value as OpenStreetMap would have it. Of a list, as on osmnx's merged ways, the first."""
    if value is None:
        return ""
    if isinstance(value, list) and not any(isinstance(each, dict) for each in value):
        return _text(value[0]) if value else ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    text = str(value).strip()
    if listed := re.fullmatch(r"""\[ ?['"]([^'"]*)['"],.*\]""", text):
        return listed[1]
    return "" if text in _NOTHING else text


def node_id_of(tags: Tags, record_id: object) -> str | None:
    """The OpenStreetMap node that a point was made from, if it says so."""
    is_node = any(tags.get(key) == "node" for key in _TYPE_KEYS)
    for key, text in (*((key, tags.get(key, "")) for key in _ID_KEYS), ("", _text(record_id))):
        match = re.fullmatch(r"\W*(node|n(?=\d{6}))?\W*?(-?\d+)\W*", text)
        if match and (match[1] or is_node or key.startswith("osm")):
            return f"node/{match[2]}"
    return None


def osm_id_of(tags: Tags, record_id: object) -> str | None:
    """The OpenStreetMap element that a row was made from, if it says so."""
    if "osm_way_id" in tags:
        return f"way/{tags['osm_way_id']}"
    kind = next((tags[key] for key in _TYPE_KEYS if tags.get(key) in ("way", "relation")), "")
    if not kind and "osm_id" in tags and tags.get("type") == "multipolygon":
        kind = "relation"
    for text in (*(tags.get(key, "") for key in _ID_KEYS), _text(record_id)):
        if re.fullmatch(r"[awr]\d{1,5}", text) and not is_wanted(tags):
            continue  # anyone may number their rows a1, a2 and so on
        if match := re.fullmatch(r"\W*(w|r)(?:ay|elation)?\W*?(-?\d+)\W*", text):
            return f"{'way' if match[1] == 'w' else 'relation'}/{match[2]}"
        if match := re.fullmatch(r"a(\d+)", text):  # osmium's area ids
            number, is_relation = divmod(int(match[1]), 2)
            return f"{'relation' if is_relation else 'way'}/{number}"
        if kind and re.fullmatch(r"-?\d+", text):
            return f"{kind}/{text}"
    return None

"""What is asked of Overpass and Nominatim, and what counts as an answer."""

import json

from pathskel.common.errors import PathskelError
from pathskel.common.progress import say
from pathskel.pipeline.download.service import QUEUE_S, Service
from pathskel.pipeline.geometry.window import Bounds
from pathskel.pipeline.inputs.features import STRUCTURES
from pathskel.pipeline.inputs.osm import BOUNDS_KEYS, DOWNLOAD_KEY

_OVERPASS_URL = "https://overpass-api.de/api"
_NOMINATIM_URL = "https://nominatim.openstreetmap.org"
_QUERY_TIMEOUT_S = 180
_TAGS = ("'building'", "'building:part'", "'highway'", "'place'='square'", "'type'='building'")
_TREE_TAGS = ("'natural'='tree'", "'natural'='tree_row'", "'natural'='wood'", "'landuse'='forest'")


def download_map(bounds: Bounds, url: str | None) -> bytes:
    """Overpass's answer for a box, byte for byte, after one more key that names the box."""
    service = Service(
        "Overpass",
        _endpoint(url or _OVERPASS_URL, "/interpreter"),
        "try again later, try another server with --overpass-url, or export the area from "
        "openstreetmap.org and run `pathskel city add NAME --file map.osm`",
        repeat_window_s=_QUERY_TIMEOUT_S + QUEUE_S,
    )
    say(f"Downloading the map from {service.host} ...")
    answer, content = service.ask("POST", {"data": _query(bounds)})
    if not isinstance(answer, dict) or not isinstance(answer.get("elements"), list):
        raise service.error("did not answer with map data")
    if remark := answer.get("remark"):
        raise service.error(f"gave a partial answer ({' '.join(str(remark).split())[:160]!r})")
    if not answer["elements"]:
        raise PathskelError(
            f"Overpass at {service.host} has no buildings or streets there; check that lat and "
            "lon are not swapped (LAT,LON), and that the server covers the region"
        )
    note = {"server": service.host, "bounds": dict(zip(BOUNDS_KEYS, bounds, strict=True))}
    rest = content.partition(b"{")[2]
    return f'{{"{DOWNLOAD_KEY}": {json.dumps(note)},'.encode() + rest


def find_place(text: str, url: str | None) -> tuple[tuple[float, float], str]:
    """The (lat, lon) and the full name of Nominatim's best match."""
    service = Service(
        "Nominatim",
        _endpoint(url or _NOMINATIM_URL, "/search"),
        "try again later, give --center LAT,LON instead of --place, or give a map with --file",
        gap_s=1.0,  # its usage policy allows one request a second
    )
    matches, _ = service.ask("GET", {"format": "json", "limit": "1", "dedupe": "0", "q": text})
    if matches == []:
        raise PathskelError(
            f"--place: Nominatim knows no {text!r}; check the spelling, add the city and the "
            "country, or give --center LAT,LON"
        )
    try:
        center = (round(float(matches[0]["lat"]), 6), round(float(matches[0]["lon"]), 6))
    except (LookupError, TypeError, ValueError):
        raise service.error("did not answer with a place") from None
    return center, str(matches[0].get("display_name", text))


def _endpoint(url: str, path: str) -> str:
    return url.rstrip("/").removesuffix(path) + path


def _query(bounds: Bounds) -> str:
    """Every node, way and relation with one of the tags in the box, with all its members."""
    box = f"({bounds.south:.6f},{bounds.west:.6f},{bounds.north:.6f},{bounds.east:.6f})"
    structures = f"'man_made'~'^({'|'.join(STRUCTURES)})$'"
    tagged = "".join(f"nwr[{tag}]{box};" for tag in (*_TAGS, structures, *_TREE_TAGS))
    return f"[out:json][timeout:{_QUERY_TIMEOUT_S}];({tagged});(._;>;);out;"

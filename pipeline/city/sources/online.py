"""Overpass and Nominatim, through osmnx.

On its own osmnx retries a busy server without end, only logs a partial answer and keeps no raw
one. A hook on its requests sees each response first, and ends all three.
"""

import json
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any
from urllib.parse import urlsplit

import osmnx
import requests
from osmnx._errors import CacheOnlyInterruptError, InsufficientResponseError

from pathskel.common.errors import PathskelError
from pathskel.common.progress import say
from pathskel.pipeline.city.osm.formats.overpass_json import BOUNDS_KEYS, DOWNLOAD_KEY
from pathskel.pipeline.city.osm.window import Bounds

RETRY_WAITS_S = (2.0, 8.0, 20.0)
TIMEOUTS_S = (10.0, 200.0)  # to connect, and for an answer: longer than Overpass's own limit
_LONGEST_WAIT_S = 60.0
_BUSY = (429, 502, 503, 504)
_TAGS: dict[str, bool | str | list[str]] = {
    "building": True,
    "building:part": True,
    "highway": True,
    "place": "square",
    "type": "building",
}


@dataclass(frozen=True)
class _Service:
    name: str
    url: str
    instead: str

    @property
    def host(self) -> str:
        """Only this much of the URL is shown or stored, as the rest may hold an API key."""
        return urlsplit(self.url).netloc.rpartition("@")[2]

    def error(self, cause: str) -> PathskelError:
        return PathskelError(f"{self.name} at {self.host} {cause}; {self.instead}")


def download_map(bounds: Bounds, url: str | None) -> bytes:
    """Overpass's answer for a box, byte for byte, after one more key that names the box."""
    service = _service(
        "Overpass",
        (url or osmnx.settings.overpass_url).rstrip("/").removesuffix("/interpreter"),
        "try again, try another server with --overpass-url, or export the area from "
        "openstreetmap.org and run `pathskel city add NAME --file map.osm`",
    )
    say(f"Downloading the map from {service.host} ...")
    response = _ask(service, lambda: osmnx.features_from_bbox(bounds, _TAGS))
    answer = _json(service, response)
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
    rest = response.content.partition(b"{")[2]
    return f'{{"{DOWNLOAD_KEY}": {json.dumps(note)},'.encode() + rest


def find_place(text: str, url: str | None) -> tuple[tuple[float, float], str]:
    """The (lat, lon) and the full name of Nominatim's best match."""
    service = _service(
        "Nominatim",
        url or osmnx.settings.nominatim_url,
        "try again, give --center LAT,LON instead of --place, or give a map with --file",
    )
    matches = _json(service, _ask(service, lambda: osmnx.geocode(text)))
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


def _service(name: str, url: str, instead: str) -> _Service:
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return _Service(name, url, instead)
    raise PathskelError(f"--{name.lower()}-url: not a web address; give one as https://host/path")


def _json(service: _Service, response: requests.Response) -> Any:
    try:
        return json.loads(response.content)
    except ValueError:
        raise service.error("gave an answer that is cut short or not JSON") from None


def _ask(service: _Service, call: Callable[[], object]) -> requests.Response:
    """Make an osmnx call, again while the server is busy, and return its raw response."""
    for wait_s in (*RETRY_WAITS_S, None):
        response = _ask_once(service, call)
        status = f"HTTP {response.status_code}"
        if response.ok:
            break
        if response.status_code not in _BUSY:
            raise service.error(f"refused the request ({status})")
        if wait_s is None:
            raise service.error(f"is still busy ({status}) after {len(RETRY_WAITS_S) + 1} tries")
        if (asked := response.headers.get("Retry-After", "")).isdecimal():
            wait_s = min(float(asked), _LONGEST_WAIT_S)
        say(f"{service.name} is busy ({status}); trying again in {wait_s:g} s")
        time.sleep(wait_s)
    return response


def _ask_once(service: _Service, call: Callable[[], object]) -> requests.Response:
    responses: list[requests.Response] = []

    def keep(response: requests.Response, **_: object) -> None:
        responses.append(response)
        if not response.ok:
            response.close()
            response.raise_for_status()

    # The callers judge the answer themselves, so osmnx's own verdicts on it are not needed.
    verdicts = (CacheOnlyInterruptError, InsufficientResponseError, TypeError, ValueError)
    with _settings(service, keep):
        try:
            call()
        except requests.HTTPError:
            pass
        except requests.ReadTimeout:
            raise service.error(f"gave no answer within {TIMEOUTS_S[1]:g} s") from None
        except requests.RequestException:
            cause = "broke off its answer" if responses else "cannot be reached (are you offline?)"
            raise service.error(cause) from None
        except verdicts:
            if not responses:
                raise
    return responses[-1]


@contextmanager
def _settings(service: _Service, hook: Callable[..., None]) -> Iterator[None]:
    wanted = {
        f"{service.name.lower()}_url": service.url,
        "cache_only_mode": True,  # stops once the answer is in
        "use_cache": False,
        "doh_url_template": None,
        "http_user_agent": f"pathskel/{version('pathskel')} osmnx/{osmnx.__version__}",
        "overpass_rate_limit": False,  # its wait for a free slot has no bound
        "overpass_settings": "[out:json][timeout:180]",
        "requests_kwargs": {"hooks": {"response": hook}},
        "requests_timeout": TIMEOUTS_S,
    }
    before = {key: getattr(osmnx.settings, key) for key in wanted}
    getaddrinfo = socket.getaddrinfo  # osmnx replaces it for the whole process
    vars(osmnx.settings).update(wanted)
    try:
        yield
    finally:
        vars(osmnx.settings).update(before)
        socket.getaddrinfo = getaddrinfo

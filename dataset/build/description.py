"""The part of manifest.json that says how a dataset was made."""

import re
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

_CONVENTIONS = {
    "frame": "metres at true scale; x east, y north, z up; origin at the window's centre",
    "angles": "world frame; azimuth counter-clockwise from +x, zenith from +z; "
    "arrival points from the receiver back along the ray",
    "gain": "20 log10 |a| between isotropic, vertically polarised antennas",
    "phase": "arg a, without the carrier term: H(f) = sum of a exp(-j 2 pi f delay_s)",
}
_PACKAGES = ("pathskel", "numpy", "pyarrow", "pyproj", "shapely", "trimesh")

# A dataset is meant to be shared, so it names files without their folders and hosts without
# credentials or query.
_FOLDERS = re.compile(r"^(?:[/\\~]|\.\.[/\\]|[A-Za-z]:[/\\]|file:)(?:.*[/\\])?")
_URL = re.compile(r"(\w+://)(?:[^/\s]*@)?([^/\s?#]*)\S*")


def describe(
    city: str,
    params: Mapping[str, Any],
    *,
    map_facts: Mapping[str, Any],
    scene_facts: Mapping[str, Any],
    layout_facts: Mapping[str, Any],
    trace_facts: Mapping[str, Any],
) -> dict[str, Any]:
    """Gather the params and the JSON files of the earlier stages, without this machine's paths."""
    hoisted = ("crs", "attribution")
    materials = {
        name: {key: value for key, value in material.items() if key not in ("mesh", "bsdf_id")}
        for name, material in scene_facts["materials"].items()
    }
    trace = {
        key: value for key, value in trace_facts.items() if key not in ("versions", "settings")
    }
    description = {
        "city": city,
        "frequency_hz": scene_facts["frequency_hz"],
        **{key: map_facts[key] for key in hoisted},
        "conventions": _CONVENTIONS,
        "map": {key: value for key, value in map_facts.items() if key not in hoisted},
        "materials": materials,
        "grid": layout_facts["grid"],
        "route_spacing_m": layout_facts["route_spacing_m"],
        "trace": {**params["trace"], **trace_facts.get("settings", {}), **trace},
        "params": params,
        "versions": {name: version(name) for name in _PACKAGES} | trace_facts.get("versions", {}),
    }
    return dict(_shareable(description))


def _shareable(value: Any) -> Any:
    if isinstance(value, Mapping):
        # The tile size is how the work was divided; no result depends on it.
        return {key: _shareable(item) for key, item in value.items() if key != "tile_points"}
    if isinstance(value, list | tuple):
        return [_shareable(item) for item in value]
    if isinstance(value, str):
        return _URL.sub(r"\1\2", _FOLDERS.sub("", value))
    return value

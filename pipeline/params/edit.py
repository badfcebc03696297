"""Changing the cities and the comments in params.yaml."""

import copy
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from pathskel.pipeline.params.city import SECTIONS
from pathskel.pipeline.params.dotted import value_at, with_key, without_key
from pathskel.pipeline.params.load import city_params
from pathskel.pipeline.params.profiles import keys_to_clear, keys_to_set
from pathskel.pipeline.params.render import descriptions
from pathskel.pipeline.yaml_text import Editor, editing, literal_of

_REFUSAL = (
    "cities: this change would disturb other keys, as when cities share an &anchor; write the "
    "shared keys out in each city, or make the change by hand"
)
_OUTDATED_COMMENTS = {
    "map.file": "map file, absolute or relative to params.yaml",
    "layout.point_height_m": "of a user's antenna",
    "layout.sites.count": "sites put on walls to cover the streets",
    "layout.routes": "walks along the streets",
    "layout.routes.seed": "of the walks",
    "trace.solver": "chain, or reference: stock Sionna, hundreds of times slower",
    "trace.exact_diffraction": "diffracted gains by the UTD; Sionna 2.2's are several dB off",
    "channel.tx_antennas": "elements of the site's linear array",
    "channel.rx_antennas": "elements of the user's linear array",
    "channel.pilot_gain_db": "processing gain; 0: one symbol at power P/L",
    "channel.speed_km_per_h": "of the user among the blockers",
    "channel.seed": "of the fading and the blockers",
    "tracking.seed": "of the pilots' noise and the position error",
    "tracking.cost.interval_s": "beams are chosen once in each",
    "tracking.cost.bits_per_path": "in an update: two angles and a gain",
    "tracking.sweeps": "also run the robustness sweeps, which take minutes",
}


def with_city(
    document: Mapping[str, Any], name: str, map_keys: Mapping[str, object]
) -> dict[str, Any]:
    """A copy of a parsed params.yaml with a whole city, which keeps any other keys it had."""
    cities = dict(document["cities"])
    own = cities[name] if isinstance(cities.get(name), Mapping) else {}
    city: dict[str, Any] = {section: {} for section in SECTIONS} | dict(own)
    old_keys = city["map"] if isinstance(city["map"], Mapping) else {}
    cities[name] = city | {"map": {**old_keys, **map_keys}}
    return copy.deepcopy({**document, "cities": cities})


def set_city(
    file: Path,
    name: str,
    map_keys: Mapping[str, object],
    *,
    only: bool = False,
    profile: str | None = None,
) -> list[str]:
    """Add a city, or set some keys of its `map` section. With `only`, remove the other cities.

    With a `profile`, the city's other sections gain its keys, and lose those of other profiles.
    The keys that they lose are returned.
    """
    with editing(file, refusal=_REFUSAL) as editor:
        editor.expected = with_city(editor.expected, name, map_keys)
        literals = {key: literal_of(value) for key, value in map_keys.items()}
        editor.update(("cities", name, "map"), literals)
        lacking = [section for section in SECTIONS if not editor.has(("cities", name, section))]
        editor.update(("cities", name), dict.fromkeys(lacking, "{}"))
        cleared = [] if profile is None else _set_profile(editor, name, profile)
        if only:
            _remove(editor, [other for other in editor.expected["cities"] if other != name])
    return cleared


def _set_profile(editor: Editor, name: str, profile: str) -> list[str]:
    cleared = keys_to_clear(profile, editor.expected["cities"][name])
    for key in cleared:
        path = ["cities", name, *key.split(".")]
        # A group that this empties, such as `glass`, goes too. DVC needs the section to stay.
        while path[2:-2] and len(value_at(editor.expected, ".".join(path[:-1]))) == 1:
            path.pop()
        editor.expected = without_key(editor.expected, ".".join(path))
        editor.remove(path)
    own, params = editor.expected["cities"][name], city_params(editor.expected, name)
    for key, setting in keys_to_set(profile, own, params).items():
        editor.expected = with_key(editor.expected, f"cities.{name}.{key}", setting.value)
        *groups, last = key.split(".")
        commented = f"{literal_of(setting.value)}  # {profile}: {setting.source}"
        editor.update(("cities", name, *groups), {last: commented})
    return cleared


def remove_city(file: Path, name: str) -> None:
    """Remove a city with its overrides."""
    with editing(file, refusal=_REFUSAL) as editor:
        _remove(editor, [name])


def _remove(editor: Editor, names: Collection[str]) -> None:
    for name in names:
        del editor.expected["cities"][name]
        editor.remove(("cities", name))


def refresh_comments(file: Path) -> list[str]:
    """Replace the outdated comments that an earlier release wrote, and return their keys."""
    changed = []
    with editing(file, refusal=_REFUSAL) as editor:
        for key, outdated in _OUTDATED_COMMENTS.items():
            if editor.replace_comment(key.split("."), outdated, descriptions()[key]):
                changed.append(key)
    return changed

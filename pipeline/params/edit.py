"""Changing the cities and the keys in params.yaml."""

import copy
from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from pathskel.pipeline.params.city import SECTIONS
from pathskel.pipeline.params.dotted import value_at, with_key, without_key
from pathskel.pipeline.params.profiles import PROFILE_KEY
from pathskel.pipeline.params.yaml_text import Editor, editing, literal_of

_REFUSAL = (
    "cities: this change would disturb other keys, as when cities share an &anchor; write the "
    "shared keys out in each city, or make the change by hand"
)


def editing_params(file: Path) -> AbstractContextManager[Editor]:
    """An editor of params.yaml, which saves it if the block succeeds."""
    return editing(file, refusal=_REFUSAL)


def set_key(editor: Editor, key: str, value: object) -> None:
    """Set a dotted key, with the groups that lead to it."""
    editor.expected = with_key(editor.expected, key, value)
    *groups, last = key.split(".")
    editor.update(groups, {last: literal_of(value)})


def remove_key(editor: Editor, key: str) -> None:
    """Remove a dotted key. A group that this empties goes too, but DVC needs a section to stay."""
    path = key.split(".")
    while path[-2] not in SECTIONS and len(value_at(editor.expected, ".".join(path[:-1]))) == 1:
        path.pop()
    editor.expected = without_key(editor.expected, ".".join(path))
    editor.remove(path)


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
) -> None:
    """Add a city, or set some keys of its `map` section. With `only`, remove the other cities."""
    with editing_params(file) as editor:
        editor.expected = with_city(editor.expected, name, map_keys)
        literals = {key: literal_of(value) for key, value in map_keys.items()}
        editor.update(("cities", name, "map"), literals)
        lacking = [section for section in SECTIONS if not editor.has(("cities", name, section))]
        editor.update(("cities", name), dict.fromkeys(lacking, "{}"))
        if profile is not None:
            set_key(editor, f"cities.{name}.{PROFILE_KEY}", profile)
        if only:
            _remove(editor, [other for other in editor.expected["cities"] if other != name])


def remove_city(file: Path, name: str) -> None:
    """Remove a city with its overrides."""
    with editing_params(file) as editor:
        _remove(editor, [name])


def _remove(editor: Editor, names: Collection[str]) -> None:
    for name in names:
        del editor.expected["cities"][name]
        editor.remove(("cities", name))

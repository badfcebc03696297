"""Filling in a city's params from its profile, which never replaces a value of the user's."""

from collections.abc import Mapping
from typing import Any

from pathskel.common.profiles import PROFILES as PROFILES
from pathskel.pipeline.params.dotted import value_at, with_key, without_key

PROFILE_KEY = "scene.profile"
DEFAULT_PROFILE = "paper"
OF_THE_PROFILE = "profile"
"""The value that leaves a key to each city's profile. `dvc exp run -S` needs the key to exist."""


PROFILE_KEYS = {key for settings in PROFILES.values() for key in settings} | {"scene.glass.loss_db"}
"""The keys that the user may leave to the profile. Any `loss_db` of theirs rules out a coat."""


def with_profile(given: Mapping[str, Any]) -> dict[str, Any]:
    """The user's sections, with their profile's value for each key that they leave to it."""
    sections = dict(given)
    for key in PROFILE_KEYS:
        if value_at(sections, key) == OF_THE_PROFILE:
            sections = without_key(sections, key)
    name = value_at(sections, PROFILE_KEY, DEFAULT_PROFILE)
    for key, setting in (PROFILES.get(name, {}) if isinstance(name, str) else {}).items():
        is_displaced = any(value_at(sections, other) is not None for other in setting.displaces)
        if _is_open(sections, key) and not is_displaced:
            sections = with_key(sections, key, setting.value)
    return sections


def _is_open(sections: object, key: str) -> bool:
    """Whether a key is left out. A group that is no mapping stays, for validation to refuse."""
    name, _, rest = key.partition(".")
    if not isinstance(sections, Mapping):
        return False
    return name not in sections or (bool(rest) and _is_open(sections[name], rest))

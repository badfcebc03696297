"""Reading params.yaml, with errors that name the key and the remedy.

A key's value is the first that there is of the city's own, the shared one, the profile's and the
default.
"""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from pathskel.common.errors import PathskelError
from pathskel.common.limits import shown
from pathskel.pipeline.params.city import SECTIONS, CityParams, check_city_name
from pathskel.pipeline.params.dotted import has_key, without_key
from pathskel.pipeline.params.errors import ParamsError
from pathskel.pipeline.params.profiles import with_profile
from pathskel.pipeline.params.yaml_text import read_yaml

Key = tuple[str | int, ...]

RETIRED_KEYS = {
    "trace.exact_diffraction": "diffraction is always exact, and `solver: reference` has Sionna's",
}
"""The keys that earlier releases had, and why they are gone."""


def read_document(file: Path) -> dict[str, Any]:
    """Parse params.yaml without validating its sections."""
    document = read_yaml(file)
    if not isinstance(document, dict) or not isinstance(document.get("cities"), dict):
        raise PathskelError(
            f"{file.name}: cities: missing; restore the file from git, or compare it with the one "
            "that `pathskel init` writes in an empty folder"
        )
    return document


def city_params(document: Mapping[str, Any], name: str) -> CityParams:
    """Validate one city: the shared sections, overridden key by key by `cities.<name>`."""
    cities = document["cities"]
    for other in cities:
        check_city_name(other)
    if name not in cities:
        raise PathskelError(
            f"params.yaml: cities: no city {shown(name)} (there: {', '.join(cities) or 'none'}); "
            "add it with `pathskel city add`"
        )
    shared = {key: value for key, value in document.items() if key != "cities"}
    own = cities[name] if isinstance(cities[name], Mapping) else {}
    params = merged_params(shared, own, own_key=("cities", name))
    for prefix, sections in (("", shared), (f"cities.{name}.", own)):
        if missing := [section for section in SECTIONS if section not in sections]:
            lines = ", ".join(f"`{section}: {{}}`" for section in missing)
            raise PathskelError(
                f"params.yaml: {prefix}{missing[0]}: missing, and DVC needs every section to "
                f"exist; add {lines} there (`pathskel city add` writes a whole city)"
            )
    return params


def merged_params(
    shared: Mapping[str, Any], own: Mapping[str, Any], *, own_key: Key = ()
) -> CityParams:
    """Validate the profile's values, overridden key by key by `shared` and then by `own`.

    An error in `own` is reported under `own_key`, its place in the document.
    """
    given = _merge({key: {} for key in SECTIONS}, shared, own)
    try:
        return CityParams.model_validate(with_profile(given))
    except ValidationError as error:
        # A misspelt key often causes the other errors, so it is reported first.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        key = first["loc"]
        where = (*own_key, *key) if not key or _holds(own, key) else key
        raise ParamsError(_dotted(where), explain(first)) from None


def without_retired(sections: Mapping[str, Any]) -> Mapping[str, Any]:
    """Sections that an earlier release wrote, less the keys that are gone."""
    for key in RETIRED_KEYS:
        sections = without_key(sections, key) if has_key(sections, key) else sections
    return sections


def _merge(*layers: Mapping[str, Any]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            below = merged.get(key)
            if value is None and key in SECTIONS and below is not None:  # a bare `trace:` line
                continue
            if below is None or not isinstance(value, Mapping):
                merged[key] = value
            elif isinstance(below, Mapping):  # anything else stays, for validation to refuse
                merged[key] = _merge(below, value)
    return merged


def explain(error: ErrorDetails) -> str:
    """What is wrong with a value, and the remedy."""
    if error["type"] == "extra_forbidden":
        if reason := RETIRED_KEYS.get(_dotted(error["loc"])):
            return f"this key is gone: {reason}; remove it, as `pathskel upgrade` does"
        return f"unknown key; {_suggest(error['loc'])}"
    message = error["msg"].removeprefix("Value error, ")
    if error["type"] == "value_error":
        return message
    if error["type"] == "missing":
        return "missing; add it (docs/params.md lists every key)"
    if error["type"] == "model_type":
        message = "Input should be a section of `key: value` pairs"
    return f"{shown(error['input'])} will not do; {message.replace('Input should', 'it should')}"


def _holds(value: Any, key: Key) -> bool:
    for part in key:
        if not isinstance(value, Mapping):
            return True
        if part not in value:
            return False
        value = value[part]
    return bool(value != {})


def _dotted(key: Sequence[str | int]) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).lstrip(".")


def _suggest(key: Key) -> str:
    *parent, typed = (part for part in key if isinstance(part, str))
    known = list(_all_keys(CityParams))
    siblings = [other[-1] for other in known if list(other[:-1]) == parent]
    if moved := [_dotted(other) for other in known if other[-1] == typed]:
        return f"did you mean {' or '.join(moved)}?"
    close = [sibling for sibling in siblings if sibling.startswith(typed)]
    if close := close or difflib.get_close_matches(typed, siblings, n=1):
        return f"did you mean {_dotted([*parent, close[0]])}?"
    by_name = {other[-1]: other for other in known}
    if close := difflib.get_close_matches(typed, by_name, n=1, cutoff=0.75):
        return f"did you mean {_dotted(by_name[close[0]])}?"
    return f"remove it, or use one of {', '.join(siblings)}"


def _all_keys(annotation: Any, prefix: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield (*prefix, name)
            yield from _all_keys(field.annotation, (*prefix, name))
    for argument in get_args(annotation):
        yield from _all_keys(argument, prefix)

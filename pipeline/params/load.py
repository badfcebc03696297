"""Reading params.yaml, with errors that name the key and the remedy."""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from pathskel.common.errors import PathskelError
from pathskel.pipeline.params.city import SECTIONS, CityParams, check_city_name

Key = tuple[str | int, ...]


def read_document(file: Path, *, keep_comments: bool = False) -> dict[str, Any]:
    """Parse params.yaml as DVC does (UTF-8, YAML 1.2), without validating it."""
    try:
        text = file.read_text(encoding="utf-8-sig")
        document = YAML(typ="rt" if keep_comments else "safe", pure=True).load(text)
    except FileNotFoundError:
        raise PathskelError(
            f"{file} does not exist; change to a workspace, or make one with `pathskel init DIR`"
        ) from None
    except UnicodeDecodeError:
        raise PathskelError(
            f"{file.name} is not UTF-8, which DVC needs; save it as UTF-8"
        ) from None
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = f"line {mark.line + 1}: " if mark else ""
        problem = " ".join(str(getattr(error, "problem", error)).split())[:120]
        raise PathskelError(
            f"{file.name}: {line}{problem}; correct the YAML (indent with spaces, each key once)"
        ) from None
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
            f"params.yaml: cities: no city {name!r} (there: {', '.join(cities) or 'none'}); "
            "add it with `pathskel city add`"
        )
    shared = {key: value for key, value in document.items() if key != "cities"}
    own = cities[name] if isinstance(cities[name], Mapping) else {}
    try:
        params = CityParams.model_validate(_merge({key: {} for key in SECTIONS}, shared, own))
    except ValidationError as error:
        raise PathskelError(_explain(error, own, name)) from None
    for prefix, sections in (("", shared), (f"cities.{name}.", own)):
        if missing := [section for section in SECTIONS if section not in sections]:
            lines = ", ".join(f"`{section}: {{}}`" for section in missing)
            raise PathskelError(
                f"params.yaml: {prefix}{missing[0]}: missing, and DVC needs every section to "
                f"exist; add {lines} there (`pathskel city add` writes a whole city)"
            )
    return params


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


def _explain(error: ValidationError, own: Mapping[str, Any], name: str) -> str:
    # A misspelt key often causes the other errors, so it is reported first.
    first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    key = first["loc"]
    where = _dotted(("cities", name, *key) if not key or _holds(own, key) else key)
    if first["type"] == "extra_forbidden":
        return f"params.yaml: {where}: unknown key; {_suggest(key)}"
    message = first["msg"].removeprefix("Value error, ")
    if first["type"] == "value_error":
        return f"params.yaml: {where}: {message}"
    if first["type"] == "missing":
        return f"params.yaml: {where}: missing; add it (docs/params.md lists every key)"
    if first["type"] == "model_type":
        message = "Input should be indented `key: value` lines"
    wanted = message.replace("Input should", "it should")
    return f"params.yaml: {where}: {first['input']!r} will not do; {wanted}"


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

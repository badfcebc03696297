"""Changing the cities in params.yaml, and not one byte besides.

A YAML round trip would respell numbers, and lose the comment that follows a removed city. So the
parser only finds the lines, the text is edited, and the result is parsed again as a check.
"""

import codecs
import copy
import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, cast

from filelock import FileLock
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from pathskel.common.atomic import replacing_file
from pathskel.common.errors import PathskelError
from pathskel.pipeline.params.city import SECTIONS
from pathskel.pipeline.params.load import read_document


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


def set_city(file: Path, name: str, map_keys: Mapping[str, object], *, only: bool = False) -> None:
    """Add a city, or set some keys of its `map` section. With `only`, remove the other cities."""
    with _editing(file) as editor:
        editor.expected = with_city(editor.expected, name, map_keys)
        literals = {key: _literal(value) for key, value in map_keys.items()}
        editor.update(("cities", name, "map"), literals)
        lacking = [section for section in SECTIONS if not editor.has(("cities", name, section))]
        editor.update(("cities", name), dict.fromkeys(lacking, "{}"))
        if only:
            _remove(editor, [other for other in editor.expected["cities"] if other != name])


def remove_city(file: Path, name: str) -> None:
    """Remove a city with its overrides."""
    with _editing(file) as editor:
        _remove(editor, [name])


def _remove(editor: "_Editor", names: Collection[str]) -> None:
    for name in names:
        del editor.expected["cities"][name]
        editor.remove(("cities", name))


@contextmanager
def _editing(file: Path) -> Iterator["_Editor"]:
    lock = file.parent / ".pathskel" / "params.lock"
    lock.parent.mkdir(exist_ok=True)
    with FileLock(lock):
        document = read_document(file)
        content = file.read_bytes()
        editor = _Editor(content.decode("utf-8-sig").replace("\r\n", "\n"), document)
        try:
            yield editor
            sound = YAML(typ="safe", pure=True).load(editor.text) == editor.expected
        except (YAMLError, KeyError):
            sound = False
        if not sound:
            raise PathskelError(
                f"{file.name}: cities: this change would disturb other keys, as when cities share "
                "an &anchor; write the shared keys out in each city, or make the change by hand"
            )
        text = editor.text.replace("\n", "\r\n") if b"\r\n" in content else editor.text
        mark = codecs.BOM_UTF8 if content.startswith(codecs.BOM_UTF8) else b""
        with replacing_file(file.resolve()) as draft:
            draft.write_bytes(mark + text.encode())
            draft.chmod(file.stat().st_mode)


class _Editor:
    """YAML text, and the document that it should parse to once the edits are made."""

    def __init__(self, text: str, expected: dict[str, Any]) -> None:
        self.text = text if text.endswith("\n") else text + "\n"
        self.expected = expected

    def has(self, path: Sequence[str]) -> bool:
        return self._find(path) is not None

    def update(self, path: Sequence[str], literals: Mapping[str, str]) -> None:
        """Set keys of the mapping at `path`, which is made if need be."""
        if len(path) > 1 and not self.has(path):
            self.update(path[:-1], {path[-1]: "{}"})
        new = {}
        for name, literal in literals.items():
            if found := self._find((*path, name)):
                self._splice(found[0].end_mark.index, _end(*found, self.text), f": {literal}")
            else:
                new[_literal(name)] = literal
        if new:
            self._make_block(path)
            key, value = self._entry(path)
            entries = value.value if isinstance(value, MappingNode) else []
            indent = " " * (
                entries[0][0].start_mark.column if entries else key.start_mark.column + 2
            )
            end = self._after_entry(key, value)
            self._splice(end, end, "".join(f"{indent}{name}: {new[name]}\n" for name in new))

    def remove(self, path: Sequence[str]) -> None:
        self._make_block(path[:-1])
        key, value = self._entry(path)
        start = key.start_mark.index - key.start_mark.column
        self._splice(start, self._after_entry(key, value), "")
        if not isinstance(self._entry(path[:-1])[1], MappingNode):
            self.update(path[:-2], {path[-2]: "{}"})

    def _make_block(self, path: Sequence[str]) -> None:
        """Put each key of a `{flow: mapping}` on a line of its own."""
        if len(path) > 1:
            self._make_block(path[:-1])
        key, value = self._entry(path)
        if isinstance(value, MappingNode) and not value.flow_style:
            return
        entries = value.value if isinstance(value, MappingNode) else []
        indent = " " * (key.start_mark.column + 2)
        lines = [
            f"\n{indent}{self.text[own.start_mark.index : _end(own, below, self.text)]}"
            for own, below in entries
        ]
        self._splice(key.end_mark.index, _end(key, value, self.text), ":" + "".join(lines))

    def _after_entry(self, key: Node, value: Node) -> int:
        """The start of the line after an entry and the comments that are indented within it."""
        end = self.text.index("\n", _end(key, value, self.text) - 1) + 1
        own_comments = re.compile(rf"(?: {{{key.start_mark.column + 1},}}#.*\n)*")
        match = own_comments.match(self.text, end)
        return match.end() if match else end

    def _find(self, path: Sequence[str]) -> tuple[Node, Node] | None:
        found, node = None, _compose(self.text)
        for name in path:
            entries = node.value if isinstance(node, MappingNode) else []
            found = next((entry for entry in entries if entry[0].value == name), None)
            if found is None:
                break
            node = found[1]
        return found

    def _entry(self, path: Sequence[str]) -> tuple[Node, Node]:
        if found := self._find(path):
            return found
        raise KeyError(path)

    def _splice(self, start: int, end: int, text: str) -> None:
        self.text = self.text[:start] + text + self.text[end:]


@lru_cache(maxsize=1)
def _compose(text: str) -> Node:
    return cast(Node, YAML(typ="safe", pure=True).compose(text))


def _end(key: Node, value: Node, text: str) -> int:
    """Where an entry's value ends. The parser ends a block only at the next key, past comments."""
    is_alias = value.start_mark.index < key.end_mark.index
    if is_alias or (isinstance(value, ScalarNode) and not value.value and not value.style):
        match = re.compile(r" *:(?: *\*[^\s,\]}]+)?").match(text, key.end_mark.index)
        return match.end() if match else int(key.end_mark.index)
    if isinstance(value, ScalarNode) or getattr(value, "flow_style", False):
        return int(value.end_mark.index)
    last = value.value[-1]
    if isinstance(value, MappingNode):
        return _end(last[0], last[1], text)
    return _end(key, last, text)


def _literal(value: object) -> str:
    """JSON is YAML. Quotes are left off where every YAML version reads the same string."""
    reserved = ("null", "true", "false", "yes", "no", "on", "off", "y", "n")
    if isinstance(value, str) and re.fullmatch(r"[A-Za-z/][\w./-]*", value, re.ASCII):
        return json.dumps(value) if value.lower() in reserved else value
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return json.dumps(value, ensure_ascii=False)

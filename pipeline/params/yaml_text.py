"""Changing some entries of a YAML file, and not one byte besides.

A YAML round trip would respell numbers, and lose the comment that follows a removed entry. So the
parser only finds the lines, the text is edited, and the result is parsed again as a check.
"""

import codecs
import json
import re
import textwrap
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache, reduce
from operator import getitem
from pathlib import Path
from typing import Any, NamedTuple, cast

from filelock import FileLock
from ruamel.yaml import YAML
from ruamel.yaml.constructor import ConstructorError, SafeConstructor
from ruamel.yaml.error import YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from pathskel.common.atomic import replacing_file
from pathskel.common.errors import PathskelError
from pathskel.common.limits import LimitError, Parts, check_value, parsing, shown

# What ruamel.yaml lets through from Python's own conversions, and from its check of `%YAML`.
_UNREADABLE = (AssertionError, LookupError, OverflowError, TypeError, ValueError)


class ListEdit(NamedTuple):
    """The places of the items to drop, and the plain strings or one-key mappings to add.

    They follow the item at the place `after`, which is by default the last.
    """

    dropped: Collection[int]
    added: Sequence[str | Mapping[str, object]]
    after: int | None = None

    def applied(self, items: Sequence[Any], added: Sequence[Any]) -> list[Any]:
        """The edited list, for items and additions in any one spelling."""
        cut = len(items) if self.after is None else self.after + 1
        kept = [index for index in range(len(items)) if index not in self.dropped]
        return [*(items[i] for i in kept if i < cut), *added, *(items[i] for i in kept if i >= cut)]


def read_yaml(file: Path) -> Any:
    """Parse a file as DVC does: UTF-8 and YAML 1.2."""
    try:
        return parse_yaml(file.read_text(encoding="utf-8-sig"))
    except FileNotFoundError:
        raise PathskelError(
            f"{file} does not exist; change to a workspace, or make one with `pathskel init DIR`"
        ) from None
    except UnicodeDecodeError:
        raise PathskelError(
            f"{file.name} is not UTF-8, which DVC needs; save it as UTF-8"
        ) from None
    except LimitError as error:
        raise PathskelError(f"{file.name}: {error}") from None
    except (YAMLError, *_UNREADABLE) as error:
        mark = getattr(error, "problem_mark", None)
        line = f"line {mark.line + 1}: " if mark else ""
        problem = " ".join(str(getattr(error, "problem", error)).split())[:140]
        remedy = "correct the YAML (indent with spaces, each key once)"
        if isinstance(error, _ScalarError):
            remedy = "correct it, or put it in quotation marks if it is text"
        raise PathskelError(f"{file.name}: {line}{problem}; {remedy}") from None


def parse_yaml(text: str) -> Any:
    """The plain dicts, lists and values of a YAML text that is within the limits on input."""
    yaml = YAML(typ="safe", pure=True)
    yaml.Constructor = _Constructor
    with parsing():
        document = yaml.load(text)
    check_value(document)
    return document


class _ScalarError(ConstructorError):
    """Text such as 2024-13-45, which looks like a date or a number and is none."""


class _Constructor(SafeConstructor):
    def construct_document(self, node: Node) -> Any:
        check_value(node, _parts_of_node)  # first, since `<<` copies what its aliases hold
        return super().construct_document(node)

    def construct_object(self, node: Node, deep: bool = False) -> Any:
        try:
            if isinstance(node, ScalarNode):
                node.value.encode()  # an escape may spell half a character
            return super().construct_object(node, deep)
        except _UNREADABLE:
            if not isinstance(node, ScalarNode):
                raise
            kind = "date" if str(node.tag).endswith("timestamp") else "value"
            problem = f"{shown(node.value)} is not a {kind} that can be read"
            raise _ScalarError(problem=problem, problem_mark=node.start_mark) from None


def _parts_of_node(node: Node) -> Parts:
    if isinstance(node, MappingNode):
        return [part for key, value in node.value for part in ((None, key), (key.value, value))]
    return [(None, item) for item in node.value] if isinstance(node, SequenceNode) else ()


@contextmanager
def editing(file: Path, *, refusal: str) -> Iterator["Editor"]:
    """Yield an editor of a workspace's file, and save its text with the file's own line ends.

    If the text does not parse to what the caller expects, the file stays and `refusal` is raised.
    """
    lock = file.parent / ".pathskel" / f"{file.stem}.lock"
    lock.parent.mkdir(exist_ok=True)
    with FileLock(lock):
        document = read_yaml(file)
        content = file.read_bytes()
        editor = Editor(content.decode("utf-8-sig").replace("\r\n", "\n"), document)
        before = editor.text
        try:
            yield editor
            sound = parse_yaml(editor.text) == editor.expected
        except (YAMLError, KeyError, LimitError):
            sound = False
        if not sound:
            raise PathskelError(f"{file.name}: {refusal}")
        if editor.text == before:
            return
        text = editor.text.replace("\n", "\r\n") if b"\r\n" in content else editor.text
        mark = codecs.BOM_UTF8 if content.startswith(codecs.BOM_UTF8) else b""
        with replacing_file(file.resolve()) as draft:
            draft.write_bytes(mark + text.encode())
            draft.chmod(file.stat().st_mode)


class Editor:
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
                new[literal_of(name)] = literal
        if new:
            self._make_block(path)
            key, value = self._entry(path)
            entries = value.value if isinstance(value, MappingNode) else []
            indent = " " * (
                entries[0][0].start_mark.column if entries else key.start_mark.column + 2
            )
            end = self._after_entry(key, value)
            self._splice(end, end, "".join(f"{indent}{name}: {new[name]}\n" for name in new))

    def edit_lists(self, edits: Mapping[tuple[str, ...], ListEdit]) -> None:
        """Change the lists at several paths, and `expected` with them. None may be empty."""
        splices = []
        for path, edit in edits.items():
            dropped, added, after = edit
            parent = reduce(getitem, path[:-1], self.expected)
            parent[path[-1]] = edit.applied(parent[path[-1]], added)
            key, value = self._entry(path)
            if not isinstance(value, SequenceNode) or value.start_mark.index < key.end_mark.index:
                raise KeyError(path)  # an alias
            if value.flow_style:
                typed = [self.text[i.start_mark.index : i.end_mark.index] for i in value.value]
                flow = ", ".join(edit.applied(typed, [json.dumps(item) for item in added]))
                splices.append((value.start_mark.index, value.end_mark.index, f"[{flow}]"))
                # The list becomes one line, so the comments between its items go above it.
                indent, start = key.start_mark.column, key.start_mark.index - key.start_mark.column
                lines = (f"{' ' * indent}{line}\n" for line in _comments_within(value, self.text))
                splices.append((start, start, "".join(lines)))
                continue
            for index in dropped:
                item = value.value[index]
                start, end = self._lines_of(item)
                comment = self.text[item.end_mark.index : end].lstrip()
                splices.append((start, end, comment and " " * value.start_mark.column + comment))
            end = self._lines_of(value.value[-1 if after is None else after])[1]
            bullet = " " * value.start_mark.column + "- "
            splices.append((end, end, "".join(f"{bullet}{_block_item(item)}\n" for item in added)))
        for splice in sorted(splices, reverse=True):
            self._splice(*splice)

    def entry_text(self, path: Sequence[str]) -> str:
        """The lines of a block mapping's entry, without their common indent."""
        key, value = self._entry(path)
        start = key.start_mark.index - key.start_mark.column
        return textwrap.dedent(self.text[start : self._after_entry(key, value)])

    def insert_before(self, path: Sequence[str], entry: str) -> None:
        """Put an entry's lines above another and its comments, and add it to `expected`."""
        reduce(getitem, path[:-1], self.expected).update(parse_yaml(entry))
        self._make_block(path[:-1])
        key, _ = self._entry(path)
        column = key.start_mark.column
        above = self.text[: key.start_mark.index - column].splitlines(keepends=True)
        while re.match(rf" {{0,{column}}}#", above[-1]):
            above.pop()
        start = sum(map(len, above))
        self._splice(start, start, textwrap.indent(entry, " " * column) + "\n")

    def replace_comment(self, path: Sequence[str], old: str, new: str) -> bool:
        """Reword the comment at the end of a key's line, if it is `old`."""
        if (found := self._find(path)) is None:
            return False
        end = self.text.index("\n", found[0].end_mark.index)
        if is_old := self.text.endswith(f"# {old}", 0, end):
            self._splice(end - len(old), end, new)
        return is_old

    def remove(self, path: Sequence[str]) -> None:
        self._make_block(path[:-1])
        key, value = self._entry(path)
        start = key.start_mark.index - key.start_mark.column
        self._splice(start, self._after_entry(key, value), "")
        if not isinstance(self._entry(path[:-1])[1], MappingNode):
            self.update(path[:-2], {path[-2]: "{}"})

    def _lines_of(self, item: Node) -> tuple[int, int]:
        """Where the lines of a list's item start and end."""
        end = self.text.index("\n", _item_end(item, self.text) - 1) + 1
        return item.start_mark.index - item.start_mark.column, end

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


def _item_end(item: Node, text: str) -> int:
    if isinstance(item, MappingNode) and not item.flow_style:
        key, value = item.value[-1]
        return _end(key, value, text)
    return int(item.end_mark.index)


def _comments_within(flow: SequenceNode, text: str) -> list[str]:
    starts = [flow.start_mark.index, *(item.end_mark.index for item in flow.value)]
    ends = [*(item.start_mark.index for item in flow.value), flow.end_mark.index]
    gaps = (text[start:end] for start, end in zip(starts, ends, strict=True))
    return re.findall("#.*", "\n".join(gaps))


def _block_item(item: str | Mapping[str, object]) -> str:
    if isinstance(item, str):
        return item
    ((key, value),) = item.items()
    return f"{key}: {literal_of(value)}"


def literal_of(value: object) -> str:
    """JSON is YAML. Quotes are left off where every YAML version reads the same string."""
    reserved = ("null", "true", "false", "yes", "no", "on", "off", "y", "n")
    if isinstance(value, str) and re.fullmatch(r"[A-Za-z/][\w./-]*", value, re.ASCII):
        return json.dumps(value) if value.lower() in reserved else value
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return json.dumps(value, ensure_ascii=False)

"""Reading a workspace's YAML files, and editing them with their comments kept."""

import codecs
import io
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock
from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.constructor import ConstructorError, SafeConstructor
from ruamel.yaml.error import CommentMark, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.representer import RoundTripRepresenter
from ruamel.yaml.tokens import CommentToken

from pathskel.common.atomic import replacing_file
from pathskel.common.errors import PathskelError
from pathskel.common.limits import LimitError, Parts, check_value, parsing, shown

# What ruamel.yaml lets through from Python's own conversions, and from its check of `%YAML`.
_UNREADABLE = (AssertionError, LookupError, OverflowError, TypeError, ValueError)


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
def editing(file: Path) -> Iterator[Any]:
    """Yield a file's document. If the block changes a value, save it with the file's line ends."""
    lock = file.parent / ".pathskel" / f"{file.stem}.lock"
    lock.parent.mkdir(exist_ok=True)
    with FileLock(lock):
        before, content = read_yaml(file), file.read_bytes()
        yield (document := editable(content.decode("utf-8-sig").replace("\r\n", "\n")))
        stream = io.StringIO(newline="\r\n" if b"\r\n" in content else "\n")
        _round_trip().dump(document, stream)
        if parse_yaml(stream.getvalue()) != before:
            mark = codecs.BOM_UTF8 if content.startswith(codecs.BOM_UTF8) else b""
            with replacing_file(file.resolve()) as draft:
                draft.write_bytes(mark + stream.getvalue().encode())
                draft.chmod(file.stat().st_mode)


def editable(text: str) -> Any:
    """A document in which each comment on lines of its own belongs to the entry below it."""
    document = _round_trip().load(text)
    if last := _lift_comments(document):
        document.yaml_end_comment_extend(last)
        document.ca.comment = document.ca.comment or [None, None]  # or the end is not written
    return document


def own_copy(parent: CommentedMap, key: str) -> Any:
    """The mapping or list under a key, made its own first, as an alias may share it."""
    found = parent.get(key)
    if isinstance(found, CommentedSeq):
        parent[key] = CommentedSeq(found)
        found.copy_attributes(parent[key])
    else:
        parent[key] = found.copy() if isinstance(found, CommentedMap) and found else CommentedMap()
    parent[key].yaml_set_anchor(None)
    return parent[key]


class _Representer(RoundTripRepresenter):
    """Writes `null`, where ruamel.yaml would write nothing."""


_Representer.add_representer(
    type(None), lambda self, _: self.represent_scalar("tag:yaml.org,2002:null", "null")
)


def _round_trip() -> YAML:
    yaml = YAML()
    yaml.Representer, yaml.preserve_quotes, yaml.width = _Representer, True, 100_000
    yaml.indent(mapping=2, sequence=4, offset=2)
    return yaml


def _lift_comments(node: Any) -> list[CommentToken]:
    """ruamel.yaml hangs such comments on the entry above. Those after the last are returned."""
    if not isinstance(node, CommentedMap | CommentedSeq):
        return []
    if node.fa.flow_style():
        if not node.ca.items:
            return []
        node.fa.set_block_style()  # comments within brackets would be lost
    is_map, below = isinstance(node, CommentedMap), list[CommentToken]()
    for key, value in node.non_merged_items() if is_map else enumerate(node):
        slots = node.ca.items.setdefault(key, [None] * 4)
        slots[1] = [*below, *(slots[1] or ())] or None
        below, token = _lift_comments(value), slots[2 if is_map else 0]
        is_block = isinstance(value, CommentedMap | CommentedSeq) and not value.fa.flow_style()
        if token and not is_block:
            beside, _, lines = token.value.partition("\n")
            token.value = beside + "\n"
            below += [CommentToken(lines, CommentMark(0))] if lines else []
    below, node.ca.end = [*below, *node.ca.end], []
    return below


def literal_of(value: object) -> str:
    """JSON is YAML. Quotes are left off where every YAML version reads the same string."""
    reserved = ("null", "true", "false", "yes", "no", "on", "off", "y", "n")
    if isinstance(value, str) and re.fullmatch(r"[A-Za-z/][\w./-]*", value, re.ASCII):
        return json.dumps(value) if value.lower() in reserved else value
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return json.dumps(value, ensure_ascii=False)

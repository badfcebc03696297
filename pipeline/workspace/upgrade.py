"""Bringing a workspace of an earlier release up to this one.

One migration serves every format: pathskel's own stages get the template's deps on code, and any
params and data that they lack. All else in dvc.yaml is the user's, and stays.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from pathskel.common.errors import PathskelError
from pathskel.pipeline.params.load import read_document
from pathskel.pipeline.params.migration import upgrade_params
from pathskel.pipeline.params.yaml_text import Editor, ListEdit, editing, parse_yaml, read_yaml
from pathskel.pipeline.workspace.city import PARAMS_FILE, STAGES_FILE
from pathskel.pipeline.workspace.code_links import (
    CODE_FOLDER,
    NOT_LINKED,
    link_code,
    stale_links,
    uses_links,
)

WORKSPACE_FORMAT = 5

_FORMAT_VAR = "workspace_format"
_STATED_FORMAT = re.compile(rf"^[^#\n]*\b{_FORMAT_VAR}\W+(\d+)", re.MULTILINE)
_TEMPLATE = Path(__file__).with_name("templates") / "stages.yaml"
_OUR_COMMAND = re.compile(r"\bpathskel stage (\w+) ")
_OUR_MODULE = re.compile(r"/pipeline/stages/(\w+)\.py\b")
_CODE_DEP = re.compile(rf"(\$\{{code\}}|{re.escape(CODE_FOLDER)})/([^/]+)")
_REFUSAL = (
    "the upgrade would disturb other entries, as when stages share their deps through an &anchor; "
    "write each stage's deps out, and run `pathskel upgrade` again"
)


def upgrade_is_due(root: Path) -> bool:
    """Whether `pathskel init` made this workspace in an earlier format.

    Raises:
        PathskelError: If it is of a later format than this release knows.
    """
    if not uses_links(root):
        return False
    # Every stage asks, and parsing the whole file would take a tenth of a second.
    found = _format_of((root / STAGES_FILE).read_text(encoding="utf-8", errors="replace"))
    if found > WORKSPACE_FORMAT:
        raise PathskelError(
            f"{STAGES_FILE}: {_FORMAT_VAR}: {found} is of a later release, as this one knows "
            f"formats up to {WORKSPACE_FORMAT}; install a newer pathskel"
        )
    return found < WORKSPACE_FORMAT


def check_format(root: Path) -> None:
    """Refuse a workspace in which DVC would miss some of what changes a result."""
    if upgrade_is_due(root):
        raise PathskelError(
            f"{STAGES_FILE} is of an earlier release; run `pathskel upgrade`, which keeps your "
            "edits and data"
        )


def upgrade(root: Path) -> Iterator[str]:
    """Upgrade a workspace, and yield a sentence for each change. No data or result is touched."""
    read_document(root / PARAMS_FILE)
    document = read_yaml(root / STAGES_FILE)
    if not isinstance(document, dict) or not isinstance(document.get("stages"), dict):
        raise PathskelError(
            f"{STAGES_FILE}: stages: missing; restore the file from git, or delete it and run "
            "`pathskel init .`"
        )
    changes = []
    # params.yaml is saved within the editing of dvc.yaml, so a fault in either changes neither.
    with editing(root / STAGES_FILE, refusal=_REFUSAL) as editor:
        if upgrade_is_due(root):
            changes += [f"{STAGES_FILE}: {change}" for change in _upgrade_stages(editor)]
        quoted = re.findall(r"\$\{\s*([\w.]+)\s*\}", editor.text)
        changes += [f"{PARAMS_FILE}: {it}" for it in upgrade_params(root / PARAMS_FILE, quoted)]
    yield from changes
    if uses_links(root) and stale_links(root):
        link_code(root)
        if stale_links(root):
            raise PathskelError(f"{root}: {NOT_LINKED}")
        yield f"{CODE_FOLDER}: linked to this installation."


def missing_code(root: Path) -> Iterator[str]:
    """A sentence for each dep of a user's own stage on source that this release does not have."""
    for path, stage in _stages(read_yaml(root / STAGES_FILE)):
        for dep in map(str, stage.get("deps") or ()):
            if match := _CODE_DEP.match(dep):
                within = dep.removeprefix(f"{match[1]}/")
                if "${" not in within and not (root / CODE_FOLDER / within).exists():
                    yield (
                        f"{STAGES_FILE}: {path[1]}: {dep} is not in this release, so `dvc repro` "
                        f"will stop there; depend on {match[0]} instead."
                    )


@cache
def new_stages_yaml() -> str:
    """A new workspace's dvc.yaml: the clone's, with deps on the installed top-level folders."""
    return _TEMPLATE.read_text(encoding="utf-8")


def _format_of(text: str) -> int:
    stated = _STATED_FORMAT.search(text)
    return int(stated[1]) if stated else 1


def _state_format(editor: Editor) -> None:
    document = editor.expected
    if stated := _STATED_FORMAT.search(editor.text):
        start, end = stated.span(1)
        editor.text = f"{editor.text[:start]}{WORKSPACE_FORMAT}{editor.text[end:]}"
        for item in document["vars"]:
            if isinstance(item, dict) and _FORMAT_VAR in item:
                item[_FORMAT_VAR] = WORKSPACE_FORMAT
        return
    if "vars" not in document:
        editor.text += "vars: []\n"
        document["vars"] = []
    editor.edit_lists({("vars",): ListEdit((), [{_FORMAT_VAR: WORKSPACE_FORMAT}])})


def _upgrade_stages(editor: Editor) -> list[str]:
    text = new_stages_yaml()
    if "${code}" not in editor.text:
        text = text.replace("${code}", CODE_FOLDER)
    template = Editor(text, parse_yaml(text))
    wanted = {path[1]: stage for path, stage in _stages(template.expected)}
    ours = {
        path: name
        for path, stage in _stages(editor.expected)
        if (name := _which_of_ours(path[1], stage)) in wanted
    }
    for_each_city = [
        path for path in ours if editor.expected["stages"][path[1]].get("foreach") == "${cities}"
    ]
    stages, changes = dict(_stages(editor.expected)), []
    readers = [path for path in for_each_city if "data/${key}/twin" in wanted[ours[path]]["deps"]]
    if readers and "twin" not in ours.values():
        if "twin" in editor.expected["stages"]:
            raise PathskelError(
                f"{STAGES_FILE}: stages.twin: this release has a stage of that name, so nothing "
                "was changed; rename yours, and run `pathskel upgrade` again"
            )
        editor.insert_before(readers[0][:2], template.entry_text(("stages", "twin")))
        changes.append("the stage twin is added.")
    lacking = {
        (*path, key): _with_inputs(stages[path][key], wanted[ours[path]].get(key, ()))
        for path in for_each_city
        for key in ("params", "deps")
        if stages[path].get(key)
    }
    editor.edit_lists({path: edit for path, edit in lacking.items() if edit})
    outdated = {
        (*path, "deps"): _with_code(stages[path].get("deps") or (), wanted[name]["deps"])
        for path, name in ours.items()
    }
    editor.edit_lists({path: edit for path, edit in outdated.items() if edit})
    edits = (*lacking.items(), *outdated.items())
    if changed := dict.fromkeys(path[1] for path, edit in edits if edit):
        changes.append(f"{', '.join(changed)}: they depend on what this release reads.")
    _state_format(editor)
    if parse_yaml(editor.text) != editor.expected:
        raise PathskelError(f"{STAGES_FILE}: {_REFUSAL}")
    return [*changes, f"{_FORMAT_VAR} is {WORKSPACE_FORMAT}."]


def _stages(document: Mapping[str, Any]) -> Iterator[tuple[tuple[str, ...], Mapping[str, Any]]]:
    """The path to each stage's definition in a dvc.yaml, and that definition."""
    for name, stage in document["stages"].items():
        path: tuple[str, ...] = ("stages", name)
        if isinstance(stage, Mapping) and "do" in stage:
            path, stage = (*path, "do"), stage["do"]
        if isinstance(stage, Mapping):
            yield path, stage


def _which_of_ours(name: str, stage: Mapping[str, Any]) -> str | None:
    """The stage of pathskel's that this runs. If its command is wrapped, its deps may tell."""
    deps = str(stage.get("deps"))
    named = _OUR_COMMAND.findall(str(stage.get("cmd"))) + _OUR_MODULE.findall(deps)
    # Before format 3, `twin` may have been the name of a stage of the user's.
    by_name = "/versions/numerics" in deps or (name != "twin" and "data/${key}/" in deps)
    return named[0] if named else name if by_name else None


def _is_code(dep: object) -> bool:
    return str(dep).startswith(("${code}/", f"{CODE_FOLDER}/"))


def _with_inputs(listed: Sequence[Any], wanted: Sequence[str]) -> ListEdit | None:
    """Add the params or the data that a list lacks, after those that it has."""
    inputs = [item for item in wanted if not _is_code(item)]
    places = [index for index, item in enumerate(listed) if item in inputs]
    lacking = [item for item in inputs if item not in listed]
    return ListEdit((), lacking, after=max(places, default=None)) if lacking else None


def _with_code(listed: Sequence[Any], wanted: Sequence[str]) -> ListEdit | None:
    """Replace a stage's deps on pathskel's code and on versions, unless they are the wanted."""
    old = {index: dep for index, dep in enumerate(listed) if _is_code(dep)}
    new = list(filter(_is_code, wanted))
    return ListEdit(list(old), new) if old and list(old.values()) != new else None

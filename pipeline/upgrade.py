"""Bringing a workspace of an earlier release up to this one.

In format 1, the stages of dvc.yaml name single source files. In format 2 they name the top-level
folders, which never move, and the versions of the packages that decide results. Format 3 adds the
`twin` stage for `tracking`, and in format 4 `learn` reads it too.
"""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from pathskel.common.errors import PathskelError
from pathskel.common.progress import say
from pathskel.pipeline.code_links import (
    CODE_FOLDER,
    NOT_LINKED,
    NUMERICS_VERSIONS,
    PACKAGES,
    TRACER_VERSIONS,
    link_code,
    stale_links,
    uses_links,
)
from pathskel.pipeline.params.edit import refresh_comments
from pathskel.pipeline.workspace import PARAMS_FILE, STAGES_FILE, city_names, open_city
from pathskel.pipeline.yaml_text import Editor, ListEdit, editing, parse_yaml, read_yaml

WORKSPACE_FORMAT = 4
UPGRADE_IS_DUE = (
    f"{STAGES_FILE} is of an earlier release, and DVC misses some of what changes a result; "
    "run `pathskel upgrade`, which keeps your edits and data"
)

_FORMAT_VAR = "workspace_format"
_STATED_FORMAT = re.compile(rf"^[^#\n]*\b{_FORMAT_VAR}\W+(\d+)", re.MULTILINE)
_TEMPLATE = Path(__file__).with_name("templates") / "stages.yaml"
_DATASET_DEP, _TWIN_DEP = "data/${key}/dataset", "data/${key}/twin"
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


def remind_of_upgrade(root: Path) -> None:
    """Say that an upgrade is due, in the first stage that finds it so."""
    said = root / ".pathskel" / f"upgrade-{WORKSPACE_FORMAT}.said"
    if upgrade_is_due(root) and not said.exists():
        say(f"Note: {UPGRADE_IS_DUE}.")
        said.touch()


def upgrade(root: Path) -> Iterator[str]:
    """Upgrade a workspace, and yield a sentence for each change. No data or result is touched."""
    # A broken file stops the upgrade before anything changes.
    for name in city_names(root):
        open_city(root, name)
    document = read_yaml(root / STAGES_FILE)
    if not isinstance(document, dict) or not isinstance(document.get("stages"), dict):
        raise PathskelError(
            f"{STAGES_FILE}: stages: missing; restore the file from git, or delete it and run "
            "`pathskel init .`"
        )
    if upgrade_is_due(root):
        with editing(root / STAGES_FILE, refusal=_REFUSAL) as editor:
            stages = _depend_on_folders(editor) if _format_of(editor.text) < 2 else []
            about_twin = _add_twin(editor)
            _state_format(editor)
        yield f"{STAGES_FILE}: {_FORMAT_VAR} is {WORKSPACE_FORMAT}."
        if stages:
            yield (
                f"{STAGES_FILE}: {', '.join(stages)}: they depend on pathskel's top-level folders "
                "and on package versions, instead of single source files."
            )
        yield f"{STAGES_FILE}: twin: {about_twin}."
    if keys := refresh_comments(root / PARAMS_FILE):
        yield f"{PARAMS_FILE}: {', '.join(keys)}: the comments are today's, and no value changed."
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
    """A new workspace's dvc.yaml: the checkout's, with deps on the installed top-level folders."""
    text = _TEMPLATE.read_text(encoding="utf-8").replace("- code: .\n", f"- code: {CODE_FOLDER}\n")
    editor = Editor(text, parse_yaml(text))
    _depend_on_folders(editor)
    _state_format(editor)
    return editor.text


@cache
def _twin_stage() -> str:
    return Editor(new_stages_yaml(), {}).entry_text(("stages", "twin"))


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


def _depend_on_folders(editor: Editor) -> list[str]:
    """Turn the deps on source files into those of format 2, and return the stages that changed.

    Only pathskel's stages change, and only in their deps on its code.
    """
    stages = _stages(editor.expected)
    edits = {(*path, "deps"): edit for path, stage in stages if (edit := _folder_deps(stage))}
    editor.edit_lists(edits)
    return [path[1] for path in edits]


def _add_twin(editor: Editor) -> str:
    """Add the `twin` stage and the deps on its output, and say what was done."""
    definitions = editor.expected["stages"]
    stages = {path[1]: stage for path, stage in _stages(editor.expected)}
    # In format 2, a stage whose command is wrapped is known only by its name.
    readers = [
        name
        for name, stage in stages.items()
        if {"tracking", "learn"} & {name, *_OUR_COMMAND.findall(str(stage.get("cmd")))}
        and definitions[name].get("foreach") == "${cities}"
        and _DATASET_DEP in (stage.get("deps") or ())
    ]
    if not readers:
        return (
            "not added, as no stage runs tracking or learn for each of ${cities}; either makes a "
            "twin that it needs"
        )
    if "twin" not in definitions:
        entry = _twin_stage()
        if "${code}" not in editor.text:
            entry = entry.replace("${code}", CODE_FOLDER)
        editor.insert_before(("stages", readers[0]), entry)
    elif "twin" not in _ours(stages.get("twin", {})):
        raise PathskelError(
            f"{STAGES_FILE}: stages.twin: this release has a stage of that name, so nothing was "
            "changed; rename yours, and run `pathskel upgrade` again"
        )
    for name in readers:
        if _TWIN_DEP not in (deps := stages[name]["deps"]):
            edit = ListEdit((), [_TWIN_DEP], after=deps.index(_DATASET_DEP))
            editor.edit_lists({("stages", name, "do", "deps"): edit})
    return f"this stage is there, as a dep of {' and '.join(readers)}"


def _stages(document: Mapping[str, Any]) -> Iterator[tuple[tuple[str, ...], Mapping[str, Any]]]:
    """The path to each stage's definition in a dvc.yaml, and that definition."""
    for name, stage in document["stages"].items():
        path: tuple[str, ...] = ("stages", name)
        if isinstance(stage, Mapping) and "do" in stage:
            path, stage = (*path, "do"), stage["do"]
        if isinstance(stage, Mapping):
            yield path, stage


def _ours(stage: Mapping[str, Any]) -> list[str]:
    """Which of pathskel's stages this runs. If its command is wrapped, its deps may still tell."""
    return _OUR_COMMAND.findall(str(stage.get("cmd"))) + _OUR_MODULE.findall(str(stage.get("deps")))


def _folder_deps(stage: Mapping[str, Any]) -> ListEdit | None:
    ours = _ours(stage)
    deps = enumerate(stage.get("deps") or ())
    code = {index: match for index, dep in deps if (match := _CODE_DEP.match(str(dep)))}
    if not ours or not code:
        return None
    named = {"pipeline", "common", *(match[2] for match in code.values())}
    folders = [*(package for package in PACKAGES if package in named), NUMERICS_VERSIONS]
    if "trace" in ours:
        folders.append(TRACER_VERSIONS)
    prefix = code[min(code)][1]
    return ListEdit(list(code), [f"{prefix}/{folder}" for folder in folders])

"""The one rule for what may be replaced: only what pathskel wrote, and only as it was written.

A folder that pathskel writes holds a hidden record of its files and their checksums, which goes
along when it is copied or pushed with DVC. A file among the user's has its record beside it.
"""

import hashlib
import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from pathskel.common.errors import PathskelError

RECORD = ".pathskel-record"
# File managers leave these in every folder that they show.
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")
# A trace's tiles have checksums of their own, and tracing again mends a damaged one.
_TILE = re.compile(r"[0-9a-f]+\.zip")

Found = Mapping[str, Callable[[], IO[bytes]]]  # what opens each file, by its relative path
Written = Mapping[str, str | None]  # each file's SHA-256, or None where only its name is known


class KnownNames(NamedTuple):
    """What a release that kept no records wrote in a folder: one file, and a pattern of paths."""

    always: str
    others: str = ""


class ForeignFileError(PathskelError):
    """Going on would delete or overwrite something of the user's."""


def check_ours(target: Path, found: Found, written: Written) -> None:
    """Refuse to replace a folder or an archive that holds anything but what was written."""
    for name, opener in sorted(found.items()):
        if PurePosixPath(name).name in _LITTER:
            continue
        if name not in written:
            fault = "pathskel did not write"
        elif written[name] and written[name] != _sha256(opener):
            fault = "was changed after pathskel wrote it"
        else:
            continue
        raise ForeignFileError(
            f"{target} would be replaced, and holds {name}, which {fault}; move that away"
        )


def check_folder(folder: Path, written: Written | None = None) -> None:
    """Refuse to replace a folder with anything that `written`, or else its record, lacks."""
    if folder.exists() and not folder.is_dir():
        raise ForeignFileError(f"{folder} is a file, where a folder is to be; move it away")
    check_ours(folder, files_in(folder), recorded_files(folder) if written is None else written)


def check_file(file: Path) -> None:
    """Refuse to replace a file, unless it is the one that `record_file` saw."""
    if not file.exists():
        return
    record = _record_beside(file)
    if not (record.is_file() and file.is_file()):
        fault = "pathskel has no record of writing it"
    elif record.read_bytes().strip() != _sha256(partial(_open, file)).encode():
        fault = "it was changed after pathskel wrote it"
    else:
        return
    raise ForeignFileError(f"{file} would be replaced, and {fault}; move it away, or name another")


def record_file(file: Path) -> None:
    """Note that pathskel wrote this file."""
    _record_beside(file).write_text(_sha256(partial(_open, file)) + "\n", encoding="utf-8")


def record_folder(folder: Path) -> None:
    """Note that pathskel wrote all that is in this folder."""
    write_record(folder, {"files": fingerprints(folder, files_in(folder))})


def adopt(folder: Path, names: KnownNames) -> None:
    """Check a folder, and give it a record if a release that kept none wrote it."""
    if (folder / RECORD).exists() or not (written := written_files(folder, names)):
        check_folder(folder)
    else:
        check_folder(folder, written)
        write_record(folder, {"files": written})


def written_files(folder: Path, names: KnownNames) -> Written:
    """What a folder's record lists, or without one those of its files that have known names."""
    if (folder / RECORD).exists():
        return recorded_files(folder)
    if not (folder / names.always).is_file():
        return {}
    known = (name for name in files_in(folder) if re.fullmatch(names.others, name))
    return dict.fromkeys(sorted({names.always, *known}))


def recorded_files(folder: Path) -> Written:
    """What a folder's record lists."""
    files = read_record(folder).get("files")
    return files if isinstance(files, dict) else {}


def read_record(folder: Path) -> dict[str, Any]:
    """A folder's record, which is empty if it is missing or damaged."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def write_record(folder: Path, record: Mapping[str, Any]) -> None:
    """Give a folder this record. The caller is the folder's sole writer."""
    draft = folder / f"{RECORD}.draft"
    draft.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
    draft.replace(folder / RECORD)


def fingerprints(folder: Path, names: Iterable[str]) -> Written:
    """The checksums that a record would now have of those of these files that are there."""
    return {
        name: None if _TILE.fullmatch(name) else _sha256(partial(_open, folder / name))
        for name in sorted(names)
        if (folder / name).is_file()
    }


def files_in(folder: Path) -> Found:
    """Every file and link under a folder, hidden or not, but for its record."""
    paths = [
        Path(top, name)
        for top, folders, files in os.walk(folder)
        for name in (*files, *(name for name in folders if Path(top, name).is_symlink()))
    ]
    found = {path.relative_to(folder).as_posix(): partial(_open, path) for path in paths}
    return {name: found[name] for name in found.keys() - {RECORD, f"{RECORD}.draft"}}


def _record_beside(file: Path) -> Path:
    place = file.resolve()
    return place.with_name(f".{place.name}{RECORD}")


def _open(file: Path) -> IO[bytes]:
    return file.open("rb")


def _sha256(opener: Callable[[], Any]) -> str:
    with opener() as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()

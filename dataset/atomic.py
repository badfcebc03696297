"""Writing files and folders so that a failure leaves the earlier version whole."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing_folder(folder: Path) -> Iterator[Path]:
    """Yield an empty draft folder that takes the place of `folder` if the block succeeds."""
    draft = folder.with_name(f".{folder.name}.draft")
    old = folder.with_name(f".{folder.name}.old")
    if old.exists() and not folder.exists():  # a killed process stopped between the two renames
        old.rename(folder)
    for leftover in (draft, old):
        shutil.rmtree(leftover, ignore_errors=True)
    draft.mkdir(parents=True)
    try:
        yield draft
        if folder.exists():
            folder.rename(old)
        draft.rename(folder)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def replacing_file(file: Path) -> Iterator[Path]:
    """Yield a draft path that takes the place of `file` if the block succeeds."""
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_name(f".{os.getpid()}.draft.{file.name}")
    try:
        yield draft
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def write_json(file: Path, content: object) -> None:
    """Write strict, indented UTF-8 JSON. NaN is refused: a missing value is None."""
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    with replacing_file(file) as draft:
        draft.write_text(text + "\n", encoding="utf-8")

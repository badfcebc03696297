"""Writing files and folders so that a failure leaves the earlier version whole."""

import errno
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from pathskel.common.errors import PathskelError

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


@contextmanager
def replacing_folder(folder: Path, *, scratch: Path | None = None) -> Iterator[Path]:
    """Yield an empty draft folder that takes the place of `folder` if the block succeeds.

    A second writer of the same folder is refused while the first is at work. `scratch` is a
    folder of work that outlives a failure. It is removed after success, before the next writer is
    let in.
    """
    draft = folder.with_name(f".{folder.name}.draft")
    old = folder.with_name(f".{folder.name}.old")
    with _sole_writer(folder):
        if old.exists() and not folder.exists():  # a killed process stopped between the renames
            old.rename(folder)
        for leftover in (draft, old):
            shutil.rmtree(leftover, ignore_errors=True)
        draft.mkdir()
        try:
            yield draft
            if folder.exists():
                folder.rename(old)
            draft.rename(folder)
            shutil.rmtree(old, ignore_errors=True)
            if scratch:
                shutil.rmtree(scratch, ignore_errors=True)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def _sole_writer(folder: Path) -> Iterator[None]:
    """Hold a lock beside `folder`. The system frees it if the process is killed.

    Some network file systems have no locks, and there the work goes on without one.
    """
    folder.parent.mkdir(parents=True, exist_ok=True)
    file = folder.with_name(f".{folder.name}.lock")
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(file).acquire(blocking=False))
        except Timeout:
            raise PathskelError(
                f"{folder}: another run is writing it; wait for that one to end, or stop it"
            ) from None
        except (NotImplementedError, OSError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise
        try:
            yield
        finally:
            with suppress(OSError):  # Windows keeps an open file, and filelock removes it later
                file.unlink()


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

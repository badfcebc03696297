"""Links from a workspace to the installed code, so that DVC sees an upgrade as a change.

DVC follows no imports, and a path into site-packages would tie dvc.yaml and dvc.lock to one
machine. The stages therefore depend on the code through git-ignored links in the workspace.
"""

from importlib.util import find_spec
from pathlib import Path

from pathskel.common.errors import PathskelError

CODE_FOLDER = ".pathskel/code"
_PACKAGES = ("analysis", "common", "dataset", "pipeline", "raytrace")


def link_code(root: Path) -> None:
    """Point the workspace's links at the code that is running."""
    folder = root / CODE_FOLDER
    folder.mkdir(parents=True, exist_ok=True)
    for package in stale_links(root):
        link = folder / package
        if link.is_dir() and not link.is_symlink():  # the copy made for a queued experiment
            continue
        link.unlink(missing_ok=True)
        try:
            link.symlink_to(_installed(package), target_is_directory=True)
        except OSError as error:
            raise PathskelError(
                f"{link}: cannot make a symbolic link ({error.strerror}); put the workspace on a "
                "file system that has them (on Windows, turn on Developer Mode)"
            ) from None


def stale_links(root: Path) -> list[str]:
    """The packages whose link is missing or leads to another installation."""
    return [name for name in _PACKAGES if (root / CODE_FOLDER / name).resolve() != _installed(name)]


def uses_links(root: Path) -> bool:
    """False in a checkout of pathskel, whose dvc.yaml names the source folders themselves."""
    stages = root / "dvc.yaml"
    return stages.is_file() and CODE_FOLDER.encode() in stages.read_bytes()


def _installed(package: str) -> Path:
    spec = find_spec(f"pathskel.{package}")
    assert spec is not None
    assert spec.origin is not None
    return Path(spec.origin).resolve().parent

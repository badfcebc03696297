"""Making a stage run the code that DVC records for it.

A queued experiment runs in a copy of the workspace, and DVC records the code in that copy. The
`pathskel` command is the installed one, which may have been edited since.
"""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from pathskel.common.errors import PathskelError
from pathskel.common.progress import say
from pathskel.pipeline.code_links import (
    CODE_FOLDER,
    NOT_LINKED,
    PACKAGES,
    VERSION_FILES,
    installed,
    make_link,
    uses_links,
)

_MAIN = "from pathskel.pipeline.cli.main import main; main()"


def runs_recorded_code(root: Path) -> bool:
    """Whether this process is the code that the workspace's stages depend on.

    Raises:
        PathskelError: If they record a version of another package that is not the installed one.
    """
    for name in VERSION_FILES:
        file = root / CODE_FOLDER / name
        if uses_links(root) and file.read_bytes() != installed()[name].read_bytes():
            raise PathskelError(f"{root} records another version of {file.name}: {NOT_LINKED}")
    return all(folder == installed()[name] for name, folder in _recorded(root).items())


def run_recorded_code(root: Path, arguments: Sequence[str]) -> int:
    """Run `pathskel` from the workspace's own code, and return its exit status."""
    recorded = _recorded(root)
    place = recorded["pipeline"].parent
    path = root / ".pathskel" / "python"
    earlier = [entry for entry in os.environ.get("PYTHONPATH", "").split(os.pathsep) if entry]
    if str(path) in earlier:
        raise PathskelError(
            f"DVC would record the code in {place}, but Python loads pathskel from "
            f"{installed()['pipeline'].parent}; install pathskel from the first, with pip"
        )
    for name, folder in recorded.items():
        make_link(path / "pathskel" / name, folder)
    say(f"Running the code in {place}, which DVC records, instead of the installed pathskel.")
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(path), *earlier])}
    return subprocess.call([sys.executable, "-P", "-c", _MAIN, *arguments], env=environment)


def _recorded(root: Path) -> dict[str, Path]:
    """The packages' folders as dvc.yaml names them: through links, or in a checkout."""
    code = root / CODE_FOLDER if uses_links(root) else root
    if not (code / "pipeline" / "cli" / "stage.py").is_file():
        return {}
    return {name: (code / name).resolve() for name in PACKAGES if (code / name).is_dir()}

"""`pathskel init`."""

from pathlib import Path
from typing import Annotated

import typer


def init(folder: Annotated[Path, typer.Argument(help="Where the workspace goes.")]) -> None:
    """Make a git and DVC workspace with dvc.yaml, params.yaml and the Helsinki map.

    Files that are there stay as they are. Run it again in a clone of a workspace, or after
    moving to another Python environment, to link the stages to the installed code.

    Example: pathskel init my-study
    """
    from pathskel.pipeline.workspace.scaffold import make_workspace

    make_workspace(folder)
    typer.echo(f"The workspace is ready in {folder.resolve()}. Run `dvc repro` there.")

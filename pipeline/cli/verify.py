"""`pathskel verify`."""

from pathlib import Path
from typing import Annotated

import typer

from pathskel.common.errors import PathskelError


def verify(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A dataset, or a published folder.")
    ],
) -> None:
    """Check a dataset's checksums, schemas, keys and physical sense, and name what is wrong.

    Example: pathskel verify data/helsinki/dataset
    """
    from pathskel.dataset.verify.check import find_faults

    faults = find_faults(folder)
    for fault in faults:
        typer.echo(fault)
    if faults:
        count = "1 fault" if len(faults) == 1 else f"{len(faults)} faults"
        raise PathskelError(
            f"{folder} has {count}; fetch the dataset again, or rebuild it with `dvc repro`"
        )
    typer.echo(f"{folder} is sound: checksums, schemas, keys and the geometry of every path")

"""`pathskel info`."""

from pathlib import Path
from typing import Annotated

import typer


def info(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A dataset, or a published folder.")
    ],
) -> None:
    """Summarise a dataset: where it is, how it was traced and what it holds.

    Example: pathskel info data/helsinki/dataset
    """
    from pathskel.dataset.describe.summary import summarize
    from pathskel.dataset.read.dataset import load
    from pathskel.dataset.read.manifest import find_datasets

    blocks = []
    for dataset in map(load, find_datasets(folder)):
        facts = summarize(dataset)
        width = max(map(len, facts))
        lines = [f"  {label:<{width}}  {fact}" for label, fact in facts.items()]
        blocks.append("\n".join([dataset.manifest["city"], *lines]))
    typer.echo("\n\n".join(blocks))

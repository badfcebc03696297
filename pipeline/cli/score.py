"""`pathskel score`."""

from pathlib import Path
from typing import Annotated

import typer

from pathskel.common.errors import ArgumentError, PathskelError


def score(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A published folder, or results/<city>/learn.")
    ],
    predictions: Annotated[
        Path | None,
        typer.Argument(
            metavar="[PREDICTIONS]",
            help="CSV or Parquet, with the columns example_id, beam_1, and any of beam_2, beam_3 "
            "and so on. Without it, only the baselines are shown.",
        ),
    ] = None,
    holdout: Annotated[
        bool,
        typer.Option("--holdout", help="The city was held out from training: score all of it."),
    ] = False,
    output: Annotated[
        Path | None, typer.Option(help="Also write every figure to this CSV file.")
    ] = None,
) -> None:
    """Check predicted beams against a dataset's tasks, and score them beside its baselines.

    docs/benchmark.md goes from a download to a scored entry.

    Example: pathskel score helsinki-1.0.0 entry.csv
    """
    from textwrap import fill

    from pathskel.common.atomic import replacing_own_file
    from pathskel.common.csv_file import write_csv
    from pathskel.common.ownership import check_file
    from pathskel.dataset.benchmark.folder import require_tasks
    from pathskel.dataset.benchmark.scores import HEADS, LEGEND, score_cities, score_tables
    from pathskel.pipeline.inputs.predictions import read_predictions

    cities = require_tasks(folder)
    if output and predictions and output.resolve() == predictions.resolve():
        raise PathskelError(f"--output: {output} holds the predictions; name another file")
    if output:
        check_file(output)
    given = read_predictions(predictions) if predictions else None
    try:
        table = score_cities(cities, given, holdout)
    except ArgumentError as error:
        source = {"predictions": predictions, "holdout": "--holdout"}.get(error.argument, folder)
        raise PathskelError(f"{source}: {error.problem}") from None
    for title, _, rows in score_tables(table):
        widths = [max(map(len, column)) for column in zip(HEADS, *rows, strict=True)]
        typer.echo(title)
        for name, *cells in (HEADS, *rows):
            typer.echo("  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
        typer.echo()
    typer.echo(fill(LEGEND, 100))
    if output:
        with replacing_own_file(output) as draft:
            write_csv(draft, table, "%.6g")

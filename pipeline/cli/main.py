"""The entry point: registers the subcommands and turns bad input into one line."""

import sys
from importlib import import_module
from typing import Annotated

import typer

from pathskel.dataset.errors import PathskelError
from pathskel.pipeline.cli import init, stage


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"pathskel {version('pathskel')}")
        raise typer.Exit


app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback()
def _pathskel(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """From an OpenStreetMap city to ray-traced mmWave path skeletons and tracking results.

    Example: pathskel init my-study && cd my-study && dvc repro
    """


app.command()(init.init)
app.command()(stage.stage)
for _name in ("city", "evaluate", "info", "verify", "publish", "export", "doctor"):  # TEMPORARY
    try:
        _module = import_module(f"pathskel.pipeline.cli.{_name}")
    except ImportError:
        continue
    if hasattr(_module, "app"):
        app.add_typer(_module.app, name=_name)
    else:
        app.command()(getattr(_module, _name))


def main() -> None:
    """Run the `pathskel` command."""
    try:
        app(prog_name="pathskel")
    except PathskelError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        if error.errno is None:
            raise
        place = f"{error.filename}: " if error.filename else ""
        sys.exit(
            f"error: {place}{error.strerror}; check the path, its permissions and the free space, "
            "then run the command again"
        )

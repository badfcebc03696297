"""`pathskel city`: the cities of a workspace."""

import typer

app = typer.Typer(help="Add, list and remove the cities of a workspace.", no_args_is_help=True)

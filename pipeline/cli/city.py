"""`pathskel city`: the cities of a workspace."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pathskel.common.errors import PathskelError

if TYPE_CHECKING:
    from pathskel.pipeline.city.sources.obtain import Obtained

app = typer.Typer(no_args_is_help=True)

Name = Annotated[str, typer.Argument(help="The city's name in params.yaml and in folders.")]
OverpassUrl = Annotated[
    str | None,
    typer.Option(
        metavar="URL", envvar="PATHSKEL_OVERPASS_URL", help="Another Overpass server to ask."
    ),
]


@app.callback()
def _city() -> None:
    """Add, list, refresh and remove the cities of a workspace.

    Example: pathskel city add stockholm
    """


@app.command()
def add(
    name: Name,
    file: Annotated[
        Path | None,
        typer.Option(
            metavar="F",
            readable=False,
            help="A map: OSM XML (also .gz, .bz2), PBF, Overpass JSON, GeoJSON or GeoPackage. "
            "Without it, the map is downloaded from Overpass.",
        ),
    ] = None,
    center: Annotated[
        str | None, typer.Option(metavar="LAT,LON", help="The window's centre, in degrees.")
    ] = None,
    place: Annotated[
        str | None, typer.Option(metavar="TEXT", help="A place to look up as the centre.")
    ] = None,
    size: Annotated[
        float | None, typer.Option(metavar="M", help="The window's side, if not map.size_m.")
    ] = None,
    only: Annotated[
        bool, typer.Option("--only", help="Remove the other cities from params.yaml.")
    ] = False,
    overpass_url: OverpassUrl = None,
    nominatim_url: Annotated[
        str | None,
        typer.Option(
            metavar="URL", envvar="PATHSKEL_NOMINATIM_URL", help="Another server for --place."
        ),
    ] = None,
) -> None:
    """Check a map and add its city to params.yaml, or give a city there another map.

    With a file and no centre, a built-up window is chosen. The names helsinki (offline) and
    stockholm need neither.

    Example: pathskel city add munich --center 48.1374,11.5755
    """
    from pathskel.pipeline.city.sources.request import CityRequest, obtain
    from pathskel.pipeline.params.edit import set_city
    from pathskel.pipeline.workspace import PARAMS_FILE, city_names, find_root

    root = find_root()
    request = CityRequest(name, file, center, place, size, overpass_url, nominatim_url)
    obtained = obtain(root, request)
    before = city_names(root)
    keys = {"file": obtained.file, "center": list(obtained.center)}
    set_city(
        root / PARAMS_FILE, name, keys if size is None else {**keys, "size_m": size}, only=only
    )
    _announce(f"{'Updated' if name in before else 'Added'} {name}", obtained)
    if only:
        _after_removing(root, [other for other in before if other != name])
    typer.echo(f"Next: `dvc repro layout@{name}` draws the map check, `dvc repro` runs it all.")


@app.command()
def refresh(name: Name, overpass_url: OverpassUrl = None) -> None:
    """Download a city's map again, for its window as it is now. The old download stays.

    Example: pathskel city refresh stockholm
    """
    from pathskel.pipeline.city.sources.obtain import MapSource, is_download
    from pathskel.pipeline.params.edit import set_city
    from pathskel.pipeline.workspace import PARAMS_FILE, find_root, open_city

    root = find_root()
    params = open_city(root, name).params.map
    if params.center is None or (params.file and not is_download(root / params.file)):
        raise PathskelError(
            f"params.yaml: cities.{name}.map: not a download, so there is nothing to refresh; "
            f"replace its file, or download with `pathskel city add {name} --center LAT,LON`"
        )
    obtained = MapSource(root, name, params).from_overpass(params.center, overpass_url)
    set_city(root / PARAMS_FILE, name, {"file": obtained.file})
    _announce(f"Refreshed {name}", obtained)
    if params.file not in (None, obtained.file):
        typer.echo(f"The earlier download, {params.file}, is not deleted.")


@app.command("list")
def list_cities() -> None:
    """List the cities with their windows, their maps and the last stage that has an output.

    Example: pathskel city list
    """
    from pathskel.pipeline.workspace import city_names, find_root, open_city

    root = find_root()
    rows = [("city", "center", "size_m", "reached", "file")]
    for name in city_names(root):
        city = open_city(root, name)
        params = city.params.map
        outputs = {stage: city.data(stage) for stage in ("map", "layout", "trace", "dataset")}
        outputs["report"] = city.results("report.html")
        reached = ["-", *(stage for stage, path in outputs.items() if path.exists())][-1]
        center = ",".join(map(str, params.center or "-"))
        missing = " (missing)" if params.file and not (root / params.file).is_file() else ""
        rows.append((name, center, f"{params.size_m:g}", reached, (params.file or "-") + missing))
    if len(rows) == 1:
        typer.echo("No cities. Add one with `pathskel city add`.")
        return
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())


@app.command()
def remove(name: Name) -> None:
    """Take a city out of params.yaml. Its map, data and results stay on disk.

    Example: pathskel city remove helsinki
    """
    from pathskel.pipeline.params.edit import remove_city
    from pathskel.pipeline.workspace import PARAMS_FILE, city_names, find_root

    root = find_root()
    if name not in (names := city_names(root)):
        there = ", ".join(map(str, names)) or "none"
        raise PathskelError(f"params.yaml: cities: no city {name!r}; name one of these: {there}")
    remove_city(root / PARAMS_FILE, name)
    _after_removing(root, [name])


def _announce(what: str, obtained: "Obtained") -> None:
    from pathskel.common.progress import say

    lat, lon = obtained.center
    typer.echo(f"{what} at {lat},{lon} from {obtained.file}: {obtained.found.summary()}.")
    for warning in obtained.found.warnings:
        say(f"Warning: {obtained.file}: {warning}")


def _after_removing(root: Path, names: list[str]) -> None:
    from pathskel.pipeline.index import refresh_index

    for name in names:
        folders = [f"{top}/{name}" for top in ("data", "results") if (root / top / name).exists()]
        kept = f"its map, {' and '.join(folders)} are" if folders else "its map is"
        typer.echo(f"Removed {name} from params.yaml; {kept} not deleted.")
    refresh_index(root)

"""`pathskel publish`."""

import copy
import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pathskel.common.errors import PathskelError

if TYPE_CHECKING:
    from pathskel.dataset.read.dataset import Dataset
    from pathskel.pipeline.workspace import City


def publish(
    target: Annotated[
        Path | None,
        typer.Argument(
            metavar="[TARGET]",
            help="A new folder, or a .zip file. Default: published/<cities>-<version>.",
        ),
    ] = None,
    city: Annotated[
        list[str] | None, typer.Option(help="A city to include; repeat it. Default: all.")
    ] = None,
    version: Annotated[str, typer.Option(help="The dataset's version.")] = "1.0.0",
    title: Annotated[str | None, typer.Option(help="The title to cite.")] = None,
    author: Annotated[
        list[str] | None, typer.Option(help='"Family, Given", or a group; repeat it.')
    ] = None,
    doi: Annotated[str | None, typer.Option(help="A DOI that you have reserved.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier publication.")] = False,
) -> None:
    """Write this workspace's datasets as a self-contained, citable folder or archive.

    Example: pathskel publish --city helsinki --version 1.0.0 --author "Family, Given"
    """
    from pathskel.common.progress import say
    from pathskel.dataset.publish import folder
    from pathskel.dataset.publish.release import Release, to_yaml
    from pathskel.pipeline.params.city import SECTIONS
    from pathskel.pipeline.workspace import PARAMS_FILE, city_names, find_root, open_city

    root = find_root()
    names = list(dict.fromkeys(city or city_names(root)))
    if not names:
        raise PathskelError("params.yaml: cities: there is none; add one with `pathskel city add`")
    if title is None:
        title = f"Path skeletons of {', '.join(name.replace('_', ' ').title() for name in names)}"
    release = Release(title, version, datetime.date.today(), tuple(author or ()), doi)

    datasets = []
    extras: dict[str, Path | str] = {}
    document: dict[str, Any] = {"cities": {}, **{section: {} for section in SECTIONS}}
    for name in names:
        opened = open_city(root, name)
        dataset = _current_dataset(opened)
        datasets.append(dataset)
        params = {section: {} for section in SECTIONS} | copy.deepcopy(dataset.manifest["params"])
        document["cities"][name] = params
        extras |= _inputs(opened, dataset) | _route_files(opened, params)
    extras[PARAMS_FILE] = to_yaml(document)

    if target is None:
        label = "-".join(names) if len(names) <= 3 else f"{len(names)}-cities"
        target = root / "published" / f"{label}-{version}"
    folder.publish(target, datasets, release, extras, replace=force)
    if not author:
        say('The citation names no author; --author "Family, Given" adds one.')
    typer.echo(f"Wrote {target}")


def _current_dataset(city: "City") -> "Dataset":
    """The city's dataset, unless params.yaml has moved on since it was built."""
    from pathskel.dataset.build.description import shareable
    from pathskel.dataset.read.dataset import load

    remedy = f"run `dvc repro dataset@{city.name}`"
    if not city.data("dataset").is_dir():
        raise PathskelError(f"{city.name} has no dataset yet; {remedy}, or choose with --city")
    dataset = load(city.data("dataset"))
    params = shareable(city.params.model_dump(mode="json"))
    params["trace"]["exact_diffraction"] = _exact_diffraction(city, dataset)
    for section, used in dataset.manifest["params"].items():
        if params.get(section) != used:
            key = _first_change(section, used, params.get(section))
            raise PathskelError(
                f"params.yaml: {key}: changed since {city.name}'s dataset was built; {remedy}"
            )
    return dataset


def _exact_diffraction(city: "City", dataset: "Dataset") -> bool:
    """The value of `trace.exact_diffraction` that params.yaml asks of this dataset."""
    from pathskel.dataset.read.manifest import records_truncation

    trace = city.params.trace
    if not trace.diffraction:  # then either value gives the same paths
        return bool(dataset.manifest["params"]["trace"].get("exact_diffraction"))
    # A dataset without `truncated` was made by pathskel 0.1, whose default was false.
    if "exact_diffraction" not in trace.model_fields_set and not records_truncation(
        dataset.manifest
    ):
        return False
    return trace.settings().exact_diffraction


def _first_change(key: str, used: object, now: object) -> str:
    """The dotted key of the first value that differs within a section."""
    if isinstance(used, dict) and isinstance(now, dict):
        for name in used | now:
            if name not in used or name not in now or used[name] != now[name]:
                return _first_change(f"{key}.{name}", used.get(name), now.get(name))
    return key


def _inputs(city: "City", dataset: "Dataset") -> dict[str, Path]:
    """The frozen map and the scene, which must be those that the dataset was traced in."""
    from pathskel.dataset.build.parquet import sha256

    files = {}
    for name, checksum in dataset.manifest["inputs"].items():
        file = city.data(name)
        if not file.is_file() or sha256(file) != checksum:
            raise PathskelError(
                f"data/{city.name}/{name} is missing or has changed since the dataset was built; "
                f"run `dvc repro dataset@{city.name}`"
            )
        files[f"cities/{city.name}/{name}"] = file
    return files


def _route_files(city: "City", params: dict[str, Any]) -> dict[str, Path]:
    """The user's route files; `params` is changed to name them as the publication does."""
    from pathskel.common.progress import say

    files = {}
    for index, route in enumerate(city.params.layout.routes.user):
        if route.file is not None:
            where = f"params.yaml: layout.routes.user[{index}]"
            file = city.route_file(route.file, where)
            name = file.relative_to(city.root).as_posix()
            params["layout"]["routes"]["user"][index]["file"] = name
            files[name] = file
            say(f"Including {name} as it is; a recorded track may hold times and places of yours.")
    return files

"""`pathskel publish`."""

import copy
import datetime
import sys
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pathskel.common.errors import PathskelError

if TYPE_CHECKING:
    from pathskel.dataset.read.dataset import Dataset
    from pathskel.pipeline.workspace import City

# The flag and the question for each key of the params' `map` section that a publication needs.
_QUESTIONS = {
    "credit": ("--credit TEXT", "Whom should the map be credited to"),
    "licence": ("--licence ID", "Its licence (an SPDX id such as CC-BY-4.0, or your own words)"),
}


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
    url: Annotated[
        str | None,
        typer.Option(help="The address it will have, so that croissant.json loads from there."),
    ] = None,
    credit: Annotated[
        str | None, typer.Option(help="Whom to credit for a map that has no credit yet.")
    ] = None,
    licence: Annotated[
        str | None,
        typer.Option(
            "--licence",
            "--license",
            help="The licence of a map that has none yet: an SPDX id such as CC-BY-4.0, or text.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier publication.")] = False,
) -> None:
    """Write this workspace's datasets as a self-contained, citable folder or archive.

    Example: pathskel publish --city helsinki --version 1.0.0 --author "Family, Given"
    """
    from pathskel.common.progress import say
    from pathskel.dataset.publish import folder
    from pathskel.dataset.publish.release import Release, to_yaml
    from pathskel.pipeline.params.city import SECTIONS
    from pathskel.pipeline.tasks import current_tasks, freeze_tasks
    from pathskel.pipeline.workspace import PARAMS_FILE, city_names, find_root, open_city

    root = find_root()
    names = list(dict.fromkeys(city or city_names(root)))
    if not names:
        raise PathskelError("params.yaml: cities: there is none; add one with `pathskel city add`")
    if title is None:
        title = f"Path skeletons of {', '.join(name.replace('_', ' ').title() for name in names)}"
    release = Release(title, version, datetime.date.today(), tuple(author or ()), doi, url)

    cities = [open_city(root, name) for name in names]
    datasets = [_current_dataset(opened) for opened in cities]
    tasks = [made for made in map(current_tasks, cities, datasets) if made]
    _complete_credits(datasets, {"credit": credit, "licence": licence})

    extras: dict[str, Path | str] = {}
    document: dict[str, Any] = {"cities": {}, **{section: {} for section in SECTIONS}}
    for opened, dataset in zip(cities, datasets, strict=True):
        params = {section: {} for section in SECTIONS} | copy.deepcopy(dataset.manifest["params"])
        document["cities"][opened.name] = params
        extras |= _inputs(opened, dataset) | _layout_files(opened, params)
    extras[PARAMS_FILE] = to_yaml(document)

    if target is None:
        label = "-".join(names) if len(names) <= 3 else f"{len(names)}-cities"
        target = root / "published" / f"{label}-{version}"
    folder.publish(
        target, datasets, release, extras, replace=force, add_tasks=partial(freeze_tasks, tasks)
    )
    if not author:
        say('The citation names no author; --author "Family, Given" adds one.')
    if not url:
        say("croissant.json loads from the folder; with --url ADDRESS it loads from the web.")
    typer.echo(f"Wrote {target}")


def _complete_credits(datasets: list["Dataset"], flags: dict[str, str | None]) -> None:
    """Give each map the credit and the licence that it lacks: from the flags, or by asking."""
    from pathskel.common.progress import say
    from pathskel.dataset.publish.folder import set_credit
    from pathskel.dataset.read.credit import map_credit

    given = {key: _one_line(text) for key, text in flags.items() if text is not None}
    lacking = []
    for dataset in datasets:
        if not (credit := map_credit(dataset)).is_complete:
            pairs = (("credit", credit.text), ("licence", credit.licence))
            lacking.append((dataset, credit, {key: text for key, text in pairs if text}))
    for key in given:
        if all(key in own for _, _, own in lacking):
            raise PathskelError(
                f"--{key}: every map here has its {key}; leave it out, or change "
                f"cities.NAME.map.{key} in params.yaml"
            )
    for dataset, credit, own in lacking:
        name, stated = dataset.manifest["city"], given | own
        if missing := [key for key in flags if not stated.get(key)]:
            stated |= _ask(name, credit.openstreetmap, missing)
        credit = replace(credit, text=stated["credit"], licence=stated["licence"])
        set_credit(dataset, credit)
        say(f"{name} is published with: {credit.attribution}")


def _ask(name: str, partly_osm: bool, keys: list[str]) -> dict[str, str]:
    """The answers by key, or an error where there is no terminal to ask on."""
    from pathskel.common.progress import say

    part = "a part of its map" if partly_osm else "its map"
    problem = (
        f"{name}: {part} is not known to be from OpenStreetMap, and has no {' or '.join(keys)}"
    )
    setting = f"set {' and '.join(f'cities.{name}.map.{key}' for key in keys)} in params.yaml"
    if not _on_terminal():
        flags = " ".join(_QUESTIONS[key][0] for key in keys)
        raise PathskelError(f"{problem}; give {flags}, or {setting}")
    say(f"{problem}. To be asked no more, {setting}.")
    answers = dict.fromkeys(keys, "")
    for key in keys:
        while not answers[key]:
            answers[key] = _one_line(typer.prompt(_QUESTIONS[key][1], err=True))
    return answers


def _on_terminal() -> bool:
    return sys.stdin.isatty() and sys.stderr.isatty()


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _current_dataset(city: "City") -> "Dataset":
    """The city's dataset, unless params.yaml has moved on since it was built."""
    from pathskel.dataset.build.description import shareable
    from pathskel.dataset.publish.folder import set_credit
    from pathskel.dataset.read.credit import map_credit
    from pathskel.dataset.read.dataset import load

    remedy = f"run `dvc repro dataset@{city.name}`"
    if not city.data("dataset").is_dir():
        raise PathskelError(f"{city.name} has no dataset yet; {remedy}, or choose with --city")
    dataset = load(city.data("dataset"))
    params = shareable(city.params.model_dump(mode="json"))
    params["trace"] |= asdict(city.params.trace.settings())  # a manifest has what was really used
    params["trace"]["exact_diffraction"] = _exact_diffraction(city, dataset)
    # A credit changes no table, so stating or correcting one takes no new build.
    credit, text, licence = map_credit(dataset), city.params.map.credit, city.params.map.licence
    if credit.other and (text or licence):
        set_credit(
            dataset, replace(credit, text=text or credit.text, licence=licence or credit.licence)
        )
    for section, recorded in dataset.manifest["params"].items():
        used = _with_defaults(city, section, recorded)
        if params.get(section) != used:
            key = _first_change(section, used, params.get(section))
            raise PathskelError(
                f"params.yaml: {key}: changed since {city.name}'s dataset was built; {remedy}"
            )
    return dataset


def _with_defaults(city: "City", section: str, recorded: object) -> object:
    """A section of a manifest's params, with the keys that came after the dataset was built."""
    from pydantic import ValidationError

    from pathskel.dataset.build.description import shareable

    try:
        model = getattr(city.params, section).model_validate(recorded)
    except (AttributeError, ValidationError):  # a later release wrote it
        return recorded
    used = asdict(model.settings()) if section == "trace" else {}
    return shareable(model.model_dump(mode="json") | used)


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


def _layout_files(city: "City", params: dict[str, Any]) -> dict[str, Path]:
    """The user's routes and site list; `params` is changed to name them as the publication does."""
    from pathskel.common.progress import say
    from pathskel.pipeline.city.osm.formats.files import files_of

    layout, published = city.params.layout, params["layout"]
    named = [("sites", layout.sites.file, published["sites"], "it may hold more than was read")]
    for index, route in enumerate(layout.routes.user):
        caution = "a recorded track may hold times and places of yours"
        named.append(
            (f"routes.user[{index}]", route.file, published["routes"]["user"][index], caution)
        )
    files: dict[str, Path] = {}
    for key, typed, entry, caution in named:
        if typed is None:
            continue
        file = city.route_file(typed, f"params.yaml: layout.{key}")
        entry["file"] = file.relative_to(city.root).as_posix()
        if entry["file"] not in files:
            say(f"Including {entry['file']} as it is; {caution}.")
        files |= {part.relative_to(city.root).as_posix(): part for part in files_of(file)}
    return files

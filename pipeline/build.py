"""Running the stages from `map` to `dataset` in a plain folder, with no git, DVC or params.yaml."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from pathskel.common.errors import ArgumentError
from pathskel.common.progress import say
from pathskel.dataset.read.dataset import Dataset, load
from pathskel.pipeline.city.osm.heights import HeightRules
from pathskel.pipeline.city.sources.choose import choose_center
from pathskel.pipeline.city.sources.presets import PRESETS
from pathskel.pipeline.params.city import CityParams
from pathskel.pipeline.params.errors import ParamsError
from pathskel.pipeline.params.load import merged_params
from pathskel.pipeline.stages import dataset, layout, materials, scene, trace
from pathskel.pipeline.stages import map as map_stage
from pathskel.pipeline.workspace import City

_STAGES = (map_stage, materials, scene, layout, trace, dataset)
_OUTPUTS = ("map", "materials", "scene", "layout", "trace", "dataset", "metrics", "map_check.png")
_MARK = ".pathskel/built"
_ARGUMENT_OF = {"file": "map_file", "center": "center", "size_m": "size_m"}


def build_dataset(
    folder: str | os.PathLike[str],
    *,
    map_file: str | os.PathLike[str] | None = None,
    center: Sequence[float] | None = None,
    size_m: float | None = None,
    params: Mapping[str, Any] | None = None,
    city: str | None = None,
) -> Dataset:
    """Trace a window of a map, and return the dataset that `dvc repro` would make of it.

    A second call on the same folder replaces its contents, and traces only the links whose scene,
    position or settings changed. A call that was interrupted continues in the same way.

    Args:
        folder: Where to write `dataset/`, the `scene/` that `Tracer` opens, `map_check.png` and
            the steps between. It is made if need be.
        map_file: OpenStreetMap XML or PBF, Overpass JSON, GeoJSON or a GeoPackage. Only
            `city="helsinki"` needs none, as its map comes with pathskel.
        center: The window's (latitude, longitude) in degrees. Without it, the window is that of
            a preset `city`, or else a built-up part of the map.
        size_m: The side of the square window in metres, 200 unless given.
        params: Settings by section, with the keys of params.yaml, as in
            `{"trace": {"max_depth": 3}}`. What is left out takes its default. Route files are
            found from the current folder.
        city: The name in the dataset's manifest and figures, by default that of the map file.

    Returns:
        The dataset, as `pathskel.dataset.load` opens it from `folder/dataset`.

    Raises:
        PathskelError: For a bad argument, key or map. The message names it and the remedy.
    """
    target = _path("folder", folder)
    if city is not None and (not isinstance(city, str) or not city.strip()):
        raise ArgumentError("city", f"{city!r} will not do; it should be a name")
    window = {"file": map_file, "center": center, "size_m": size_m}
    try:
        checked = _params(params, window, city)
        dataset.check_skeleton_size(checked)
        file = _path("map_file", checked.map.file)
        if not file.is_file():
            raise ArgumentError("map_file", f"there is no file {file}; correct the path")
        _claim(target, file)
        name = city or file.name.lstrip(".").partition(".")[0]
        opened = _FolderCity(Path.cwd(), name, _with_window(checked, file), target.absolute())
        for stage in _STAGES:
            stage.run(opened)
    except ParamsError as error:
        given = {f"map.{key}": _ARGUMENT_OF[key] for key in window if window[key] is not None}
        if argument := given.get(error.key.partition("[")[0]):
            raise ArgumentError(argument, error.problem) from None
        problem = f"{error.key}: {error.problem}" if error.key else error.problem
        raise ArgumentError("params", problem) from None
    return load(opened.data("dataset"))


@dataclass(frozen=True)
class _FolderCity(City):
    """A city whose outputs all lie in one folder, and whose inputs may lie anywhere."""

    folder: Path
    params_source: ClassVar[str] = "params"

    def data(self, stage: str) -> Path:
        return self.folder / stage

    def results(self, name: str) -> Path:
        return self.folder / name

    def scratch(self, name: str) -> Path:
        return self.folder / ".pathskel" / name

    def route_file(self, typed: str, where: str) -> Path:
        file = self.root / Path(typed).expanduser()
        if not file.is_file():
            raise ArgumentError(f"{where}.file", f"there is no file {typed}; correct the path")
        return file

    def name_key(self, key: str) -> str:
        return f"{self.params_source}: {key}"


def _params(params: object, window: Mapping[str, object], city: str | None) -> CityParams:
    """The validated params, with the window's arguments as keys of the `map` section."""
    sections = _plain({} if params is None else params)
    if not isinstance(sections, dict):
        raise ArgumentError(
            "params", 'it should be a dict of sections, as in {"trace": {"max_depth": 3}}'
        )
    keys = {key: _plain(value) for key, value in window.items() if value is not None}
    own = sections["map"] if isinstance(sections.get("map"), dict) else {}
    for key, value in keys.items():
        if own.get(key) not in (None, value):
            raise ArgumentError(_ARGUMENT_OF[key], f"params has another map.{key}; give only one")
    keys = {key: own[key] for key in window if own.get(key) is not None} | keys
    preset = PRESETS.get((city or "").lower())
    if preset:
        keys.setdefault("center", preset.center)
    if "file" not in keys:
        if not preset or not preset.file:
            raise ArgumentError(
                "map_file",
                "missing; name a map, such as an export from openstreetmap.org, or try "
                'city="helsinki", whose map comes with pathskel',
            )
        keys["file"] = str(preset.file)
    return merged_params(sections, {"map": keys})


def _plain(value: object) -> object:
    """Paths, tuples and NumPy's values as the plain ones that YAML would give."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _path(argument: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ArgumentError(argument, f"{value!r} will not do; it should be a path")
    return Path(value).expanduser()


def _claim(folder: Path, map_file: Path) -> None:
    """Mark a folder as ours, unless building in it would replace something that is not."""
    if folder.exists() and not folder.is_dir():
        raise ArgumentError("folder", f"{folder} is a file; name a folder")
    taken = [folder / name for name in _OUTPUTS if (folder / name).exists()]
    if taken and not (folder / _MARK).exists():
        raise ArgumentError(
            "folder",
            f"{taken[0]} would be replaced, and build_dataset did not write it; name a new folder",
        )
    for output in taken:
        if map_file.resolve().is_relative_to(output.resolve()):
            raise ArgumentError("map_file", f"it lies in {output}, which is replaced; move it out")
    (folder / _MARK).parent.mkdir(parents=True, exist_ok=True)
    (folder / _MARK).touch()


def _with_window(params: CityParams, file: Path) -> CityParams:
    """The params with the map's expanded path, and with a centre chosen if they have none."""
    window = params.map
    center = window.center
    if center is None:
        rules = HeightRules(window.level_height_m, window.default_height_m)
        center, _ = choose_center(file, window.size_m, window.margin_m, rules, source=str(file))
        say(f"Chose a built-up window at {center[0]},{center[1]}; `center` picks another.")
    window = window.model_copy(update={"file": str(file), "center": center})
    return params.model_copy(update={"map": window})

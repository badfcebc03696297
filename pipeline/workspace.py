"""Where a city's files live in a workspace."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pathskel.common.atomic import replacing_file, write_json
from pathskel.common.errors import PathskelError
from pathskel.pipeline.params.city import CityParams
from pathskel.pipeline.params.load import city_params, read_document

if TYPE_CHECKING:
    import pandas as pd

PARAMS_FILE = "params.yaml"


@dataclass(frozen=True)
class City:
    """One city of a workspace: all that a stage is given."""

    root: Path
    name: str
    params: CityParams

    def data(self, stage: str) -> Path:
        """The folder that one of the stages from `map` to `dataset` writes."""
        return self.root / "data" / self.name / stage

    def results(self, name: str) -> Path:
        """An analysis stage's folder, or a file such as `report.html`."""
        return self.root / "results" / self.name / name

    def scratch(self, name: str) -> Path:
        """A folder that DVC and git ignore, for work that should outlive a failed stage."""
        return self.root / ".pathskel" / name / self.name

    def write_metrics(self, stage: str, metrics: Mapping[str, object]) -> None:
        """Write the figures that `dvc metrics show` lists for a stage."""
        write_json(self.results("metrics") / f"{stage}.json", metrics)

    def write_plot(self, name: str, table: "pd.DataFrame") -> None:
        """Write the table behind one plot of `dvc plots show`."""
        with replacing_file(self.results("plots") / f"{name}.csv") as draft:
            table.to_csv(draft, index=False)


def find_root() -> Path:
    """The workspace that holds the current folder."""
    here = Path.cwd()
    for folder in (here, *here.parents):
        if (folder / PARAMS_FILE).is_file():
            return folder
    raise PathskelError(
        f"no {PARAMS_FILE} in {here} or above; change to a workspace, "
        "or make one with `pathskel init DIR`"
    )


def city_names(root: Path) -> list[str]:
    """The cities in params.yaml, in its order."""
    return list(read_document(root / PARAMS_FILE)["cities"])


def open_city(root: Path, name: str | None = None) -> City:
    """A city with its validated params. The name may be left out where there is only one."""
    document = read_document(root / PARAMS_FILE)
    if name is None:
        if len(document["cities"]) != 1:
            names = ", ".join(map(str, document["cities"])) or "none"
            raise PathskelError(f"params.yaml: cities: say which one with --city (there: {names})")
        (name,) = document["cities"]
    return City(root, name, city_params(document, name))

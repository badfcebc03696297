"""`pathskel export`."""

from pathlib import Path
from typing import Annotated

import typer

from pathskel.common.errors import PathskelError
from pathskel.common.ownership import KnownNames, adopt

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
_SCENARIO_FILES = KnownNames(
    "params.json", r"objects\.json|(vertices|faces|materials|[a-z_]+_t000_tx\d+_r\d+)\.npz"
)


@app.callback()
def _export() -> None:
    """Write a dataset in another tool's format.

    Example: pathskel export deepmimo
    """


@app.command()
def deepmimo(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[DIR]", help="A dataset. Default: this workspace's."),
    ] = None,
    city: Annotated[str | None, typer.Option(help="The city, where there are several.")] = None,
    out: Annotated[
        Path, typer.Option(help="The folder of scenarios; the city gets a folder in it.")
    ] = Path("deepmimo_scenarios"),
    polarisation: Annotated[
        str,
        typer.Option(
            metavar="PAIR",
            help="Received, then sent: vv, or vh, hv or hh for the scenario <city>_<pair>.",
        ),
    ] = "vv",
    force: Annotated[
        bool, typer.Option("--force", help="Replace an earlier export that is unchanged.")
    ] = False,
) -> None:
    """Write a scenario that DeepMIMO 4 opens with deepmimo.load("<city>").

    Example: pathskel export deepmimo --city helsinki
    """
    from pathskel.common.atomic import replacing_folder
    from pathskel.common.progress import say
    from pathskel.dataset.export.deepmimo import is_export, write_deepmimo
    from pathskel.dataset.read.dataset import load
    from pathskel.dataset.read.manifest import effects_of
    from pathskel.dataset.schema import POLARISATION_PAIRS

    dataset = load(_choose(folder, city))
    name = dataset.manifest["city"].lower()  # DeepMIMO looks a scenario up in lower case
    effects, pair = effects_of(dataset.manifest), polarisation.lower()
    if pair not in POLARISATION_PAIRS:
        raise PathskelError(
            f"--polarisation: {polarisation!r} will not do; use {', '.join(POLARISATION_PAIRS)}"
        )
    if pair != "vv" and not effects.polarised:
        raise PathskelError(
            f"--polarisation: {dataset.folder} has only vv; build it with trace.polarisation: both"
        )
    target = out / (name if pair == "vv" else f"{name}_{pair}")
    is_taken = target.is_file() or any(target.glob("*"))
    if is_taken and not is_export(target):
        raise PathskelError(f"{target} exists and is not pathskel's export; give another --out")
    adopt(target, _SCENARIO_FILES)
    if is_taken and not force:
        raise PathskelError(f"{target} exists; add --force to replace it, or give another --out")
    # A scenario is made to be shared, and these keys name what the dataset left out too.
    layout = dataset.manifest["params"].get("layout", {})
    layout.pop("sites", None)
    layout.get("routes", {}).pop("user", None)
    with replacing_folder(target) as draft:
        write_deepmimo(dataset, draft, pair)
    rows = dataset.manifest["rows"]
    if untraced := rows["sites"] * rows["points"] - rows["links"]:
        say(
            f"{untraced:,} pairs of a site and a point lie beyond trace.range_m; "
            "DeepMIMO cannot tell them from links without paths"
        )
    if effects.polarised:
        say(f"DeepMIMO holds one coefficient of a path, here {pair}; --polarisation gives the rest")
    if "absorption" in dataset.manifest:
        say("DeepMIMO has no place for indoor_m and foliage_m; their loss is in each path's power")
    if effects.foliage_db_per_m:
        say("DeepMIMO's los is 0 where trees make the direct path weaker than another")
    typer.echo(f"Wrote {target}")


def _choose(folder: Path | None, city: str | None) -> Path:
    from pathskel.dataset.read.manifest import find_datasets, read_manifest
    from pathskel.pipeline.workspace.city import find_root, open_city

    if folder is None:
        opened = open_city(find_root(), city)
        if not opened.data("dataset").is_dir():
            raise PathskelError(
                f"{opened.name} has no dataset yet; run `dvc repro dataset@{opened.name}`"
            )
        return opened.data("dataset")
    datasets = {read_manifest(found)["city"]: found for found in find_datasets(folder)}
    if city is None and len(datasets) == 1:
        (city,) = datasets
    if city not in datasets:
        raise PathskelError(f"{folder} holds {', '.join(datasets)}; name one with --city")
    return datasets[city]

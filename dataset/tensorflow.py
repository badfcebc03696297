"""Streaming a dataset's links into TensorFlow."""

import importlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pathskel.common.errors import PathskelError
from pathskel.dataset.read.arrays import MEASURES
from pathskel.dataset.read.dataset import Dataset
from pathskel.dataset.read.mimo import AntennaArray

if TYPE_CHECKING:
    import tensorflow as tf

INSTALL = 'install the `learn` extra with `pip install ".[learn]"` in the pathskel checkout'

_LINKS_PER_READ = 1024
_SHUFFLE_BUFFER_LINKS = 8 * _LINKS_PER_READ


def tf_dataset(
    dataset: Dataset,
    split: str,
    *,
    table: str = "skeletons",
    sites: ArrayLike | None = None,
    arrays: tuple[AntennaArray, AntennaArray] | None = None,
    shuffle_seed: int | None = None,
) -> "tf.data.Dataset":
    """Stream the links from `sites` to the grid cells of a spatial split, one dict for each.

    A link has `site_id`, `point_id`, `los` and `position_m` (3,), and for the paths of `table`
    (`skeletons` or `paths`), strongest first: `valid`, `gain_db`, `phase_rad`, `delay_s` and the
    four angles. Where `valid` is False they are 0, since a NaN would poison a gradient. With
    `arrays`, those of the site and the user, it also has the `channel` of `Dataset.channels`.
    With `shuffle_seed`, each pass has a new order, and the sequence of orders repeats by seed.
    """
    if table not in ("skeletons", "paths"):
        raise PathskelError(f"table: {table!r} will not do; use 'skeletons' or 'paths'")
    cells = dataset.read("points", split=split, columns=["point_id", "kind", "x_m", "y_m", "z_m"])
    cells = cells[cells["kind"] == "grid"].set_index("point_id")
    links = dataset.read(
        "links", sites=sites, points=cells.index, columns=["site_id", "point_id", "los"]
    )
    if links.empty:
        raise PathskelError(
            f"{dataset.folder} has no link in the {split} split; choose other sites or a "
            "larger window"
        )
    try:
        tensorflow = importlib.import_module("tensorflow")
    except ModuleNotFoundError as error:
        raise PathskelError(f"tf_dataset needs TensorFlow ({error}); {INSTALL}") from None

    reads = [
        np.asarray(rows)[start : start + _LINKS_PER_READ]
        for rows in links.groupby("site_id").indices.values()
        for start in range(0, len(rows), _LINKS_PER_READ)
    ]
    rng = None if shuffle_seed is None else np.random.default_rng(shuffle_seed)

    def features(rows: NDArray[np.intp]) -> dict[str, NDArray[Any]]:
        chunk = {str(name): column.to_numpy() for name, column in links.iloc[rows].items()}
        site_id, point_ids = chunk["site_id"][0], chunk["point_id"]
        read = dataset.skeleton_arrays if table == "skeletons" else dataset.path_arrays
        paths = read(site_id, point_ids)
        chunk["position_m"] = cells.loc[point_ids, ["x_m", "y_m", "z_m"]].to_numpy(np.float32)
        chunk["valid"] = paths.valid
        for name in MEASURES:
            # Times the carrier, a delay is thousands of cycles: float32 would blur its phase.
            dtype = np.float64 if name == "delay_s" else np.float32
            chunk[name] = np.where(paths.valid, getattr(paths, name), 0).astype(dtype)
        if arrays is not None:
            chunk["channel"] = dataset.channels(site_id, point_ids, tx=arrays[0], rx=arrays[1])
        return chunk

    def chunks() -> Iterator[dict[str, NDArray[Any]]]:
        order = np.arange(len(reads)) if rng is None else rng.permutation(len(reads))
        return (features(reads[index]) for index in order)

    signature = {
        name: tensorflow.TensorSpec((None, *example.shape[1:]), example.dtype)
        for name, example in features(reads[0][:1]).items()
    }
    stream = tensorflow.data.Dataset.from_generator(chunks, output_signature=signature).unbatch()
    stream = stream.apply(tensorflow.data.experimental.assert_cardinality(len(links)))
    return stream if rng is None else stream.shuffle(_SHUFFLE_BUFFER_LINKS, seed=shuffle_seed)

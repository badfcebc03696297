"""The paths of many links as padded NumPy arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from pathskel.common.errors import PathskelError

MEASURES = (
    "gain_db",
    "phase_rad",
    "delay_s",
    "aod_azimuth_deg",
    "aod_zenith_deg",
    "aoa_azimuth_deg",
    "aoa_zenith_deg",
)
ARRAY_COLUMNS = ("point_id", "rank", *MEASURES, "interactions", "interaction_materials")


@dataclass(frozen=True, eq=False)
class PathArrays:
    """Arrays of shape (links, paths), strongest first, named as the columns of `paths`.

    Where `valid` is False there is no path: floats are NaN and integers are 0. `transmissions`
    counts the walls of each material that a path goes through. `traced`, of shape (links,), is
    False for a point beyond the site's range, whose paths are unknown rather than absent.
    """

    gain_db: NDArray[np.float64]
    phase_rad: NDArray[np.float64]
    delay_s: NDArray[np.float64]
    aod_azimuth_deg: NDArray[np.float64]
    aod_zenith_deg: NDArray[np.float64]
    aoa_azimuth_deg: NDArray[np.float64]
    aoa_zenith_deg: NDArray[np.float64]
    rank: NDArray[np.int16]
    valid: NDArray[np.bool_]
    transmissions: dict[str, NDArray[np.int16]]
    traced: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.traced)

    def __getitem__(self, links: ArrayLike | slice) -> "PathArrays":
        """Some of the links, by slice, mask or indices. One index keeps the first axis."""
        if isinstance(links, tuple) or np.ndim(np.asarray(links)) > 1:
            raise PathskelError(
                "PathArrays is indexed by link only; for paths, index one of its arrays, "
                "as in .gain_db[:, 0]"
            )
        rows: Any = links
        if not isinstance(links, slice):
            rows = np.atleast_1d(links) if np.size(links) else slice(0)
        taken: dict[str, Any] = {
            field.name: getattr(self, field.name)[rows]
            for field in fields(self)
            if field.name != "transmissions"
        }
        walls = {material: count[rows] for material, count in self.transmissions.items()}
        return PathArrays(**taken, transmissions=walls)


def pad_paths(
    paths: pa.Table,
    point_ids: NDArray[np.int64],
    *,
    traced: NDArray[np.bool_],
    width: int,
    materials: Iterable[str],
) -> PathArrays:
    """Lay out one site's `paths`, ordered by point and rank, with a row for each of `point_ids`."""
    stored = paths["point_id"].to_numpy()
    first = np.searchsorted(stored, point_ids, side="left")
    count = np.searchsorted(stored, point_ids, side="right") - first
    width = int(count.max(initial=width))
    valid = np.arange(width) < count[:, None]
    source = (first[:, None] + np.arange(width))[valid]

    def padded(values: NDArray[Any], fill: float, dtype: type[np.generic]) -> NDArray[Any]:
        array = np.full(valid.shape, fill, dtype=dtype)
        array[valid] = values[source]
        return array

    return PathArrays(
        **{name: padded(paths[name].to_numpy(), np.nan, np.float64) for name in MEASURES},
        rank=padded(paths["rank"].to_numpy(), 0, np.int16),
        valid=valid,
        transmissions={
            material: padded(walls, 0, np.int16)
            for material, walls in _count_transmissions(paths, materials).items()
        },
        traced=traced,
    )


def interaction_letters(paths: pa.Table) -> NDArray[np.uint8]:
    """The ASCII codes of all paths' `interactions` in a row, aligned with their flattened lists."""
    words = paths["interactions"].combine_chunks()
    joined = pc.binary_join(pa.ListArray.from_arrays([0, len(words)], words), "")[0]
    return np.frombuffer(joined.as_buffer(), dtype=np.uint8)


def _count_transmissions(paths: pa.Table, materials: Iterable[str]) -> dict[str, NDArray[np.intp]]:
    lists = paths["interaction_materials"].combine_chunks()
    through = interaction_letters(paths) == ord("T")
    owner = pc.list_parent_indices(lists).to_numpy()[through]
    crossed = lists.flatten().filter(through)
    return {
        material: np.bincount(
            owner[pc.equal(crossed, material).to_numpy(zero_copy_only=False)], minlength=len(paths)
        )
        for material in materials
    }

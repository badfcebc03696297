"""MIMO channel matrices from stored paths, for any antenna array."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pathskel.common.errors import PathskelError
from pathskel.dataset.read.arrays import PathArrays

# Bounds the temporary arrays, which have an entry for each path and pair of elements.
_ENTRIES_PER_BATCH = 2**21


@dataclass(frozen=True, eq=False, init=False)
class AntennaArray:
    """Isotropic, vertically polarised elements at `positions_wavelengths`, of shape (elements, 3).

    The array faces its own +x, with +y to its left and +z up.
    """

    positions_wavelengths: NDArray[np.float64]

    def __init__(self, positions_wavelengths: ArrayLike) -> None:
        positions = np.array(positions_wavelengths, dtype=np.float64)
        if positions.shape[1:] != (3,) or not len(positions) or not np.isfinite(positions).all():
            raise PathskelError(
                f"positions_wavelengths: shape {positions.shape} will not do; "
                "give a finite (x, y, z) for each of one or more elements"
            )
        object.__setattr__(self, "positions_wavelengths", positions)

    @classmethod
    def ula(cls, elements: int, *, spacing_wavelengths: float = 0.5) -> "AntennaArray":
        """A horizontal uniform linear array, numbered toward +y."""
        return cls.upa(1, elements, spacing_wavelengths=spacing_wavelengths)

    @classmethod
    def upa(cls, rows: int, columns: int, *, spacing_wavelengths: float = 0.5) -> "AntennaArray":
        """An upright uniform planar array, numbered as Sionna's: down each column, toward +y."""
        if min(rows, columns) < 1 or rows % 1 or columns % 1 or not spacing_wavelengths > 0:
            raise PathskelError(
                f"an array of {rows} × {columns} elements, {spacing_wavelengths} wavelengths "
                "apart, will not do; give whole numbers from 1 and a spacing above 0"
            )
        column, row = np.divmod(np.arange(rows * columns), rows)
        steps = [np.zeros(len(row)), column - (columns - 1) / 2, (rows - 1) / 2 - row]
        return cls(np.stack(steps, axis=1) * spacing_wavelengths)

    def __len__(self) -> int:
        return len(self.positions_wavelengths)

    def response(self, azimuth_deg: ArrayLike, zenith_deg: ArrayLike) -> NDArray[np.complex128]:
        """exp(j 2π p·u) of each element for directions u in the array's frame: (..., elements)."""
        azimuth, zenith = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(zenith_deg))
        level = np.sin(zenith)
        toward = np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.cos(zenith)], -1)
        return np.asarray(np.exp(2j * np.pi * (toward @ self.positions_wavelengths.T)))


def channel_matrices(
    paths: PathArrays,
    frequencies_hz: NDArray[np.float64],
    *,
    tx: AntennaArray,
    rx: AntennaArray,
    tx_azimuth_deg: ArrayLike,
    rx_azimuth_deg: ArrayLike,
) -> NDArray[np.complex64]:
    """H(f) = Σ a exp(-j 2π f τ) r(arrival) t(departure)ᵀ, of shape (links, frequencies, rx, tx).

    The azimuths, one or one for each link, say where the arrays face. An untraced link is NaN.
    """
    for name, array in (("tx", tx), ("rx", rx)):
        if not isinstance(array, AntennaArray):
            raise PathskelError(f"{name}: give an AntennaArray, such as AntennaArray.ula(8)")
    tx_facing_deg = _per_link("tx_azimuth_deg", tx_azimuth_deg, len(paths))
    rx_facing_deg = _per_link("rx_azimuth_deg", rx_azimuth_deg, len(paths))
    shape = (len(frequencies_hz), len(rx), len(tx))
    matrices = np.empty((len(paths), *shape), dtype=np.complex64)
    width, pairs = paths.valid.shape[1], len(rx) * len(tx)
    batch = max(1, _ENTRIES_PER_BATCH // (width * (pairs + shape[0]) + pairs * shape[0]))
    for start in range(0, len(paths), batch):
        rows = slice(start, start + batch)
        some = paths[rows]
        departure = tx.response(some.aod_azimuth_deg - tx_facing_deg[rows], some.aod_zenith_deg)
        arrival = rx.response(some.aoa_azimuth_deg - rx_facing_deg[rows], some.aoa_zenith_deg)
        spatial = (arrival[..., :, None] * departure[..., None, :]).reshape(-1, width, pairs)
        phase = some.phase_rad[..., None] - 2 * np.pi * some.delay_s[..., None] * frequencies_hz
        spectral = 10 ** (some.gain_db[..., None] / 20) * np.exp(1j * phase)
        spatial[~some.valid] = spectral[~some.valid] = 0
        matrices[rows] = (spectral.swapaxes(1, 2) @ spatial).reshape(len(some), *shape)
    matrices[~paths.traced] = np.nan
    return matrices


def _per_link(name: str, azimuth_deg: ArrayLike, links: int) -> NDArray[np.float64]:
    column = np.asarray(azimuth_deg, dtype=np.float64).reshape(-1, 1)
    if len(column) not in (1, links) or not np.isfinite(column).all():
        raise PathskelError(
            f"{name}: give one finite azimuth, or one for each of the {links} points "
            "(grid points have no heading)"
        )
    return np.broadcast_to(column, (links, 1))

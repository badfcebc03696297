"""MIMO channel matrices from stored paths, for any antenna array."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pathskel.common.arrays import Floats
from pathskel.common.conversion import as_floats, as_pair
from pathskel.common.errors import ArgumentError

if TYPE_CHECKING:
    from pathskel.dataset.read.arrays import PathArrays

# Bounds the temporary arrays, which have an entry for each path and pair of elements.
_ENTRIES_PER_BATCH = 2**21


@dataclass(frozen=True, eq=False, init=False)
class AntennaArray:
    """An array of isotropic, vertically polarised elements. `len` counts them.

    The array has a frame of its own: it faces +x, with +y to its left and +z up. `ula` and `upa`
    make the usual shapes.

    Args:
        positions_wavelengths: The (x, y, z) of each element in that frame, in wavelengths of the
            carrier, of shape (elements, 3).

    Attributes:
        positions_wavelengths: The same positions, as an array.

    Raises:
        PathskelError: If there is no element, or a position is not three finite numbers.
    """

    positions_wavelengths: NDArray[np.float64]

    def __init__(self, positions_wavelengths: ArrayLike) -> None:
        positions = as_floats("positions_wavelengths", positions_wavelengths).copy()
        if positions.shape[1:] != (3,) or not len(positions) or not np.isfinite(positions).all():
            raise ArgumentError(
                "positions_wavelengths",
                f"these values, of shape {positions.shape}, will not do; "
                "give a finite (x, y, z) for each of one or more elements",
            )
        object.__setattr__(self, "positions_wavelengths", positions)

    @classmethod
    def ula(cls, elements: int, *, spacing_wavelengths: float = 0.5) -> "AntennaArray":
        """A horizontal uniform linear array about the origin, numbered toward +y.

        Args:
            elements: The number of elements, 1 or more.
            spacing_wavelengths: The distance between neighbours, above 0.
        """
        _check_count("elements", elements)
        return cls.upa(1, elements, spacing_wavelengths=spacing_wavelengths)

    @classmethod
    def upa(cls, rows: int, columns: int, *, spacing_wavelengths: float = 0.5) -> "AntennaArray":
        """An upright uniform planar array about the origin.

        Elements are numbered as in Sionna RT's `PlanarArray`: down each column, then toward +y.

        Args:
            rows: The number of elements along z, 1 or more.
            columns: The number of elements along y, 1 or more.
            spacing_wavelengths: The distance between neighbours in both directions, above 0.
        """
        _check_count("rows", rows)
        _check_count("columns", columns)
        spacing = as_floats("spacing_wavelengths", spacing_wavelengths)
        if spacing.size != 1 or not 0 < spacing.item() < np.inf:
            raise ArgumentError(
                "spacing_wavelengths", f"{spacing_wavelengths!r} will not do; give a number above 0"
            )
        column, row = np.divmod(np.arange(rows * columns), rows)
        steps = [np.zeros(len(row)), column - (columns - 1) / 2, (rows - 1) / 2 - row]
        return cls(np.stack(steps, axis=1) * spacing)

    def __len__(self) -> int:
        return len(self.positions_wavelengths)

    def response(self, azimuth_deg: ArrayLike, zenith_deg: ArrayLike) -> NDArray[np.complex128]:
        """The array response exp(j 2π p·u), for an element at p and a plane wave along u.

        It is not normalised. Its complex conjugate, used as weights, steers a beam toward u.

        Args:
            azimuth_deg: The azimuth of u in the array's frame, of any shape. 0 is straight ahead,
                and 90 is to the left.
            zenith_deg: The angle of u from +z, which broadcasts with `azimuth_deg`. 90 is level.

        Returns:
            An array of shape (..., elements). A NaN angle gives NaN.
        """
        directions = unit_vectors(*as_pair(("azimuth_deg", "zenith_deg"), azimuth_deg, zenith_deg))
        return _response(self, directions)


def _response(array: AntennaArray, directions: Floats) -> NDArray[np.complex128]:
    return np.asarray(np.exp(2j * np.pi * (directions @ array.positions_wavelengths.T)))


def in_array_frame(
    azimuth_deg: Floats, zenith_deg: Floats, facing_deg: Floats | float, tilt_deg: Floats | float
) -> Floats:
    """World angles as directions (..., 3) of an array that is turned, and then pitched down."""
    x, y, z = np.moveaxis(unit_vectors(azimuth_deg - facing_deg, zenith_deg), -1, 0)
    cos, sin = np.cos(np.radians(tilt_deg)), np.sin(np.radians(tilt_deg))
    return np.stack([x * cos - z * sin, y, x * sin + z * cos], -1)


def unit_vectors(azimuth_deg: Floats, zenith_deg: Floats) -> Floats:
    """The directions (..., 3) that two arrays of angles name."""
    azimuth, zenith = np.radians(azimuth_deg), np.radians(zenith_deg)
    horizontal = np.sin(zenith)
    return np.stack(
        [horizontal * np.cos(azimuth), horizontal * np.sin(azimuth), np.cos(zenith)], -1
    )


def channel_matrices(
    paths: "PathArrays",
    subcarriers_hz: ArrayLike,
    *,
    tx: AntennaArray,
    rx: AntennaArray,
    tx_azimuth_deg: ArrayLike,
    tx_tilt_deg: ArrayLike,
    rx_azimuth_deg: ArrayLike,
) -> NDArray[np.complex64]:
    """The matrices (links, subcarriers, rx, tx) that `PathArrays.channels` describes."""
    for name, array in (("tx", tx), ("rx", rx)):
        if not isinstance(array, AntennaArray):
            raise ArgumentError(name, "give an AntennaArray, such as AntennaArray.ula(8)")
    offsets_hz = as_floats("subcarriers_hz", subcarriers_hz).ravel()
    if not (np.abs(offsets_hz) < paths.frequency_hz / 2).all():
        raise ArgumentError(
            "subcarriers_hz", "give finite offsets from the carrier, not absolute frequencies"
        )
    frequencies_hz = paths.frequency_hz + offsets_hz
    tx_facing_deg = _per_link("tx_azimuth_deg", tx_azimuth_deg, len(paths))
    tx_down_deg = _per_link("tx_tilt_deg", tx_tilt_deg, len(paths))
    rx_facing_deg = _per_link("rx_azimuth_deg", rx_azimuth_deg, len(paths))
    shape = (len(frequencies_hz), len(rx), len(tx))
    matrices = np.empty((len(paths), *shape), dtype=np.complex64)
    width, pairs = paths.valid.shape[1], len(rx) * len(tx)
    batch = max(1, _ENTRIES_PER_BATCH // (width * (pairs + shape[0]) + pairs * shape[0]))
    for start in range(0, len(paths), batch):
        rows = slice(start, start + batch)
        some = paths[rows]
        leaving = some.aod_azimuth_deg, some.aod_zenith_deg
        departure = _response(tx, in_array_frame(*leaving, tx_facing_deg[rows], tx_down_deg[rows]))
        arrival = rx.response(some.aoa_azimuth_deg - rx_facing_deg[rows], some.aoa_zenith_deg)
        spatial = (arrival[..., :, None] * departure[..., None, :]).reshape(-1, width, pairs)
        phase = some.phase_rad[..., None] - 2 * np.pi * some.delay_s[..., None] * frequencies_hz
        spectral = 10 ** (some.gain_db[..., None] / 20) * np.exp(1j * phase)
        spatial[~some.valid] = spectral[~some.valid] = 0
        matrices[rows] = (spectral.swapaxes(1, 2) @ spatial).reshape(len(some), *shape)
    matrices[~paths.traced] = np.nan
    return matrices


def _check_count(argument: str, value: object) -> None:
    count = as_floats(argument, value)
    if isinstance(value, str) or count.ndim or not (count >= 1 and count.item().is_integer()):
        raise ArgumentError(argument, f"{value!r} will not do; arrays take whole numbers from 1")


def _per_link(argument: str, angle_deg: ArrayLike, links: int) -> NDArray[np.float64]:
    column = as_floats(argument, angle_deg).reshape(-1, 1)
    if len(column) not in (1, links) or not np.isfinite(column).all():
        angle = argument.split("_")[1]
        hint = " (grid points have no heading)" if angle == "azimuth" else ""
        raise ArgumentError(
            argument, f"give one finite {angle}, or one for each of the {links} points{hint}"
        )
    return np.broadcast_to(column, (links, 1))

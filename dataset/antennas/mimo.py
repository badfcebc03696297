"""MIMO channel matrices from stored paths, for any antenna array."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pathskel.common.arrays import Floats
from pathskel.common.checks import check_type
from pathskel.common.conversion import as_floats, as_pair
from pathskel.common.errors import ArgumentError
from pathskel.common.limits import shown
from pathskel.dataset.antennas.element import (
    SLANTS_DEG,
    AntennaElement,
    has_horizontal_field,
    pattern_db,
    polarisations,
)
from pathskel.dataset.antennas.orientation import Orientation, in_array_frame, unit_vectors

if TYPE_CHECKING:
    from pathskel.dataset.read.arrays import PathArrays

# Bounds the temporary arrays, which have an entry for each path and pair of elements.
_ENTRIES_PER_BATCH = 2**21


@dataclass(frozen=True, eq=False, init=False)
class AntennaArray:
    """An array of antenna elements. `len` counts them.

    The array has a frame of its own: it faces +x, with +y to its left and +z up. `ula` and `upa`
    make the usual shapes. A dual-polarised array has two elements at each position. As in Sionna
    RT, all those of the first polarisation are numbered first.

    Args:
        positions_wavelengths: The (x, y, z) of each element in that frame, in wavelengths of the
            carrier, of shape (positions, 3).
        element: The elements' pattern and polarisation. None is the ideal antenna of `gain_db`,
            which is isotropic, and vertically polarised however the array is tilted or rolled.

    Attributes:
        positions_wavelengths: The same positions, as an array.
        element: The same element.

    Raises:
        PathskelError: If there is no element, or a position is not three finite numbers.
    """

    positions_wavelengths: NDArray[np.float64]
    element: AntennaElement | None

    def __init__(
        self, positions_wavelengths: ArrayLike, *, element: AntennaElement | None = None
    ) -> None:
        if element is not None:
            remedy = 'give an AntennaElement, such as AntennaElement(polarisation="cross")'
            check_type("element", element, AntennaElement, remedy)
        positions = as_floats("positions_wavelengths", positions_wavelengths).copy()
        if positions.shape[1:] != (3,) or not len(positions) or not np.isfinite(positions).all():
            raise ArgumentError(
                "positions_wavelengths",
                f"these values, of shape {positions.shape}, will not do; "
                "give a finite (x, y, z) for each of one or more elements",
            )
        object.__setattr__(self, "positions_wavelengths", positions)
        object.__setattr__(self, "element", element)

    @classmethod
    def ula(
        cls,
        elements: int,
        *,
        spacing_wavelengths: float = 0.5,
        element: AntennaElement | None = None,
    ) -> "AntennaArray":
        """A horizontal uniform linear array about the origin, numbered toward +y.

        Args:
            elements: The number of elements of each polarisation, 1 or more.
            spacing_wavelengths: The distance between neighbours, above 0.
            element: As for `AntennaArray`.
        """
        _check_count("elements", elements)
        return cls.upa(1, elements, spacing_wavelengths=spacing_wavelengths, element=element)

    @classmethod
    def upa(
        cls,
        rows: int,
        columns: int,
        *,
        spacing_wavelengths: float = 0.5,
        element: AntennaElement | None = None,
    ) -> "AntennaArray":
        """An upright uniform planar array about the origin.

        Elements are numbered as in Sionna RT's `PlanarArray`: down each column, then toward +y.

        Args:
            rows: The number of positions along z, 1 or more.
            columns: The number of positions along y, 1 or more.
            spacing_wavelengths: The distance between neighbours in both directions, above 0.
            element: As for `AntennaArray`.
        """
        _check_count("rows", rows)
        _check_count("columns", columns)
        spacing = as_floats("spacing_wavelengths", spacing_wavelengths)
        if spacing.size != 1 or not 0 < spacing.item() < np.inf:
            raise ArgumentError(
                "spacing_wavelengths",
                f"{shown(spacing_wavelengths)} will not do; give a number above 0",
            )
        column, row = np.divmod(np.arange(rows * columns), rows)
        steps = [np.zeros(len(row)), column - (columns - 1) / 2, (rows - 1) / 2 - row]
        return cls(np.stack(steps, axis=1) * spacing, element=element)

    def __len__(self) -> int:
        return len(self.positions_wavelengths) * len(_slants_deg(self))

    def response(self, azimuth_deg: ArrayLike, zenith_deg: ArrayLike) -> NDArray[np.complex128]:
        """The array response exp(j 2π p·u), for an element at p and a plane wave along u.

        Its complex conjugate, used as weights, steers a beam toward u. It is not normalised, and
        leaves out the pattern and the polarisation, so two elements at one position have the same.

        Args:
            azimuth_deg: The azimuth of u in the array's frame, of any shape. 0 is straight ahead,
                and 90 is to the left.
            zenith_deg: The angle of u from +z, which broadcasts with `azimuth_deg`. 90 is level.

        Returns:
            An array of shape (..., elements). A NaN angle gives NaN.
        """
        directions = unit_vectors(*as_pair(("azimuth_deg", "zenith_deg"), azimuth_deg, zenith_deg))
        return np.tile(_phasors(self, directions), len(_slants_deg(self)))


class Ends(NamedTuple):
    """Both arrays, and the angles of each one's `Orientation` as the caller gave them."""

    tx: AntennaArray
    rx: AntennaArray
    tx_angles_deg: Sequence[ArrayLike]
    rx_angles_deg: Sequence[ArrayLike]


def channel_matrices(
    paths: "PathArrays", ends: Ends, subcarriers_hz: ArrayLike
) -> NDArray[np.complex64]:
    """The matrices (links, subcarriers, rx, tx) that `PathArrays.channels` describes."""
    offsets_hz = as_floats("subcarriers_hz", subcarriers_hz).ravel()
    batches = _path_matrices(paths, ends, len(offsets_hz))
    if not (np.abs(offsets_hz) < paths.frequency_hz / 2).all():
        raise ArgumentError(
            "subcarriers_hz", "give finite offsets from the carrier, not absolute frequencies"
        )
    shape = (len(offsets_hz), len(ends.rx), len(ends.tx))
    matrices = np.empty((len(paths), *shape), dtype=np.complex64)
    delays_s = _delays_s(paths)
    for rows, gains in batches:
        spectral = np.exp(-2j * np.pi * offsets_hz[:, None] * delays_s[rows, None])
        matrices[rows] = (spectral @ gains).reshape(len(gains), *shape)
    matrices[~paths.traced] = np.nan
    return matrices


def impulse_responses(
    paths: "PathArrays", ends: Ends
) -> tuple[NDArray[np.complex64], NDArray[np.float32]]:
    """The coefficients and the delays that `PathArrays.cir` describes."""
    batches = _path_matrices(paths, ends, 0)
    shape = (1, len(ends.rx), 1, len(ends.tx), paths.valid.shape[1], 1)
    coefficients = np.empty((len(paths), *shape), dtype=np.complex64)
    for rows, gains in batches:
        coefficients[rows] = gains.swapaxes(1, 2).reshape(len(gains), *shape)
    coefficients[~paths.traced] = np.nan
    return coefficients, _delays_s(paths).astype(np.float32)[:, None, None]


def _path_matrices(
    paths: "PathArrays", ends: Ends, subcarriers: int
) -> Iterator[tuple[slice, NDArray[np.complex128]]]:
    """Some links at a time, with each path's matrix at the carrier: (links, paths, rx × tx).

    The arguments are checked at once, and the batches leave room for so many subcarriers.
    """
    tx, rx = ends.tx, ends.rx
    if paths.frequency_hz is None:
        raise ArgumentError("frequency_hz", "missing; construct PathArrays with the carrier")
    for name, array in (("tx", tx), ("rx", rx)):
        if not isinstance(array, AntennaArray):
            raise ArgumentError(name, "give an AntennaArray, such as AntennaArray.ula(8)")
    tx_angles = _per_link("tx", ends.tx_angles_deg, len(paths))
    rx_angles = _per_link("rx", ends.rx_angles_deg, len(paths))
    turned = ("tx", tx, tx_angles), ("rx", rx, rx_angles)
    polarised = any(_needs_both_polarisations(*end, paths) for end in turned)
    width, pairs = paths.valid.shape[1], len(rx) * len(tx)

    def of(rows: slice) -> tuple[slice, NDArray[np.complex128]]:
        some = paths[rows]
        departure = _fields(
            tx, some.aod_azimuth_deg, some.aod_zenith_deg, Orientation(*tx_angles[:, rows])
        )
        arrival = _fields(
            rx, some.aoa_azimuth_deg, some.aoa_zenith_deg, Orientation(*rx_angles[:, rows])
        )
        arrival *= np.exp(-2j * np.pi * paths.frequency_hz * some.delay_s)[..., None, None]
        if polarised and some.coefficients is not None:
            gains = arrival.swapaxes(-1, -2) @ some.coefficients @ departure
        else:
            vertical = 10 ** (some.gain_db / 20) * np.exp(1j * some.phase_rad)
            gains = (arrival[..., 0, :] * vertical[..., None])[..., None] * departure[..., :1, :]
        gains = gains.reshape(-1, width, pairs)
        gains[~some.valid] = 0
        return rows, gains

    batch = max(1, _ENTRIES_PER_BATCH // (width * (pairs + subcarriers) + pairs * subcarriers))
    return (of(slice(start, start + batch)) for start in range(0, len(paths), batch))


def _delays_s(paths: "PathArrays") -> Floats:
    return np.where(paths.valid, paths.delay_s, 0)


def _fields(
    array: AntennaArray, azimuth_deg: Floats, zenith_deg: Floats, orientation: Orientation
) -> NDArray[np.complex128]:
    """Each element's far field (..., 2, elements) in the world's V and H, toward world angles."""
    directions = in_array_frame(azimuth_deg, zenith_deg, orientation)
    phasors = _phasors(array, np.stack(directions, -1))
    if array.element is not None:
        phasors *= 10 ** (pattern_db(array.element, directions)[..., None] / 20)
    shares = polarisations(array.element, azimuth_deg, zenith_deg, orientation)
    fields = shares[..., None] * phasors[..., None, None, :]
    return np.asarray(fields.reshape(*azimuth_deg.shape, 2, len(array)))


def _phasors(array: AntennaArray, directions: Floats) -> NDArray[np.complex128]:
    return np.asarray(np.exp(2j * np.pi * (directions @ array.positions_wavelengths.T)))


def _slants_deg(array: AntennaArray) -> tuple[float, ...]:
    return SLANTS_DEG["V" if array.element is None else array.element.polarisation]


def _needs_both_polarisations(
    end: str, array: AntennaArray, angles_deg: Floats, paths: "PathArrays"
) -> bool:
    """Whether an array's field has a horizontal part. If so, the paths must have one too."""
    if not array.element or not has_horizontal_field(array.element, (angles_deg[1:] % 180).any()):
        return False
    if paths.coefficients is None:
        which, otherwise = (
            ("tilted or rolled", f"set {end}_tilt_deg and {end}_roll_deg to 0")
            if array.element.polarisation == "V"
            else (repr(array.element.polarisation), 'use upright elements of polarisation="V"')
        )
        raise ArgumentError(
            end,
            f"{which} elements need both polarisations, and these paths have only the vertical; "
            f'trace with `trace.polarisation: both` or Tracer(polarisation="both"), or {otherwise}',
        )
    return True


def _check_count(argument: str, value: object) -> None:
    count = as_floats(argument, value)
    if isinstance(value, str) or count.ndim or not (count >= 1 and count.item().is_integer()):
        raise ArgumentError(
            argument, f"{shown(value)} will not do; arrays take whole numbers from 1"
        )


def _per_link(end: str, angles_deg: Sequence[ArrayLike], links: int) -> Floats:
    """The azimuth, tilt and roll at the end "tx" or "rx", of shape (3, links, 1)."""
    columns = []
    for angle, angle_deg in zip(("azimuth", "tilt", "roll"), angles_deg, strict=True):
        argument = f"{end}_{angle}_deg"
        column = as_floats(argument, angle_deg).reshape(-1, 1)
        if len(column) not in (1, links) or not np.isfinite(column).all():
            hint = " (grid points have no heading)" if angle == "azimuth" else ""
            raise ArgumentError(
                argument, f"give one finite {angle}, or one for each of the {links} points{hint}"
            )
        columns.append(np.broadcast_to(column, (links, 1)))
    return np.stack(columns)

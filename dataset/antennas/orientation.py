"""Directions and polarisations as an array sees them that is turned, tilted and rolled."""

from typing import NamedTuple

import numpy as np

from pathskel.common.arrays import Floats

Vectors = tuple[Floats, Floats, Floats]

_RAD_PER_DEG = np.pi / 180  # in single precision, a product is much faster than np.radians


class Orientation(NamedTuple):
    """An array is turned about z, then pitched down, and then rolled so that its left side rises.

    These are the bearing, downtilt and slant of TR 38.901, section 7.1.3, and Sionna's orientation.
    """

    azimuth_deg: Floats | float
    tilt_deg: Floats | float
    roll_deg: Floats | float = 0.0


def in_array_frame(azimuth_deg: Floats, zenith_deg: Floats, orientation: Orientation) -> Vectors:
    """World angles as the components x, y and z of directions in an array's frame."""
    x, y, z = _components(azimuth_deg - orientation.azimuth_deg, zenith_deg)
    z, x = rotated(z, x, orientation.tilt_deg)
    y, z = rotated(y, z, orientation.roll_deg)
    return x, y, z


def rotated(u: Floats, v: Floats, angle_deg: Floats | float) -> tuple[Floats, Floats]:
    """Two components in axes that are turned from the first toward the second."""
    if isinstance(angle_deg, float) and not angle_deg:
        return u, v
    cos, sin = _cos_sin(angle_deg)
    return u * cos + v * sin, v * cos - u * sin


def wrapped_deg(angle_deg: Floats) -> Floats:
    """The same angles, from -180 to 180."""
    return np.asarray(angle_deg - 360 * np.rint(angle_deg / 360))


def unit_vectors(azimuth_deg: Floats, zenith_deg: Floats) -> Floats:
    """The directions (..., 3) that two arrays of angles name."""
    return np.stack(_components(azimuth_deg, zenith_deg), -1)


def twist_deg(azimuth_deg: Floats, zenith_deg: Floats, orientation: Orientation) -> Floats:
    """The angle ψ from the world's θ̂ to the array's, toward φ̂: TR 38.901, equation 7.1-15."""
    cos_azimuth, sin_azimuth = _cos_sin(azimuth_deg - orientation.azimuth_deg)
    cos_zenith, sin_zenith = _cos_sin(zenith_deg)
    cos_tilt, sin_tilt = _cos_sin(orientation.tilt_deg)
    cos_roll, sin_roll = _cos_sin(orientation.roll_deg)
    unrolled = cos_tilt * sin_zenith - sin_tilt * cos_zenith * cos_azimuth
    along_theta = sin_roll * cos_zenith * sin_azimuth + cos_roll * unrolled
    along_phi = sin_roll * cos_azimuth + cos_roll * sin_tilt * sin_azimuth
    return np.asarray(np.degrees(np.arctan2(along_phi, along_theta)))


def _components(azimuth_deg: Floats, zenith_deg: Floats) -> Vectors:
    (cos, sin), (up, horizontal) = _cos_sin(azimuth_deg), _cos_sin(zenith_deg)
    return horizontal * cos, horizontal * sin, up


def _cos_sin(angle_deg: Floats | float) -> tuple[Floats, Floats]:
    angle = angle_deg * _RAD_PER_DEG
    return np.cos(angle), np.sin(angle)

"""Directions and polarisations as an array sees them that is turned, tilted and rolled."""

from typing import NamedTuple

import numpy as np

from pathskel.common.arrays import Floats


class Orientation(NamedTuple):
    """An array is turned about z, then pitched down, and then rolled so that its left side rises.

    These are the bearing, downtilt and slant of TR 38.901, section 7.1.3, and Sionna's orientation.
    """

    azimuth_deg: Floats | float
    tilt_deg: Floats | float
    roll_deg: Floats | float = 0.0


def in_array_frame(azimuth_deg: Floats, zenith_deg: Floats, orientation: Orientation) -> Floats:
    """World angles as directions (..., 3) of an array."""
    x, y, z = np.moveaxis(unit_vectors(azimuth_deg - orientation.azimuth_deg, zenith_deg), -1, 0)
    cos, sin = _cos_sin(orientation.tilt_deg)
    x, z = x * cos - z * sin, x * sin + z * cos
    cos, sin = _cos_sin(orientation.roll_deg)
    return np.stack([x, y * cos + z * sin, z * cos - y * sin], -1)


def unit_vectors(azimuth_deg: Floats, zenith_deg: Floats) -> Floats:
    """The directions (..., 3) that two arrays of angles name."""
    azimuth, zenith = np.radians(azimuth_deg), np.radians(zenith_deg)
    horizontal = np.sin(zenith)
    return np.stack(
        [horizontal * np.cos(azimuth), horizontal * np.sin(azimuth), np.cos(zenith)], -1
    )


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


def _cos_sin(angle_deg: Floats | float) -> tuple[Floats, Floats]:
    angle = np.radians(angle_deg)
    return np.cos(angle), np.sin(angle)

"""Uniform linear arrays at half a wavelength, steered in azimuth.

An array sees a direction only through its *sine*: sin(azimuth - the azimuth it faces). A direction
and its mirror image behind the array have the same sine, so one beam serves both.
"""

import math

import numpy as np

from pathskel.analysis.channel.kernels import patterns
from pathskel.common.arrays import Floats


def sine_of(azimuth_deg: Floats, facing_deg: Floats) -> Floats:
    """The sine of world azimuths for an array that faces `facing_deg`; 0 where they are NaN."""
    sine: Floats = np.asanyarray(np.subtract(azimuth_deg, facing_deg, dtype=np.float32))
    sine *= np.float32(np.pi / 180)
    sine[np.isnan(sine)] = 0  # first, as a NaN takes `sin` off its fast path
    return np.sin(sine, out=sine)


def azimuth_of(sine: Floats, facing_deg: Floats) -> Floats:
    """The world azimuth in front of the array that has this sine. Sines repeat every 2."""
    # `floor` is several times faster than `%`.
    wrapped = np.maximum(sine - 2 * np.floor((sine + 1) / 2), -1)
    azimuth_deg = facing_deg + np.degrees(np.arcsin(wrapped))
    within_deg: Floats = azimuth_deg - 360 * np.floor((azimuth_deg + 180) / 360)
    return within_deg


def beam_pattern(beam_sine: Floats, path_sine: Floats, antennas: int) -> Floats:
    """a(beam)ᴴ a(path) for every beam (..., B) and path (..., P), as (..., B, P).

    With phases taken at the array's centre, which is the point that was traced, this is the real
    number sin(N x) / (N sin x), x = π (beam - path) / 2, which is the geometric sum of the terms
    of the paper's eqs. (2) and (4). Its cost does not grow with N.
    """
    lead = np.broadcast_shapes(np.shape(beam_sine)[:-1], np.shape(path_sine)[:-1])
    beams, paths = (_rows(sine, lead) for sine in (beam_sine, path_sine))
    found = patterns(beams, paths, np.float32(antennas))
    return found.reshape(*lead, beams.shape[1], paths.shape[1])


def _rows(sine: Floats, lead: tuple[int, ...]) -> Floats:
    rows = np.empty((*lead, np.shape(sine)[-1]), np.float32)
    rows[...] = sine
    return rows.reshape(math.prod(lead), rows.shape[-1])


def codebook_sines(antennas: int, oversampling: int) -> Floats:
    """The sines of a DFT codebook with `antennas` × `oversampling` beams, evenly over -1 to 1."""
    beams = antennas * oversampling
    return ((2 * np.arange(beams) + 1) / beams - 1).astype(np.float32)

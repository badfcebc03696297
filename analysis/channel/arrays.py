"""Uniform linear arrays at half a wavelength, steered in azimuth.

An array sees a direction only through its *sine*: sin(azimuth - the azimuth it faces). A direction
and its mirror image behind the array have the same sine, so one beam serves both.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def sine_of(azimuth_deg: Floats, facing_deg: Floats) -> Floats:
    """The sine of world azimuths for an array that faces `facing_deg`; 0 where they are NaN."""
    off_axis_deg = np.subtract(azimuth_deg, facing_deg, dtype=np.float32)
    sine: Floats = np.sin(off_axis_deg * np.float32(np.pi / 180))
    sine[np.isnan(sine)] = 0
    return sine


def azimuth_of(sine: Floats, facing_deg: Floats) -> Floats:
    """The world azimuth in front of the array that has this sine. Sines repeat every 2."""
    azimuth_deg: Floats = facing_deg + np.degrees(np.arcsin((sine + 1) % 2 - 1))
    return (azimuth_deg + 180) % 360 - 180


def array_response(sine: Floats, antennas: int) -> Complexes:
    """The paper's unit-norm a = [1, exp(-jπ sine), ..., exp(-jπ (N-1) sine)] / √N, (..., N)."""
    phase_rad = sine[..., None] * (-np.pi * np.arange(antennas)).astype(sine.dtype)
    response: Complexes = (np.cos(phase_rad) + 1j * np.sin(phase_rad)) * antennas**-0.5
    return response


def beam_pattern(beam_sine: Floats, path_sine: Floats, antennas: int) -> Floats:
    """a(beam)ᴴ a(path) for every beam (..., B) and path (..., P), as (..., B, P).

    With phases taken at the array's centre, which is the point that was traced, this is the real
    number sin(N x) / (N sin x), x = π (beam - path) / 2. Its cost does not grow with N.
    """
    x = np.subtract(beam_sine[..., :, None], path_sine[..., None, :], dtype=np.float32)
    x *= np.float32(np.pi / 2)
    below = np.sin(x)
    # At the main and grating lobes the quotient is 0 / 0, and rounding spoils it near them.
    peak = np.flatnonzero(np.abs(below) < 1e-3 / antennas**0.5)
    at_peak = np.where(np.abs(x.flat[peak]) > 1, (-1) ** (antennas - 1), 1)
    below.flat[peak] = 1
    below *= antennas
    x *= antennas
    pattern: Floats = np.sin(x, out=x)
    pattern /= below
    pattern.flat[peak] = at_peak
    return pattern


def codebook_sines(antennas: int, oversampling: int) -> Floats:
    """The sines of a DFT codebook with `antennas` × `oversampling` beams, evenly over -1 to 1."""
    beams = antennas * oversampling
    return ((2 * np.arange(beams) + 1) / beams - 1).astype(np.float32)

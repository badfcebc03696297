"""Uniform linear arrays at half a wavelength, steered in azimuth.

An array sees a direction only through its *sine*: sin(azimuth - the azimuth it faces). A direction
and its mirror image behind the array have the same sine, so one beam serves both.
"""

import numpy as np

from pathskel.common.arrays import Complexes, Floats

# The pattern is 0 / 0 on the main lobe, and on the grating lobe from one end of the axis to the
# other. These two nudges are far smaller than any beam, keep off both, and cost less than a branch.
_LARGEST_BEAM_SINE = 0.9999
_MAIN_LOBE_NUDGE_RAD = np.float32(1e-20)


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
    """The paper's eq. (2): a = [1, exp(-jπ sine), ..., exp(-jπ (N-1) sine)] / √N, as (..., N)."""
    phase_rad = sine[..., None] * (-np.pi * np.arange(antennas)).astype(sine.dtype)
    response: Complexes = (np.cos(phase_rad) + 1j * np.sin(phase_rad)) * antennas**-0.5
    return response


def beam_pattern(beam_sine: Floats, path_sine: Floats, antennas: int) -> Floats:
    """a(beam)ᴴ a(path) for every beam (..., B) and path (..., P), as (..., B, P).

    With phases taken at the array's centre, which is the point that was traced, this is the real
    number sin(N x) / (N sin x), x = π (beam - path) / 2, which is the geometric sum of the terms
    of the paper's eqs. (2) and (4). Its cost does not grow with N.
    """
    beam = np.minimum(
        np.maximum(beam_sine, -_LARGEST_BEAM_SINE), _LARGEST_BEAM_SINE, dtype=np.float32
    )
    beam = beam * np.float32(np.pi / 2)
    x = beam[..., :, None] - np.multiply(path_sine, np.pi / 2, dtype=np.float32)[..., None, :]
    if antennas == 2:
        return np.asarray(np.cos(x, out=x))
    x += _MAIN_LOBE_NUDGE_RAD
    below = np.sin(x)
    below *= antennas
    x *= antennas
    pattern: Floats = np.sin(x, out=x)
    pattern /= below
    return pattern


def codebook_sines(antennas: int, oversampling: int) -> Floats:
    """The sines of a DFT codebook with `antennas` × `oversampling` beams, evenly over -1 to 1."""
    beams = antennas * oversampling
    return ((2 * np.arange(beams) + 1) / beams - 1).astype(np.float32)

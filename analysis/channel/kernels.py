"""The compiled loops over beams and paths, in which the analyses spend most of their time.

All floats are single precision, and all arrays contiguous. Unsigned indices spare numba its test
for negative ones, which would keep a loop from using vector instructions.
"""

from typing import Any

import numpy as np

from pathskel.common.arrays import Floats, Ints
from pathskel.common.compiled import compiled

# The pattern is 0 / 0 on the main lobe, and on the grating lobe from one end of the axis to the
# other. These two nudges are far smaller than any beam, and keep off both.
_LARGEST_BEAM_SINE = np.float32(0.9999)
_MAIN_LOBE_NUDGE = np.float32(1e-12)
_HALF, _ONE, _TWO = np.float32(0.5), np.float32(1), np.float32(2)
# Taylor's series of sin(π t) / t in t², highest power first. Up to t = ½ it is exact to 6e-8.
_SINE_SERIES = tuple(
    np.float32((-1) ** k * np.pi ** (2 * k + 1) / np.prod(np.arange(1.0, 2 * k + 2)))
    for k in range(5, -1, -1)
)

TX_SINE, TX_RISE, RX_RISE, PANELS = range(4)
"""The rows of a packed link. From PANELS on, each of the user's panels has its sines and then both
elements' amplitudes. The parts of the gains come last."""


@compiled
def _sin_pi(turns: Any) -> Any:
    """sin(π t) without a call or a branch, so that a loop of them uses vector instructions."""
    whole = np.floor(turns + _HALF)
    rest = turns - whole
    square = rest * rest
    a, b, c, d, e, f = _SINE_SERIES
    series = ((((a * square + b) * square + c) * square + d) * square + e) * square + f
    sign = _ONE - _TWO * (whole - _TWO * np.floor(whole * _HALF))
    return sign * rest * series


@compiled
def _apply(offsets: Floats, pattern: Floats, count: int, antennas: np.float32) -> None:
    """Multiply the first of `pattern` by sin(N x) / (N sin x), at x = π offset / 2."""
    for index in range(count):
        turns = _HALF * offsets[index]
        turns = _MAIN_LOBE_NUDGE if turns == 0 else turns
        pattern[index] *= _sin_pi(antennas * turns) / (antennas * _sin_pi(turns))


@compiled
def _within(sine: Any) -> Any:
    return np.minimum(np.maximum(sine, -_LARGEST_BEAM_SINE), _LARGEST_BEAM_SINE)


@compiled
def patterns(beams: Floats, paths: Floats, antennas: np.float32) -> Floats:
    """What beams (links, B) of a linear array catch of paths (links, P), as (links, B × P)."""
    width = np.uintp(paths.shape[1])
    found = np.ones((len(beams), beams.shape[1] * width), np.float32)
    offsets = np.empty(found.shape[1], np.float32)
    for link in range(len(beams)):
        for beam in range(beams.shape[1]):
            sine = _within(beams[link, beam])
            start = np.uintp(beam * width)
            for path in range(width):
                offsets[np.uintp(start + path)] = sine - paths[link, np.uintp(path)]
        _apply(offsets, found[link], len(offsets), antennas)
    return found


@compiled
def paired_parts(
    packed: Floats, widths: Ints, links: Ints, aims: Floats, antennas: Floats, panels: int
) -> Floats:
    """The parts (links, parts, B) of the responses of pairs of beams.

    Args:
        packed: (all links, rows, P), with the rows above.
        widths: (all links,) How many places of each have a path.
        links: (links,) Those to sound.
        aims: (4, links, B): the site's sines and rises, and the user's.
        antennas: (4,) The elements along each of those axes.
        panels: How many the user has.
    """
    beams, first_part = aims.shape[2], PANELS + 2 * panels
    parts = np.empty((len(links), packed.shape[1] - first_part, beams), np.float32)
    offsets, pattern = np.empty((2, beams * packed.shape[2]), np.float32)
    sines, rows = np.empty(beams, np.float32), np.empty(beams, np.int64)
    for at, link in enumerate(links):
        width = np.uintp(widths[link])
        for beam in range(beams):
            turns = np.floor((aims[2, at, beam] + _ONE) * _HALF) if panels > 1 else np.float32(0)
            sines[beam] = aims[2, at, beam] - _TWO * turns
            rows[beam] = PANELS + 2 * (int(turns) % panels)
            start = np.uintp(beam * width)
            for path in range(width):
                pattern[np.uintp(start + path)] = packed[link, rows[beam] + 1, np.uintp(path)]
        for axis, row in enumerate((TX_SINE, TX_RISE, PANELS, RX_RISE)):
            if antennas[axis] == 1:
                continue
            for beam in range(beams):
                own = rows[beam] if axis == 2 else row
                aim = _within(sines[beam] if axis == 2 else aims[axis, at, beam])
                start = np.uintp(beam * width)
                for path in range(width):
                    offsets[np.uintp(start + path)] = aim - packed[link, own, np.uintp(path)]
            _apply(offsets, pattern, beams * width, antennas[axis])
        for part in range(parts.shape[1]):
            for beam in range(beams):
                total = np.float32(0)
                start = np.uintp(beam * width)
                for path in range(width):
                    total += (
                        packed[link, first_part + part, np.uintp(path)]
                        * pattern[np.uintp(start + path)]
                    )
                parts[at, part, beam] = total
    return parts


@compiled
def summed_responses(paths: Floats, rx_antennas: int, tx_antennas: int) -> Floats:
    """Σ g exp(jπ (n tx_sine − m rx_sine)) for the user's element m and the site's n.

    `paths` (3, links, P) holds g and the two sines. The result is (links, m, 2 n), with each real
    part before its imaginary one.
    """
    found = np.zeros((paths.shape[1], rx_antennas, 2 * tx_antennas), np.float32)
    # The parts of a phasor are two sines, of which the first is π / 2 ahead.
    element = (np.arange(2 * max(tx_antennas, rx_antennas)) // 2).astype(np.float32)
    shift = (np.arange(len(element)) % 2 == 0).astype(np.float32) * _HALF
    tx, tx_turned, rx = np.empty((3, len(element)), np.float32)
    for link in range(paths.shape[1]):
        for path in range(paths.shape[2]):
            gain, tx_sine, rx_sine = (
                paths[0, link, path],
                paths[1, link, path],
                paths[2, link, path],
            )
            if gain == 0:
                continue
            for n in range(len(element)):
                tx[n] = _sin_pi(element[n] * tx_sine + shift[n])
                tx_turned[n] = _sin_pi(element[n] * tx_sine + (shift[n] - _HALF))
                rx[n] = gain * _sin_pi(element[n] * rx_sine + shift[n])
            for m in range(rx_antennas):
                for n in range(2 * tx_antennas):
                    found[link, m, n] += rx[2 * m] * tx[n] + rx[2 * m + 1] * tx_turned[n]
    return found

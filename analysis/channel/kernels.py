"""The compiled loops over beams and paths, in which the analyses spend most of their time.

All floats are single precision, and all arrays contiguous. Unsigned indices spare numba its test
for negative ones, which would keep a loop from using vector instructions.
"""

from typing import Any

import numpy as np

from pathskel.common.arrays import Bools, Complexes, Floats, Ints
from pathskel.common.compiled import compiled

# The pattern is 0 / 0 on the main lobe, and on the grating lobe from one end of the axis to the
# other. These two nudges are far smaller than any beam, and keep off both.
_LARGEST_BEAM_SINE = np.float32(0.9999)
_MAIN_LOBE_NUDGE = np.float32(1e-12)
_ZERO, _HALF, _ONE, _TWO = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)
_HALF_TURN_DEG = np.float32(180)
# Taylor's series of sin(π t) / t in t², highest power first. Up to t = ½ it is exact to 6e-8.
_SINE_SERIES = tuple(
    np.float32((-1) ** k * np.pi ** (2 * k + 1) / np.prod(np.arange(1.0, 2 * k + 2)))
    for k in range(5, -1, -1)
)

# atan(t) / (π t) likewise, to 2e-8 up to t = 1: Abramowitz and Stegun, 4.4.49.
_ARCTAN_TERMS = (0.0028662257, -0.0161657367, 0.0429096138, -0.07528964, 0.1065626393)
_ARCTAN_SERIES = tuple(
    np.float32(term / np.pi)
    for term in (*_ARCTAN_TERMS, -0.1420889944, 0.1999355085, -0.3333314528, 1)
)

SCALE = np.float32(2**17)
"""Of packed gains. It keeps their fourth powers within single precision."""
LANES = 8
"""The paths of a packed link are a multiple of this, so that no loop has a scalar remainder."""
TX_SINE, TX_RISE, RX_RISE, PANELS = range(4)
"""The rows of a packed link. From PANELS on, each of the user's panels has its sines and then both
elements' amplitudes. The real and then the imaginary parts of all ports' gains come last."""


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
def _arctan_pi(y: Any, x: Any) -> Any:
    """atan2(y, x) / π, likewise."""
    steep = abs(y) > abs(x)
    ratio = abs(x / y) if steep else abs(y / (_MAIN_LOBE_NUDGE if x == 0 else x))
    square = ratio * ratio
    a, b, c, d, e, f, g, h, i = _ARCTAN_SERIES
    series = (((a * square + b) * square + c) * square + d) * square + e
    turns = ratio * ((((series * square + f) * square + g) * square + h) * square + i)
    turns = _HALF - turns if steep else turns
    turns = _ONE - turns if x < 0 else turns
    return -turns if y < 0 else turns


@compiled
def _rotated(u: Any, v: Any, turns: Any) -> tuple[Any, Any]:
    """Two components in axes that are turned by π `turns` from the first toward the second."""
    cos, sin = _sin_pi(turns + _HALF), _sin_pi(turns)
    return u * cos + v * sin, v * cos - u * sin


@compiled
def _clipped(value: Any, most: Any) -> Any:
    return most if value > most else -most if value < -most else value


@compiled
def _flat(first: Floats, second: Floats, held_deg: Floats) -> Floats:
    """Two arrays (N or 1, K), and orientations (N, 3) over π, as five rows of N K."""
    count = np.uintp(first.shape[1])
    flat = np.empty((5, len(held_deg) * count), np.float32)
    for row in range(len(held_deg)):
        own, other = min(row, len(first) - 1), min(row, len(second) - 1)
        azimuth, tilt = held_deg[row, 0] / _HALF_TURN_DEG, held_deg[row, 1] / _HALF_TURN_DEG
        roll = held_deg[row, 2] / _HALF_TURN_DEG
        for beam in range(count):
            at = np.uintp(row * count + beam)
            flat[0, at], flat[1, at] = first[own, beam], second[other, beam]
            flat[2, at], flat[3, at], flat[4, at] = azimuth, tilt, roll
    return flat


@compiled
def aims_of(
    azimuth_deg: Floats, zenith_deg: Floats, held_deg: Floats, panels: int, level: bool
) -> Floats:
    """`Panels.aims`, as (2, N, K). It turns directions as `in_array_frame` does."""
    flat, count = _flat(azimuth_deg, zenith_deg, held_deg), np.float32(panels)
    aims = np.zeros((2, flat.shape[1]), np.float32)
    if level and panels == 1:
        for at in range(flat.shape[1]):
            sine = _sin_pi(flat[0, at] / _HALF_TURN_DEG - flat[2, at])
            aims[0, at] = sine if sine == sine else _ZERO
        return aims.reshape(2, len(held_deg), azimuth_deg.shape[1])
    for at in range(flat.shape[1]):
        z, out = _rotated(_ONE, _ZERO, -_HALF if level else -flat[1, at] / _HALF_TURN_DEG)
        x, y = _rotated(out, _ZERO, flat[2, at] - flat[0, at] / _HALF_TURN_DEG)
        z, x = _rotated(z, x, _ZERO if level else flat[3, at])
        y, z = _rotated(y, z, _ZERO if level else flat[4, at])
        panel = np.floor(_arctan_pi(y, x) * count * _HALF + _HALF)
        panel -= count * np.floor(panel / count)
        sine = _rotated(x, y, _TWO * panel / count)[1] + _TWO * panel
        aims[0, at], aims[1, at] = (sine, z) if sine == sine else (_ZERO, _ZERO)
    return aims.reshape(2, len(held_deg), azimuth_deg.shape[1])


@compiled
def directions_of(
    sine: Floats, rise: Floats, held_deg: Floats, panels: int, level: bool, edge: np.float32
) -> Floats:
    """`Panels.directions`, as (2, N, K). No component along a panel goes beyond the `edge`."""
    flat, count = _flat(sine, rise, held_deg), np.float32(panels)
    found = np.empty((2, flat.shape[1]), np.float32)
    for at in range(flat.shape[1]):
        panel = np.floor((flat[0, at] + _ONE) * _HALF)
        z = _ZERO if level else _clipped(flat[1, at], edge)
        widest = np.sqrt(_ONE - z * z)
        share = _clipped((flat[0, at] - _TWO * panel) / widest, edge)
        ahead = widest * np.sqrt(_ONE - share * share)
        x, y = _rotated(ahead, widest * share, -_TWO * panel / count)
        z, y = _rotated(z, y, _ZERO if level else flat[4, at])
        x, z = _rotated(x, z, _ZERO if level else flat[3, at])
        turns = _arctan_pi(y, x) + flat[2, at]
        found[0, at] = _HALF_TURN_DEG * (turns - _TWO * np.floor((turns + _ONE) * _HALF))
        found[1, at] = _HALF_TURN_DEG * _arctan_pi(np.sqrt(x * x + y * y), z)
    return found.reshape(2, len(held_deg), sine.shape[1])


@compiled
def _lobe(beam: Any, path: Any, antennas: np.float32) -> Any:
    """sin(N x) / (N sin x), at x = π (beam − path) / 2."""
    turns = _HALF * (_clipped(beam, _LARGEST_BEAM_SINE) - path)
    turns = _MAIN_LOBE_NUDGE if turns == 0 else turns
    return _sin_pi(antennas * turns) / (antennas * _sin_pi(turns))


@compiled
def patterns(beams: Floats, paths: Floats, antennas: np.float32) -> Floats:
    """What beams (links, B) of a linear array catch of paths (links, P), as (links, B, P)."""
    found = np.empty((len(beams), beams.shape[1], paths.shape[1]), np.float32)
    for link, beam in np.ndindex(beams.shape):
        sine = beams[link, beam]
        for path in range(paths.shape[1]):
            found[link, beam, path] = _lobe(sine, paths[link, path], antennas)
    return found


@compiled
def _on_panel(sine: Any, panels: int) -> tuple[Any, int]:
    """A sine of the user's on its own panel, and that panel's first row in a packed link."""
    if panels == 1:
        return sine, PANELS
    turns = np.floor((sine + _ONE) * _HALF)
    return sine - _TWO * turns, PANELS + 2 * (int(turns) % panels)


@compiled
def _catch(
    caught: Floats, link: Floats, width: Any, aims: Any, antennas: Floats, panels: int
) -> None:
    """Fill `caught` with the amplitudes that one pair of beams catches of a link's paths."""
    tx_sine, tx_rise, rx_sine, rx_rise = aims
    rx_sine, row = _on_panel(rx_sine, panels)
    tx_columns, tx_rows, rx_columns, rx_rows = antennas[0], antennas[1], antennas[2], antennas[3]
    for path in range(width):
        both = _lobe(tx_sine, link[TX_SINE, path], tx_columns)
        caught[path] = both * _lobe(rx_sine, link[row, path], rx_columns) * link[row + 1, path]
    if tx_rows > 1 or rx_rows > 1:
        for path in range(width):
            both = _lobe(tx_rise, link[TX_RISE, path], tx_rows)
            caught[path] *= both * _lobe(rx_rise, link[RX_RISE, path], rx_rows)


@compiled
def _combine(parts: Floats, response: Complexes) -> None:
    """Each response from its parts (2 × ports, responses), for the most power."""
    if len(parts) == 2:
        for at in range(len(response)):
            response[at] = complex(parts[0, at] / SCALE, parts[1, at] / SCALE)
    elif len(parts) == 4:
        for at in range(len(response)):
            power = parts[0, at] ** 2 + parts[1, at] ** 2 + parts[2, at] ** 2 + parts[3, at] ** 2
            response[at] = np.sqrt(power) / SCALE
    else:  # the larger root of σ⁴ − σ² ‖H‖² + |det H|² = 0
        for at in range(len(response)):
            a, b, c, d = parts[0, at], parts[1, at], parts[2, at], parts[3, at]
            ai, bi, ci, di = parts[4, at], parts[5, at], parts[6, at], parts[7, at]
            half = _HALF * (a * a + b * b + c * c + d * d + ai * ai + bi * bi + ci * ci + di * di)
            real, imaginary = a * d - ai * di - b * c + bi * ci, a * di + ai * d - b * ci - bi * c
            spread = np.sqrt(max(half * half - real * real - imaginary * imaginary, _ZERO))
            response[at] = np.sqrt(half + spread) / SCALE


@compiled
def pair_patterns(
    packed: Floats,
    widths: Ints,
    tx: Floats,
    rx: Floats,
    valid: Bools,
    antennas: Floats,
    panels: int,
) -> Floats:
    """The amplitudes (links, B, P) that pairs of beams catch of each path, without its gain.

    Args:
        packed: (links, rows, P), with the rows above.
        widths: (links,) The places of each beyond which it has no path.
        tx: (2, links, B): the site's sines and rises.
        rx: The user's.
        valid: (links, B) The other pairs catch nothing.
        antennas: (4,) The elements along each of those axes.
        panels: How many the user has.
    """
    caught = np.zeros((len(valid), valid.shape[1], packed.shape[2]), np.float32)
    for at, beam in np.ndindex(valid.shape):
        if valid[at, beam]:
            aims = tx[0, at, beam], tx[1, at, beam], rx[0, at, beam], rx[1, at, beam]
            _catch(caught[at, beam], packed[at], widths[at], aims, antennas, panels)
    return caught


@compiled
def paired_responses(
    packed: Floats,
    widths: Ints,
    links: Ints,
    tx: Floats,
    rx: Floats,
    valid: Bools,
    antennas: Floats,
    panels: int,
) -> Complexes:
    """The responses (links, B) of pairs of beams on some packed `links`. See `pair_patterns`."""
    first, beams = PANELS + 2 * panels, valid.shape[1]
    ports = (packed.shape[1] - first) // 2
    parts, caught = np.zeros((2 * ports, valid.size), np.float32), np.empty_like(packed[0, 0])
    tx_columns, rx_columns = antennas[0], antennas[2]
    linear = ports == panels == antennas[1] == antennas[3] == 1
    for at, beam in np.ndindex(valid.shape):
        if not valid[at, beam]:
            continue
        link, width, out = np.uintp(links[at]), widths[links[at]], at * beams + beam
        aims = tx[0, at, beam], tx[1, at, beam], rx[0, at, beam], rx[1, at, beam]
        if linear:  # The same in one loop, which takes half the time.
            real = imaginary = _ZERO
            for path in range(width):
                both = _lobe(aims[0], packed[link, TX_SINE, path], tx_columns)
                both *= _lobe(aims[2], packed[link, PANELS, path], rx_columns)
                both *= packed[link, PANELS + 1, path]
                real += packed[link, PANELS + 2, path] * both
                imaginary += packed[link, PANELS + 3, path] * both
            parts[0, out], parts[1, out] = real, imaginary
            continue
        _catch(caught, packed[link], width, aims, antennas, panels)
        for port in range(ports):
            real = imaginary = _ZERO
            for path in range(width):
                real += packed[link, first + port, path] * caught[path]
                imaginary += packed[link, first + ports + port, path] * caught[path]
            parts[port, out], parts[ports + port, out] = real, imaginary
    response = np.empty(valid.size, np.complex64)
    _combine(parts, response)
    return response.reshape(valid.shape)


@compiled
def swept_responses(
    packed: Floats, links: Ints, tx: Floats, rx: Floats, antennas: Floats, panels: int
) -> Complexes:
    """The same (links, T, R) of the site's aims (2, links, T) with the user's (2, links, R)."""
    first, sent, heard, paths = PANELS + 2 * panels, tx.shape[2], rx.shape[2], packed.shape[2]
    tx_columns, tx_rows, rx_columns, rx_rows = antennas[0], antennas[1], antennas[2], antennas[3]
    count = packed.shape[1] - first
    leaving, arriving = np.empty((sent, paths), np.float32), np.empty(paths, np.float32)
    weighted = np.empty((count * heard, paths), np.float32)
    parts, turned = (
        np.empty((count * heard, sent), np.float32),
        np.empty(heard * sent, np.complex64),
    )
    response = np.empty((len(links), sent, heard), np.complex64)
    for at in range(len(links)):
        link = packed[links[at]]
        for beam in range(sent):
            sine, rise = tx[0, at, beam], tx[1, at, beam]
            for path in range(paths):
                leaving[beam, path] = _lobe(sine, link[TX_SINE, path], tx_columns)
            for path in range(paths if tx_rows > 1 else 0):
                leaving[beam, path] *= _lobe(rise, link[TX_RISE, path], tx_rows)
        for beam in range(heard):
            (sine, row), rise = _on_panel(rx[0, at, beam], panels), rx[1, at, beam]
            for path in range(paths):
                arriving[path] = _lobe(sine, link[row, path], rx_columns) * link[row + 1, path]
            for path in range(paths if rx_rows > 1 else 0):
                arriving[path] *= _lobe(rise, link[RX_RISE, path], rx_rows)
            for part in range(count):
                for path in range(paths):
                    weighted[part * heard + beam, path] = link[first + part, path] * arriving[path]
        np.dot(weighted, leaving.T, parts)
        _combine(parts.reshape(count, heard * sent), turned)
        for beam, other in np.ndindex(sent, heard):
            response[at, beam, other] = turned[other * sent + beam]
    return response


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

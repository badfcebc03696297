"""The narrowband channel of many links, and what a pair of beams receives over it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pathskel.analysis.channel.arrays import beam_pattern
from pathskel.analysis.channel.kernels import paired_parts
from pathskel.analysis.channel.panels import Aims, Incidence, Panels
from pathskel.common.arrays import Complexes, Floats, Ints

Ends = tuple[Panels, Panels]
"""The site's antennas and the user's."""

# Keeps the fourth powers of amplitudes within single precision.
_SCALE = np.float32(2**17)
_ENTRIES_PER_BATCH = 2**18  # few enough to stay in the cache


@dataclass(frozen=True)
class Channel:
    """The paper's eq. (1), H = √(N_Tx N_Rx) Σ g a_Rx(θ) a_Tx(φ)ᴴ, as arrays of P paths.

    The paper divides by √L because it gives each path the loss of the whole link. A traced gain
    belongs to one path already, so nothing is divided here. An absent path has gain 0.

    A *port* is all of a panel's elements of one polarisation. Where an end has two, both carry the
    same beam, and are combined for the most power: a response is then a largest singular value.
    """

    gain: Complexes
    """(links, the user's ports, the site's ports, P)"""
    tx: Incidence
    rx: Incidence

    def __getitem__(self, links: Any) -> "Channel":
        return Channel(self.gain[links], self.tx.of(links), self.rx.of(links))

    def paired_response(
        self, tx: Aims, rx: Aims, ends: Ends, links: Ints | None = None
    ) -> Complexes:
        """wᴴ H f over the gains of both ends, for beam pairs (links, B) on all or these links."""
        links = np.arange(len(self.gain)) if links is None else np.array(links, np.intp)
        aims = np.empty((4, len(links), tx.sine.shape[-1]), np.float32)
        aims[0], aims[1], aims[2], aims[3] = *tx, *rx
        site, user = ends
        antennas = np.array([site.columns, site.rows, user.columns, user.rows], np.float32)
        return _combined(paired_parts(*self._packed, links, aims, antennas, user.count))

    def sweep_response(self, tx: Aims, rx: Aims, ends: Ends) -> Complexes:
        """The same for every site's beam (links, T) with every user's (links, R): (links, T, R)."""
        links, *_, paths = self.gain.shape
        caught = self._parts()[:, :, None] * ends[1].pattern(rx, self.rx)[:, None]
        parts = caught.reshape(links, -1, paths) @ ends[0].pattern(tx, self.tx).swapaxes(1, 2)
        return _combined(parts.reshape(*caught.shape[:3], -1)).swapaxes(1, 2)

    def mean_power(self, tx: Aims, rx: Aims, ends: Ends) -> Floats:
        """The power (links, T, R) of all pairs of beams over a band in which the fading evens out.

        The site divides its power among its ports, and the user adds what its own receive.
        """
        power = (self._parts() ** 2).sum(axis=1) / self.gain.shape[2]
        sent = ends[0].pattern(tx, self.tx) ** 2 * power[:, None]
        return np.asarray(sent @ ends[1].pattern(rx, self.rx).swapaxes(1, 2) ** 2 / _SCALE**2)

    def best_power(self, ends: Ends) -> Floats:
        """The most that any weights give one stream, on the user's best panel, (links,).

        This is H's largest singular value, squared, over the gains of both ends.
        """
        paths, elements = self.gain.shape[-1], int(ends[1].columns) * ends[1].rows
        batch = max(1, _ENTRIES_PER_BATCH // max(paths, 2 * elements) ** 2)
        starts = range(0, len(self.gain), batch)
        return np.concatenate([[], *(self[at : at + batch]._best_power(*ends) for at in starts)])

    def _best_power(self, site: Panels, user: Panels) -> Floats:
        # H Hᴴ needs only how alike the site's responses to any two paths are, however many
        # elements it has.
        alike = beam_pattern(self.tx.sine[:, 0], self.tx.sine[:, 0], site.columns)
        if site.rows > 1:
            alike *= beam_pattern(self.tx.rise, self.tx.rise, site.rows)
        column, row = np.indices((int(user.columns), user.rows), np.float32).reshape(2, -1, 1)
        column, row = column - (user.columns - 1) / 2, row - (user.rows - 1) / 2
        phase_rad = np.pi * (self.rx.sine[:, :, None] * column + self.rx.rise[:, None, None] * row)
        amplitude = (_SCALE * self.tx.amplitude * self.rx.amplitude)[:, :, None]
        response = amplitude * (np.cos(phase_rad) + 1j * np.sin(phase_rad))
        # (links, panels, elements, the user's ports, the site's ports, P)
        fields = response[:, :, :, None, None] * self.gain[:, None, None]
        links, panels, elements, ports, _, paths = fields.shape
        spread = fields.reshape(links, -1, paths)
        spread = spread.real.copy() @ alike + 1j * (spread.imag.copy() @ alike)
        shape = (links, panels, elements * ports, -1)
        gram = spread.reshape(shape) @ fields.reshape(shape).conj().swapaxes(-1, -2)
        largest = np.linalg.eigvalsh(gram)[..., -1].max(axis=1)
        return np.asarray(np.maximum(largest, 0) / (elements * _SCALE**2))

    @cached_property
    def _packed(self) -> tuple[Floats, Ints]:
        """The links as `paired_parts` takes them, and their widths."""
        tx, rx = self.tx, self.rx
        panels = np.stack([rx.sine, rx.amplitude * tx.amplitude], axis=2)
        rows = tx.sine, tx.rise[:, None], rx.rise[:, None], *panels.swapaxes(0, 1), self._parts()
        places = self.gain.any(axis=(1, 2)) * np.arange(1, self.gain.shape[-1] + 1)
        packed = np.ascontiguousarray(np.concatenate(rows, axis=1, dtype=np.float32))
        return packed, places.max(axis=1, initial=0)

    def _parts(self) -> Floats:
        """The real and then the imaginary parts of all ports' gains, (links, 2 × ports, P).

        A real product with these is several times faster than a complex one.
        """
        gain = self.gain.reshape(len(self.gain), -1, self.gain.shape[-1])
        return np.concatenate([gain.real, gain.imag], axis=1) * _SCALE


def _combined(parts: Floats) -> Complexes:
    """One response (links, ...) from the parts (links, 2 × ports, ...) of all pairs of ports."""
    ports = parts.shape[1] // 2
    if ports == 1:
        response = np.empty(parts[:, 0].shape, np.result_type(parts, np.complex64))
        response.real, response.imag = parts[:, 0] / _SCALE, parts[:, 1] / _SCALE
        return response
    power = np.einsum("lk...,lk...->l...", parts, parts)
    if ports == 4:  # the larger root of σ⁴ − σ² ‖H‖² + |det H|² = 0
        a, b, c, d, ai, bi, ci, di = parts.swapaxes(0, 1)
        real, imaginary = a * d - ai * di - b * c + bi * ci, a * di + ai * d - b * ci - bi * c
        power /= 2
        power += np.sqrt(np.maximum(power * power - real * real - imaginary * imaginary, 0))
    return np.asarray(np.sqrt(power) / _SCALE, np.complex64)

"""One end's antennas: planar panels whose beams are steered in azimuth and zenith.

A panel is `AntennaArray.upa(rows, columns, element=element)`, as `Dataset.channels` takes it. Its
response is a product of two linear arrays' patterns, so no sum over the elements is needed.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pathskel.analysis.channel.arrays import azimuth_of, beam_pattern, codebook_sines, sine_of
from pathskel.analysis.channel.kernels import aims_of, directions_of
from pathskel.common.arrays import Floats
from pathskel.dataset.antennas.element import AntennaElement, pattern_db
from pathskel.dataset.antennas.orientation import Orientation, in_array_frame, rotated

# A direction in a panel's own plane belongs to the panel behind it as well.
_NEAR_EDGE = 0.9999


class Aims(NamedTuple):
    """Directions as an end's panels see them, as two arrays of one shape.

    Panel k has the sines from 2k − 1 to 2k + 1, so that they go on rising around a device.
    """

    sine: Floats
    """2k plus the component along panel k's rows."""
    rise: Floats
    """The component along its columns."""


class Incidence(NamedTuple):
    """How P paths of some links meet an end's K panels."""

    sine: Floats
    """(links, K, P), from −1 to 1."""
    rise: Floats
    """(links, P)"""
    amplitude: Floats
    """(links, K, P): the element's, as a share of its peak."""

    def of(self, links: Any) -> "Incidence":
        """That of some of the links."""
        return Incidence(*(part[links] for part in self))


def element_power(tx: Incidence, rx: Incidence) -> Floats:
    """The share (links, P) of each path's power that the elements pass, on the best panel."""
    return np.asarray((tx.amplitude[:, 0] * rx.amplitude.max(axis=1)) ** 2)


def single(values: Floats) -> Floats:
    """As the compiled loops take them."""
    return np.ascontiguousarray(values, np.float32)


def panel_of(sine: Floats) -> Floats:
    """The panel that has each sine. Its number is not wrapped around."""
    return np.asarray(np.floor((sine + 1) / 2))


@dataclass(frozen=True)
class Panels:
    """`count` like panels that face evenly around a vertical axis. A beam uses one of them."""

    columns: int
    rows: int = 1
    element: AntennaElement | None = None
    count: int = 1

    @cached_property
    def level(self) -> bool:
        """Whether these are the paper's linear arrays, which take every path to be horizontal."""
        return self.rows == 1 and self.element is None

    @property
    def gain(self) -> float:
        """The linear gain of a beam straight ahead."""
        element_gain = math.pow(10, self.element.gain_dbi / 10) if self.element else 1.0
        return self.columns * self.rows * element_gain

    def sines(self, azimuth_deg: Floats, facing_deg: Floats) -> Floats:
        """The sines of horizontal directions, for upright panels of which the first faces so."""
        if self.count == 1:
            return sine_of(azimuth_deg, facing_deg)
        panel: Floats = (
            np.rint(np.nan_to_num(azimuth_deg - facing_deg) * (self.count / 360)) % self.count
        )
        return sine_of(azimuth_deg, facing_deg + panel * (360 / self.count)) + 2 * panel

    def azimuths_deg(self, sine: Floats, facing_deg: Floats) -> Floats:
        """The reverse of `sines`. Sines wrap around."""
        return azimuth_of(sine, facing_deg + panel_of(sine) % self.count * (360 / self.count))

    def aims(self, azimuth_deg: Floats, zenith_deg: Floats, held_deg: Floats) -> Floats:
        """World directions (N or 1, K) as `Aims` (2, N, K), each on the panel that faces it most.

        `held_deg` (N, 3) has an `Orientation` in each row. NaN gives straight ahead.
        """
        given = single(azimuth_deg), single(zenith_deg), single(held_deg)
        return aims_of(*given, self.count, self.level)

    def directions(self, sine: Floats, rise: Floats, held_deg: Floats) -> Floats:
        """The reverse: the azimuths and zeniths of aims, or of the nearest that are directions."""
        given = single(sine), single(rise), single(held_deg)
        edge = np.float32(1 if self.level else _NEAR_EDGE)
        return directions_of(*given, self.count, self.level, edge)

    def incidence(
        self, azimuth_deg: Floats, zenith_deg: Floats, orientation: Orientation
    ) -> Incidence:
        """Of paths (links, P) that have no NaN."""
        if self.level and self.count == 1:
            sine = sine_of(azimuth_deg, np.asarray(orientation.azimuth_deg))[:, None]
            return Incidence(sine, np.zeros_like(sine[:, 0]), np.ones_like(sine))
        if self.level:
            orientation = Orientation(orientation.azimuth_deg, 0.0)
            zenith_deg = np.full_like(zenith_deg, 90)
        x, y, z = in_array_frame(azimuth_deg, zenith_deg, orientation)
        turns_deg = np.arange(self.count, dtype=x.dtype)[:, None] * (360 / self.count)
        x, y = rotated(x[:, None], y[:, None], turns_deg)
        if self.element is None:
            return Incidence(y, z, np.ones_like(y))
        below_db = pattern_db(self.element, (x, y, z[:, None])) - self.element.gain_dbi
        return Incidence(y, z, np.exp(below_db * (math.log(10) / 20)))

    def pattern(self, beams: Aims, paths: Incidence) -> Floats:
        """What beams (links, B) catch of paths, as real amplitudes (links, B, P) of at most 1."""
        if self.count == 1:
            pattern = beam_pattern(beams.sine, paths.sine[:, 0], self.columns)
            amplitude = paths.amplitude
        else:
            turns = panel_of(beams.sine)
            at = np.arange(len(turns))[:, None], turns.astype(np.intp) % self.count
            own_sine = (beams.sine - 2 * turns)[..., None]
            pattern = beam_pattern(own_sine, paths.sine[at], self.columns)[:, :, 0]
            amplitude = paths.amplitude[at]
        if self.rows > 1:
            pattern *= beam_pattern(beams.rise, paths.rise, self.rows)
        if self.element is not None:
            pattern *= amplitude
        return pattern

    def codebook(self, oversampling: int) -> Floats:
        """The sines of every panel's DFT beams, with `oversampling` for each column."""
        sines = codebook_sines(self.columns, oversampling)
        return np.concatenate([sines + 2 * panel for panel in range(self.count)])

    def grid(self, oversampling: int) -> Aims:
        """The `codebook` at each DFT rise within the element's half-power beamwidth, (beams,)."""
        rises = codebook_sines(self.rows, 1)
        if self.element is not None:
            width_deg = min(self.element.vertical_beamwidth_deg or self.element.beamwidth_deg, 180)
            rises = rises[np.abs(rises) <= max(np.sin(np.radians(width_deg / 2)), 1.5 / self.rows)]
        return Aims(*(axis.ravel() for axis in np.meshgrid(self.codebook(oversampling), rises)))

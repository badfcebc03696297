"""What beams receive over a realisation's true channel, and the noise on it."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from pathskel.analysis.channel.links import Ends
from pathskel.analysis.channel.panels import Aims
from pathskel.analysis.channel.propagation import complex_normal
from pathskel.analysis.channel.radio import ends_of
from pathskel.analysis.tracking.realisation import ChannelRealisation
from pathskel.analysis.tracking.skeletons import Skeletons
from pathskel.analysis.tracking.walks import RandomStream, generator
from pathskel.common.arrays import Bools, Complexes, Floats, Ints
from pathskel.dataset.read.orientation import Orientation

Directions = tuple[Floats, Floats | None]
"""Azimuths (links, beams), and zeniths if there are any."""

_LEAST_DRAWS = 2048


class Sounder:
    """Each method takes some links, as their segments (links,) and a step for each or for all.

    A device steers by its sensors, so its beams are off by its compass's error.
    """

    def __init__(self, realisation: ChannelRealisation) -> None:
        self.realisation = realisation
        self.ends = ends_of(realisation.radio)
        segments = realisation.segments
        site_deg = segments.boresight_deg, segments.site_tilt_deg
        self._site_deg = np.array(site_deg, np.float32)[..., None]
        self._device_deg = np.moveaxis(realisation.sensed_deg[..., 1:, None], -2, 0).astype(
            np.float32
        )

    def paired(self, rows: Ints, step: Ints | int, beams: Skeletons) -> Complexes:
        """The response (links, K) of pairs of beams, which is 0 in unused slots."""
        departures = beams.aod_azimuth_deg, beams.aod_zenith_deg
        arrivals = beams.aoa_azimuth_deg, beams.aoa_zenith_deg
        aims, links = self._aims(rows, step, departures, arrivals), self.realisation.segments.link
        response = self.realisation.channel.paired_response(*aims, self.ends, links[rows, step])
        return np.asarray(response * beams.valid)

    def swept(
        self, rows: Ints, step: int, tx: Directions, rx: Directions, columns: tuple[int, int]
    ) -> Complexes:
        """The response (links, T, R) of all pairs of beams that use only so many `columns`."""
        site, user = self.ends
        used: Ends = replace(site, columns=columns[0]), replace(user, columns=columns[1])
        channel = self.realisation.channel[self.realisation.segments.link[rows, step]]
        response = channel.sweep_response(*self._aims(rows, step, tx, rx), used)
        return response * math.sqrt(columns[0] * columns[1] / (site.columns * user.columns))

    def _aims(
        self, rows: Ints, step: Ints | int, tx: Directions, rx: Directions
    ) -> tuple[Aims, Aims]:
        site, user = self.ends
        tx_zenith_deg, rx_zenith_deg = tx[0], rx[0]  # which linear arrays do not read
        if not (site.level and user.level):
            line_deg = self._straight_zenith_deg[rows, step]
            tx_zenith_deg, rx_zenith_deg = _filled(tx, line_deg), _filled(rx, 180 - line_deg)
        return (
            site.aims(tx[0], tx_zenith_deg, Orientation(*self._site_deg[:, rows])),
            user.aims(rx[0], rx_zenith_deg, Orientation(*self._device_deg[:, rows, step])),
        )

    @cached_property
    def _straight_zenith_deg(self) -> Floats:
        """(N, S, 1): of the line to each reported position. Linear arrays have no use for it."""
        segments, (x_m, y_m) = self.realisation.segments, self.realisation.reported_m.T
        along_m = np.hypot(x_m - segments.site_x_m, y_m - segments.site_y_m).T
        zenith_rad = np.arctan2(along_m, segments.z_m - segments.site_z_m[:, None])
        return np.asarray(np.degrees(zenith_rad), np.float32)[..., None]


def _filled(directions: Directions, default_deg: Floats) -> Floats:
    azimuth_deg, zenith_deg = directions
    if zenith_deg is None:
        return np.broadcast_to(default_deg, azimuth_deg.shape)
    return np.where(np.isnan(zenith_deg), default_deg, zenith_deg)


class NoiseStreams:
    """A stream of CN(0, 1) for each segment, which advances by one for each pilot that it gets."""

    def __init__(self, realisation: ChannelRealisation) -> None:
        seed, segments = realisation.conditions.noise_seed, realisation.segments
        self._generators = [
            generator(seed, RandomStream.SWEEPS, *start)
            for start in zip(segments.route_id, segments.step[:, 0], strict=True)
        ]
        self._drawn: Complexes = np.zeros((len(self._generators), 0), np.complex64)
        self._used = np.zeros(len(self._generators), np.intp)

    def take(self, rows: Ints, sent: Bools) -> Complexes:
        """The noise on the pilots (links, ...) that are `sent`, and 0 on the others."""
        place = sent.reshape(len(rows), -1).cumsum(axis=1)
        if (lacking := max(_LEAST_DRAWS, place.shape[1]) - self._drawn.shape[1]) > 0:
            self._drawn, self._used = (
                np.pad(self._drawn, ((0, 0), (lacking, 0))),
                self._used + lacking,
            )
        counts, length = place[:, -1], self._drawn.shape[1]
        for row in rows[self._used[rows] + counts > length].tolist():
            more = complex_normal(self._generators[row], (int(self._used[row]),))
            self._drawn[row] = np.concatenate([self._drawn[row, len(more) :], more])
            self._used[row] = 0
        noise = self._drawn.take(place + (rows * length + self._used[rows] - 1)[:, None])
        self._used[rows] += counts
        return np.asarray(noise.reshape(sent.shape) * sent)

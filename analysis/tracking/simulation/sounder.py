"""What beams receive over a realisation's true channel."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from pathskel.analysis.channel.links import Ends
from pathskel.analysis.channel.panels import single
from pathskel.analysis.channel.radio import ends_of
from pathskel.analysis.tracking.simulation.realisation import ChannelRealisation
from pathskel.analysis.tracking.simulation.skeletons import Skeletons
from pathskel.common.arrays import Bools, Complexes, Floats, Ints

Directions = tuple[Floats, Floats | None]
"""Azimuths (links or 1, beams), and zeniths if there are any."""


class Sounder:
    """Each method takes some links, as their segments (links,) and a step for each or for all.

    A device steers by its sensors, so its beams are off by its compass's error.
    """

    def __init__(self, realisation: ChannelRealisation) -> None:
        self.realisation = realisation
        self.ends = ends_of(realisation.radio)
        segments = realisation.segments
        site_deg = segments.boresight_deg, segments.site_tilt_deg, 0 * segments.site_tilt_deg
        self._site_deg = single(np.transpose(site_deg))
        # These are listed step by step, since one `take` is much faster than two indices.
        self._device_deg = single(realisation.sensed_deg[..., 1:].swapaxes(0, 1)).reshape(-1, 3)
        self._links = segments.link.T.astype(np.intp).ravel()

    def paired(self, rows: Ints, step: Ints | int, beams: Skeletons, valid: Bools) -> Complexes:
        """The response (links, K) of pairs of beams, which is 0 where they are not `valid`."""
        departures = beams.aod_azimuth_deg, beams.aod_zenith_deg
        arrivals = beams.aoa_azimuth_deg, beams.aoa_zenith_deg
        aimed = self._aimed(rows, step, departures, arrivals)
        return self.realisation.channel.paired_response(*aimed, valid, self.ends)

    def swept(
        self, rows: Ints, step: int, tx: Directions, rx: Directions, columns: tuple[int, int]
    ) -> Complexes:
        """The response (links, T, R) of all pairs of beams that use only so many `columns`."""
        site, user = self.ends
        used: Ends = replace(site, columns=columns[0]), replace(user, columns=columns[1])
        response = self.realisation.channel.sweep_response(*self._aimed(rows, step, tx, rx), used)
        response *= math.sqrt(columns[0] * columns[1] / (site.columns * user.columns))
        return response

    def _aimed(
        self, rows: Ints, step: Ints | int, tx: Directions, rx: Directions
    ) -> tuple[Ints, Floats, Floats]:
        """The links in the channel, and the aims at both ends."""
        (site, user), at = self.ends, rows + step * len(self._site_deg)
        tx_zenith_deg, rx_zenith_deg = tx[0], rx[0]  # which linear arrays do not read
        if not (site.level and user.level):
            line_deg = self._straight_zenith_deg.take(at)[:, None]
            tx_zenith_deg, rx_zenith_deg = _filled(tx, line_deg), _filled(rx, 180 - line_deg)
        return (
            self._links.take(at),
            site.aims(tx[0], tx_zenith_deg, self._site_deg.take(rows, 0)),
            user.aims(rx[0], rx_zenith_deg, self._device_deg.take(at, 0)),
        )

    @cached_property
    def _straight_zenith_deg(self) -> Floats:
        """(S, N): of the line to each reported position. Linear arrays have no use for it."""
        segments, (x_m, y_m) = self.realisation.segments, self.realisation.reported_m.T
        along_m = np.hypot(x_m - segments.site_x_m, y_m - segments.site_y_m)
        return single(np.degrees(np.arctan2(along_m, segments.z_m.T - segments.site_z_m)))


def _filled(directions: Directions, default_deg: Floats) -> Floats:
    azimuth_deg, zenith_deg = directions
    if zenith_deg is None:
        return default_deg.repeat(azimuth_deg.shape[1], axis=1)
    return np.where(np.isnan(zenith_deg), default_deg, zenith_deg)

"""The true channel from one site to a user at each step of a walk."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pathskel.analysis.channel.blockers import blocked_paths, shadowed_paths
from pathskel.analysis.channel.links import Channel, Ends
from pathskel.analysis.channel.panels import Incidence, element_power
from pathskel.analysis.channel.propagation import (
    Propagation,
    doppler,
    rayleigh_fading,
    traced_fading,
)
from pathskel.analysis.tracking.simulation.walks import RandomStream, Walk, generator
from pathskel.common.arrays import Complexes, Floats, Ints
from pathskel.common.constants import SPEED_OF_LIGHT_M_PER_S
from pathskel.dataset.antennas.element import polarisations
from pathskel.dataset.antennas.orientation import Orientation
from pathskel.dataset.read.arrays import PathArrays


@dataclass(frozen=True, kw_only=True)
class SiteLinks:
    """`paths` has a row for each point of the `walk`, and `row` (S,) gives that of each step."""

    paths: PathArrays
    row: Ints
    walk: Walk
    site: Orientation
    ends: Ends
    model: Propagation

    def channel(self) -> Channel:
        """With the polarisations, the blockers and the fading."""
        paths, (site, user) = self.paths, self.ends
        if paths.coefficients is None or (site.element is None and user.element is None):
            coefficients = np.zeros((*paths.valid.shape, 2, 2), complex)
            phase_rad = paths.phase_rad * (self.model.fading == "traced")
            coefficients[..., 0, 0] = 10 ** (paths.gain_db / 20) * np.exp(1j * phase_rad)
        else:
            coefficients = paths.coefficients
        sent = coefficients * self._fading()[..., None, None]
        sent = sent @ polarisations(site.element, *self._departures_deg, self.site)
        sent = np.nan_to_num(sent).astype(np.complex64).transpose(0, 2, 3, 1)[self.row]
        heard = polarisations(user.element, *self._arrivals_deg, self.walk.orientation)
        heard = heard.transpose(0, 2, 3, 1)
        gain = (heard[:, :, :, None] * sent[:, :, None]).sum(axis=1)
        gain *= 10 ** (-self._blockage_db()[:, None, None] / 20)
        if self.walk.offset_m.any():
            moved = self.walk.offset_m * paths.frequency_hz / SPEED_OF_LIGHT_M_PER_S
            gain *= doppler(*self._arrivals_deg, moved)[:, None, None]
        return Channel(gain, *self._incidences())

    def strongest_db(self) -> Floats:
        """The gain (S,) of the best path with both beams on it, without the fading.

        NaN where the link was not traced.
        """
        if (both := self.paths.coefficients) is None or not any(end.element for end in self.ends):
            power: Floats = 10 ** (self.paths.gain_db / 10)
        else:
            power = (np.abs(both) ** 2).sum(axis=(-1, -2)) / 2
        power = np.nan_to_num(power).astype(np.float32)[self.row]
        power *= element_power(*self._incidences())
        with np.errstate(divide="ignore"):
            gain_db = (10 * np.log10(power) - self._blockage_db()).max(axis=1)
        return np.where(self.paths.traced[self.row], gain_db, np.nan)

    @cached_property
    def _departures_deg(self) -> tuple[Floats, Floats]:
        """For each point."""
        return _single(self.paths.aod_azimuth_deg), _single(self.paths.aod_zenith_deg)

    @cached_property
    def _arrivals_deg(self) -> tuple[Floats, Floats]:
        """For each step."""
        azimuth_deg, zenith_deg = self.paths.aoa_azimuth_deg, self.paths.aoa_zenith_deg
        return _single(azimuth_deg)[self.row], _single(zenith_deg)[self.row]

    def _incidences(self) -> tuple[Incidence, Incidence]:
        return (
            self.ends[0].incidence(*self._departures_deg, self.site).of(self.row),
            self.ends[1].incidence(*self._arrivals_deg, self.walk.orientation),
        )

    def _fading(self) -> Complexes:
        """For each point."""
        paths, walk = self.paths, self.walk
        if self.model.fading == "traced":
            return traced_fading(paths, paths.frequency_hz)
        step = np.searchsorted(self.row, np.arange(len(paths)))
        return rayleigh_fading(
            generator(self.model.seed, RandomStream.FADING, walk.route_id[0], walk.step[0]),
            paths.aoa_azimuth_deg - walk.heading_deg[step, None],
            walk.point_m[step] * paths.frequency_hz / SPEED_OF_LIGHT_M_PER_S,
        )

    def _blockage_db(self) -> Floats:
        """The same people stand in the way of every site's paths."""
        model, walk, height_m = self.model, self.walk, self.walk.position_m[0, 2]
        loss_db = np.zeros_like(self._arrivals_deg[0])
        if model.blockers_per_m2 > 0:
            rng = generator(model.seed, RandomStream.BLOCKERS, walk.route_id[0])
            where = walk.position_m[:, :2], walk.time_s, *self._arrivals_deg, height_m
            loss_db[blocked_paths(rng, model.blockers_per_m2, *where)] += model.blocker_loss_db
        if model.body_loss_db > 0:
            loss_db[shadowed_paths(walk.orientation, *self._arrivals_deg)] += model.body_loss_db
        return loss_db


def _single(angles_deg: Floats) -> Floats:
    return np.nan_to_num(angles_deg).astype(np.float32)

"""Our policy for real radios: the database proposes, and pilots correct."""

import numpy as np

from pathskel.analysis.tracking.policies.fixed_distance import FixedDistance
from pathskel.analysis.tracking.policies.local_search import LocalSearch
from pathskel.analysis.tracking.policies.lookahead import update_for_stretch
from pathskel.analysis.tracking.policies.steering import Steering, directions_of
from pathskel.analysis.tracking.policies.tracks import FOUND, in_db
from pathskel.analysis.tracking.simulation.policy import Requests, View

_HELD = np.s_[FOUND + 1 :]
_NEWS_AGE = 10  # a new proposal is as doubtful as a pair that has had no pilot for so many steps
_UPDATE_M = 14.0
_WEAK_DB = 6.0  # under the SNR of the highest rate

_COMPASS_GAIN = 0.6
_COMPASS_LEAK = 0.1
_SAME_START_NULLS = 0.2
_MOST_SINE_ERROR = 0.4
_FLATTEST = 0.01  # in sines per degree; along a panel, a turn hardly shows
_TRUSTED_SNR = 10.0


class ClosedLoop(LocalSearch):
    """`LocalSearch`, which also tries a skeleton from the database, every 14 m of a weak link.

    A proposal that its pilots do not bear out sinks among the tracks, and scans take over.
    """

    def step(self, view: View) -> Requests:
        if view.step == 0:
            self._timer = FixedDistance(_UPDATE_M)
            self._compass_deg = np.zeros(len(view.x_m), np.float32)
        yield from super().step(view)
        self._correct_compass(Steering(view))

    def propose(self, steering: Steering) -> Requests:
        yield from super().propose(steering)
        view, tracks = steering.view, self.tracks
        held = directions_of(view.held)
        weak = (self.recent_db < in_db(np.array(steering.enough_snr)) - _WEAK_DB) & (view.step > 0)
        if (due := self._timer.due(view, able=weak)).any():
            yield (update := update_for_stretch(view, due, _UPDATE_M / 2))
            sent, pilot_snr = update.where, view.radio.pilot_snr(view.database.skeleton_size)
            held[:, sent] = directions_of(update.skeletons[sent])
            tracks.level_db[sent, _HELD] = in_db(update.skeletons[sent].power * pilot_snr)
            tracks.age[sent, _HELD] = _NEWS_AGE
        tracks.pairs[:, :, _HELD] = held
        tracks.pairs[2, :, FOUND:] += self._compass_deg[:, None]

    def _correct_compass(self, steering: Steering) -> None:
        """Where the best pair leaves the site as a proposal does, it should arrive as that does.

        The estimate moves as a normalised least-mean-squares filter's, on the user's sine.
        """
        tracks, user = self.tracks, np.arange(steering.users)
        pair, snr = tracks.at(tracks.best())
        proposed = tracks.pairs[:, :, FOUND:]
        aims = steering.aims(proposed)
        off = steering.aims(pair) - aims
        nulls = np.abs(off) * steering.elements[:, None, None] / 2
        matched = np.isfinite(proposed[0]) & (nulls[:2].max(axis=0) < _SAME_START_NULLS)
        matched &= np.abs(off[2]) < _MOST_SINE_ERROR
        likeliest = np.where(matched, tracks.level_db[:, FOUND:], -np.inf).argmax(axis=1)
        turned = proposed[:, user, likeliest, None]
        turned[2] += 1
        per_deg = steering.aims(turned)[2, :, 0] - aims[2, user, likeliest]
        error_deg = off[2, user, likeliest] * per_deg / (per_deg**2 + _FLATTEST**2)
        trusted = matched.any(axis=1) & (snr > _TRUSTED_SNR)
        self._compass_deg *= 1 - _COMPASS_LEAK
        self._compass_deg += _COMPASS_GAIN * np.where(trusted, error_deg, 0)

"""Our policy for real radios: the database proposes, and pilots correct."""

import numpy as np

from pathskel.analysis.tracking.policies.fixed_distance import FixedDistance
from pathskel.analysis.tracking.policies.local_search import LocalSearch
from pathskel.analysis.tracking.policies.lookahead import update_for_stretch
from pathskel.analysis.tracking.policies.steering import Steering, directions_of
from pathskel.analysis.tracking.policies.tracks import FOUND, in_db
from pathskel.analysis.tracking.policy import Requests, View
from pathskel.dataset.read.orientation import wrapped_deg

_HELD = np.s_[FOUND + 1 :]
_NEWS_AGE = 10  # a new proposal is as doubtful as a pair that has had no pilot for so many steps
_UPDATE_M = 14.0
_WEAK_DB = 6.0  # under the SNR of the highest rate
_COMPASS_GAIN = 0.2
_MOST_COMPASS_ERROR_DEG = 45.0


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
        """Where the best pair leaves the site as a proposal does, it should arrive as that does."""
        tracks, user = self.tracks, np.arange(steering.users)
        pair, snr = tracks.at(tracks.best())
        proposed = tracks.pairs[:, :, FOUND:]
        same_start = np.concatenate([proposed[:2], np.broadcast_to(pair[2:], proposed[2:].shape)])
        off_deg = wrapped_deg(pair[2] - proposed[2])
        if steering.user.element is None:  # which cannot tell a path from its mirror image
            mirrored_deg = wrapped_deg(180 + 2 * steering.facing_deg - pair[2] - proposed[2])
            off_deg = np.where(np.abs(mirrored_deg) < np.abs(off_deg), mirrored_deg, off_deg)
        matched = (steering.apart(same_start, pair) < 0.5) & (
            np.abs(off_deg) < _MOST_COMPASS_ERROR_DEG
        )
        likeliest = np.where(matched, tracks.level_db[:, FOUND:], -np.inf).argmax(axis=1)
        error_deg = np.where(matched.any(axis=1) & (snr > 10), off_deg[user, likeliest], 0)
        self._compass_deg += _COMPASS_GAIN * (error_deg - self._compass_deg / 10)

"""5G NR's beam management, after 3GPP TR 38.802, 6.1.6, with no database."""

import numpy as np

from pathskel.analysis.channel.panels import Aims
from pathskel.analysis.tracking.policies.steering import (
    SITE_AXES,
    USER_AXES,
    Steering,
    probe,
    strongest,
)
from pathskel.analysis.tracking.policy import Policy, Requests, View

_REPORTED = 4  # the most beams in one L1-RSRP report (TS 38.214, 5.2.1.4.3)
_CANDIDATES = 16  # the longest candidateBeamRSList (TS 38.331)
# These gave the most throughput on training routes. The SNR is the data's, and far above outage.
_FAILED_SNR_DB = 22.0
_REFINING_NULLS = (0.4, 0.27, 0.15)


class NrProcedure(Policy):
    """Hear a burst of SSBs every `setting` ms, refine at each end, and recover from a failure.

    A burst sends each of the site's beams once, and the user hears it with one of its own, in turn.
    3GPP's longest period is 160 ms. A longer one stands for a user who skips bursts.
    """

    settings: tuple[float, ...] = (160, 320, 640)
    position_messages = "never"

    def step(self, view: View) -> Requests:
        steering = Steering(view)
        tx, rx = steering.grids()
        beams, users = len(rx.sine), steering.users
        if view.step == 0:  # initial access, which is granted all its bursts at once
            self._heard = np.zeros((users, len(tx.sine), beams), np.float32)
            self._serving = np.full((4, users, 1), np.nan, np.float32)
            self._turn, bursts = 0, beams
        else:
            passed = np.array([view.step - 1, view.step]) * view.step_s * 1e3 / self.setting
            bursts = min(beams, int(np.ptp(np.floor(passed.round(6)))))
        if bursts:  # P-1
            used = (self._turn + np.arange(bursts)) % beams
            self._heard[:, :, used] = yield from steering.sweep(
                tx, Aims(rx.sine[used], rx.rise[used])
            )
            self._turn += bursts

        # Each of the site's beams is reported with the user's beam that heard it best.
        order = np.argsort(-self._heard.max(axis=2))[:, :_CANDIDATES]
        ranked = order * beams + np.take_along_axis(self._heard.argmax(axis=2), order, axis=1)
        pairs = np.concatenate([self._serving, steering.of_grids(ranked[:, :_REPORTED])], axis=-1)
        pair, snr = strongest(pairs, (yield from probe(pairs)))

        if (failed := snr < steering.pilot_gain * 10 ** (_FAILED_SNR_DB / 10)).any():
            pairs = steering.of_grids(ranked[:, _REPORTED:])
            heard = yield from probe(pairs, failed)
            pair, snr = strongest(np.concatenate([pair, pairs], -1), np.column_stack([snr, heard]))

        for nulls in _REFINING_NULLS:
            for axes in (SITE_AXES, USER_AXES):  # P-2 and P-3
                wanting = (snr < steering.enough_snr) | (nulls == _REFINING_NULLS[0])
                pair, snr = yield from steering.climb(
                    pair, snr, steering.moves(axes, nulls), wanting
                )
        self._serving = pair

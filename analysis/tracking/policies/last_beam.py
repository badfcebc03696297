"""Tracking around the last beam, with no database."""

import numpy as np

from pathskel.analysis.tracking.policies.hierarchical import single_beam, strongest_pair
from pathskel.analysis.tracking.simulation.policy import Pilots, Policy, Requests, Update, View

# A link whose pilots sink this low for this long is lost, and its neighbours are only noise.
_LOST_SNR = 4.0
_LOST_STEPS = 3


class LastBeam(Policy):
    """Try the held pair's neighbours at every step, and move if one is `setting` dB stronger.

    A sweep of the whole codebook finds the first pair, and a new one when the link is lost.
    """

    settings = (0.5, 1.5, 3, 5, 7, 9, 12, 16, 20, 30, 100)
    position_messages = "never"

    def step(self, view: View) -> Requests:
        users = len(view.site_id)
        if view.step == 0:
            self._weak_steps = np.full(users, _LOST_STEPS)
        held_snr = np.abs((yield Pilots())[:, 0]) ** 2
        self._weak_steps = np.where(held_snr < _LOST_SNR, self._weak_steps + 1, 0)
        lost = self._weak_steps >= _LOST_STEPS
        self._weak_steps[lost] = 0

        codebooks = view.radio.codebooks()
        per_panel = len(codebooks[0]), len(codebooks[1]) // view.radio.rx_panels
        tx_near, rx_near = (
            sine + np.array([-2, 0, 2]) / beams
            for sine, beams in zip(view.sines(view.held[:, :1]), per_panel, strict=True)
        )
        tx_sine, rx_sine, snr = yield from strongest_pair(view, tx_near, rx_near, ~lost)
        moved = (tx_sine != tx_near[:, 1:2]) | (rx_sine != rx_near[:, 1:2])
        if lost.any():
            tx_all, rx_all = (np.tile(codebook, (users, 1)) for codebook in codebooks)
            tx_found, rx_found, found_snr = yield from strongest_pair(view, tx_all, rx_all, lost)
            tx_sine[lost], rx_sine[lost], snr[lost] = (
                tx_found[lost],
                rx_found[lost],
                found_snr[lost],
            )
        better = (moved[:, 0] | lost) & (snr > held_snr * 10 ** (self.setting / 10))
        yield Update(single_beam(*view.azimuths_deg(tx_sine, rx_sine)), where=better)

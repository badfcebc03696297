"""Our policy: update on predicted rate loss, with a skeleton composed for the stretch ahead."""

import numpy as np

from pathskel.analysis.channel.arrays import beam_pattern
from pathskel.analysis.tracking.policy import Policy, Requests, Update, View


class Lookahead(Policy):
    """Update when the database predicts a loss of `setting` bit/s/Hz."""

    settings = tuple(np.geomspace(0.1, 8, 16).round(3).tolist())

    def step(self, view: View) -> Requests:
        here = view.skeleton
        tx, rx = view.sines(view.held)
        path_tx, path_rx = view.sines(here)
        radio = view.radio
        caught = beam_pattern(tx, path_tx, radio.tx_antennas) * beam_pattern(
            rx, path_rx, radio.rx_antennas
        )
        caught = (caught**2 * view.held.valid[..., None]).max(axis=1)
        loss = radio.rate_bps(here.power.sum(axis=1)) - radio.rate_bps(
            (caught * here.power).sum(axis=1)
        )
        yield Update(
            here, where=(loss / radio.bandwidth_hz > self.setting) | (view.held.empty & ~here.empty)
        )

"""A predictor as a tracking policy."""

from dataclasses import fields

import numpy as np

from pathskel.analysis.channel.arrays import Floats, Ints
from pathskel.analysis.learn.accuracy import top_pairs
from pathskel.analysis.learn.examples import Predictor, Users
from pathskel.analysis.tracking.policy import Policy, Requests, Update, View
from pathskel.analysis.tracking.skeletons import Skeletons


class Predicted(Policy):
    """Send the predictor's top pairs as a skeleton, and again once they have lost their merit.

    An update is due when the held pairs have under `setting` times the merit of the top ones.
    """

    settings = (0, 1e-6, 1e-4, 0.002, 0.01, 0.03, 0.07, 0.15, 0.25, 0.4, 0.55, 0.7, 0.85, 0.97)

    def __init__(self, setting: float, predict: Predictor) -> None:
        super().__init__(setting)
        self.predict = predict

    def step(self, view: View) -> Requests:
        merit = self.predict(Users(**{it.name: getattr(view, it.name) for it in fields(Users)}))
        user = np.arange(len(merit))[:, None]
        top = top_pairs(merit.reshape(len(merit), -1), view.database.skeleton_size)
        tx, rx = np.unravel_index(top, merit.shape[1:])
        offered = merit[user, tx, rx].sum(axis=1)

        tx_beams, rx_beams = view.radio.codebooks()
        held_tx, held_rx = map(_nearest_beam, view.sines(view.held), (tx_beams, rx_beams))
        held = (merit[user, held_tx, held_rx] * view.held.valid).sum(axis=1)
        due = (offered > 0) & (view.held.empty | (held < self.setting * offered))
        aod_deg, aoa_deg = view.azimuths_deg(tx_beams[tx], rx_beams[rx])
        yield Update(Skeletons(aod_deg, aoa_deg, np.full_like(aod_deg, np.nan)), where=due)


def _nearest_beam(sine: Floats, beams: Floats) -> Ints:
    return np.asarray(np.abs(sine[..., None] - beams).argmin(axis=-1))

"""A predictor as a tracking policy."""

from dataclasses import fields

import numpy as np

from pathskel.analysis.learn.accuracy import top_pairs
from pathskel.analysis.learn.examples import Predictor, Users
from pathskel.analysis.tracking.policy import Policy, Requests, Update, View
from pathskel.analysis.tracking.skeletons import Skeletons
from pathskel.common.arrays import Floats, Ints

_LISTED_PAIRS = 64


class TopPairCache:
    """A predictor's top pairs and their merits. Every setting asks the same, so they are kept."""

    def __init__(self, predict: Predictor) -> None:
        self._predict = predict
        self._kept: dict[bytes, tuple[Ints, Floats]] = {}

    def of(self, view: View) -> tuple[Ints, Floats]:
        """Both (N, pairs), best first. A pair's index is tx beam × rx beams + rx beam."""
        table = np.column_stack([getattr(view, field.name) for field in fields(Users)])
        # Settings that run side by side have copies of the same users.
        distinct, row = np.unique(table, axis=0, return_inverse=True)
        if (key := distinct.tobytes()) not in self._kept:
            columns = dict(zip((field.name for field in fields(Users)), distinct.T, strict=True))
            users = Users(**columns | {"site_id": columns["site_id"].astype(np.int64)})
            merit = self._predict(users).reshape(len(users), -1)
            pairs = top_pairs(merit, _LISTED_PAIRS)
            self._kept[key] = pairs, np.take_along_axis(merit, pairs, axis=1)
        pairs, merit = self._kept[key]
        return pairs[row.ravel()], merit[row.ravel()]


class Predicted(Policy):
    """Send the predictor's top pairs as a skeleton, and again once they have lost their merit.

    An update is due when the held pairs have under `setting` times the merit of the top ones.
    """

    settings = (
        0,
        1e-6,
        1e-4,
        0.002,
        0.01,
        0.03,
        0.07,
        0.15,
        0.25,
        0.4,
        0.55,
        0.7,
        0.85,
        0.95,
        0.995,
    )

    def __init__(self, setting: float, top_pair_cache: TopPairCache) -> None:
        super().__init__(setting)
        self.top_pair_cache = top_pair_cache

    def step(self, view: View) -> Requests:
        pairs, merit = self.top_pair_cache.of(view)
        size = view.database.skeleton_size
        tx_beams, rx_beams = view.radio.codebooks()
        held_tx, held_rx = map(_nearest_beam, view.sines(view.held), (tx_beams, rx_beams))
        held = np.where(view.held.valid, held_tx * len(rx_beams) + held_rx, -1)
        kept = (merit * (pairs == held.T[..., None]).any(axis=0)).sum(axis=1)
        offered = merit[:, :size].sum(axis=1)
        due = (offered > 0) & (view.held.empty | (kept < self.setting * offered))

        tx, rx = np.divmod(pairs[:, :size], len(rx_beams))
        aod_deg, aoa_deg = view.azimuths_deg(tx_beams[tx], rx_beams[rx])
        yield Update(Skeletons(aod_deg, aoa_deg, np.full_like(aod_deg, np.nan)), where=due)


def _nearest_beam(sine: Floats, beams: Floats) -> Ints:
    return np.asarray(np.abs(sine[..., None] - beams).argmin(axis=-1))

"""The sweep of IEEE 802.11ad and of 5G NR's initial access, with no database."""

import numpy as np

from pathskel.analysis.tracking.policies.fixed_distance import Periodic
from pathskel.analysis.tracking.policy import Requests, Sweep, Update, View
from pathskel.analysis.tracking.skeletons import Skeletons


class Exhaustive(Periodic):
    """Every `setting` metres, try all codebook pairs and keep the L strongest."""

    def step(self, view: View) -> Requests:
        due = self.due(view)
        if not due.any():
            return
        aod_deg, aoa_deg = view.azimuths_deg(*view.radio.codebooks())
        pilots = yield Sweep(aod_deg, aoa_deg, where=due)
        strength = np.abs(pilots).reshape(len(due), -1)
        size = min(view.database.skeleton_size, strength.shape[1])
        best = np.zeros((len(due), size), int)
        best[due] = np.argpartition(-strength[due], size - 1, axis=1)[:, :size]
        tx, rx = np.divmod(best, aoa_deg.shape[1])
        user = np.arange(len(due))[:, None]
        unknown_db = np.full(best.shape, np.nan)
        yield Update(Skeletons(aod_deg[user, tx], aoa_deg[user, rx], unknown_db), where=due)

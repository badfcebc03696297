"""The sweep of IEEE 802.11ad and of 5G NR's initial access, with no database."""

import numpy as np

from pathskel.analysis.tracking.policies.fixed_distance import Periodic
from pathskel.analysis.tracking.simulation.policy import Requests, Sweep, Update, View
from pathskel.analysis.tracking.simulation.skeletons import Skeletons
from pathskel.common.arrays import Floats, Ints


class Exhaustive(Periodic):
    """Every `setting` metres, try all codebook pairs and keep the L strongest lobes."""

    def step(self, view: View) -> Requests:
        due = self.due(view)
        if not due.any():
            return
        aod_deg, aoa_deg = view.azimuths_deg(*view.radio.codebooks())
        pilots = yield Sweep(aod_deg, aoa_deg, where=due)
        size, lobe = view.database.skeleton_size, view.radio.codebook_oversampling // 2
        tx, rx = np.zeros((2, len(due), size), int)
        tx[due], rx[due] = _peaks(np.abs(pilots[due]), size, lobe)
        user = np.arange(len(due))[:, None]
        unknown_db = np.full(tx.shape, np.nan)
        yield Update(Skeletons(aod_deg[user, tx], aoa_deg[user, rx], unknown_db), where=due)


def _peaks(strength: Floats, count: int, lobe: int) -> tuple[Ints, Ints]:
    """The strongest pairs (N, count) of a sweep (N, T, R) that lie over `lobe` beams apart."""
    users, tx_beams, rx_beams = strength.shape
    user, near = np.arange(users)[:, None, None], np.arange(-lobe, lobe + 1)
    tx, rx = np.zeros((2, users, count), int)
    for slot in range(count):
        tx[:, slot], rx[:, slot] = np.divmod(strength.reshape(users, -1).argmax(axis=1), rx_beams)
        tx_near = (tx[:, slot, None] + near) % tx_beams
        rx_near = (rx[:, slot, None] + near) % rx_beams
        strength[user, tx_near[:, :, None], rx_near[:, None, :]] = -1
    return tx, rx

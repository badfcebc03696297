"""The pairs of beams that a searching policy keeps in mind for each user."""

from collections.abc import Generator
from typing import Any

import numpy as np

from pathskel.analysis.channel.panels import single
from pathskel.analysis.tracking.policies.steering import Steering, probe
from pathskel.analysis.tracking.simulation.policy import Probe
from pathskel.common.arrays import Bools, Floats, Ints
from pathskel.common.compiled import compiled

FOUND = 6
"""The slots for pairs that pilots have found. Those for proposals follow."""
_UNKNOWN_DB = -99.0
_KEPT_PER_STEP = 0.75
_DOUBT_DB = 1.5  # times the root of the steps since a pair's last pilot
_SAME_NULLS = 0.5


class Tracks:
    """K slots for each of N users."""

    def __init__(self, users: int, proposals: int) -> None:
        self.pairs = np.full((4, users, FOUND + proposals), np.nan, np.float32)
        """Directions, as `Steering` has them. NaN in a free slot."""
        self.level_db = np.full_like(self.pairs[0], _UNKNOWN_DB)
        """(N, K): the running mean of the pilots' SNR."""
        self.age = np.zeros_like(self.level_db)
        """(N, K): steps since the last pilot."""
        self.snr = np.zeros_like(self.level_db)
        """(N, K): that of this step's pilot, or 0."""
        self._user = np.arange(users)

    def next_step(self) -> None:
        """Forget this step's pilots."""
        self.age += 1
        self.snr[:] = 0

    def best(self) -> Ints:
        """The slot (N,) with this step's strongest pilot."""
        return np.asarray(self.snr.argmax(axis=1))

    def top_snr(self) -> Floats:
        """That pilot's SNR (N,). `max` is slow along so short an axis."""
        return np.asarray(self.snr[self._user, self.best()])

    def at(self, slot: Ints) -> tuple[Floats, Floats]:
        """The pair (4, N, 1) and the SNR (N,) in one slot of each user."""
        return self.pairs[:, self._user, slot, None], self.snr[self._user, slot]

    def promising(self, count: Ints) -> Bools:
        """Which `count` (N,) slots without a pilot at this step might be the strongest, (N, K)."""
        untried = (self.age > 0) & np.isfinite(self.pairs[0])
        hope_db = np.where(untried, self.level_db + _DOUBT_DB * np.sqrt(self.age), -np.inf)
        return np.asarray(untried & ((-hope_db).argsort().argsort() < count[:, None]))

    def probe(self, chosen: Bools) -> Generator[Probe, Any, None]:
        """Send a pilot on each `chosen` slot (N, K) that has a pair."""
        chosen = chosen & np.isfinite(self.pairs[0])
        at = self._user[:, None], np.argsort(~chosen)[:, : chosen.sum(axis=1).max()]
        sent = np.where(chosen[at], self.pairs[:, *at], np.nan)
        self.snr[at] += yield from probe(sent, chosen.any(axis=1))
        kept = _KEPT_PER_STEP ** self.age[chosen]
        self.level_db[chosen] += (1 - kept) * (in_db(self.snr[chosen]) - self.level_db[chosen])
        self.age[chosen] = 0

    def keep(self, pair: Floats, snr: Floats, where: Bools, steering: Steering) -> None:
        """Let a pair (4, N, 1) that was just probed replace those like it, or else the weakest."""
        alike = steering.apart(self.pairs[:, :, :FOUND], pair) < _SAME_NULLS
        new = single(pair[..., 0]), single(snr), single(in_db(snr))
        _keep(*new, where, alike, self.pairs, self.snr, self.level_db, self.age)


@compiled
def _keep(
    pair: Floats,
    snr: Floats,
    snr_db: Floats,
    where: Bools,
    alike: Bools,
    pairs: Floats,
    heard: Floats,
    level_db: Floats,
    age: Floats,
) -> None:
    for user in np.flatnonzero(where):
        beaten = False
        for slot in range(FOUND):
            beaten |= alike[user, slot] and heard[user, slot] > snr[user]
        if beaten:
            continue
        weakest, least_db = 0, np.inf
        for slot in range(FOUND):
            if alike[user, slot]:
                pairs[:, user, slot] = np.nan
                level_db[user, slot], heard[user, slot] = _UNKNOWN_DB, 0
            stronger = heard[user, slot] > snr[user]
            worth_db = level_db[user, slot] - age[user, slot] / 10 + 99 * stronger
            if worth_db < least_db:
                weakest, least_db = slot, worth_db
        for angle in range(len(pair)):
            pairs[angle, user, weakest] = pair[angle, user]
        level_db[user, weakest], age[user, weakest] = snr_db[user], 0
        heard[user, weakest] = snr[user]


def in_db(snr: Floats) -> Floats:
    """A pilot's power with the noise's, over the noise's."""
    return np.asarray(10 * np.log10(snr + 1))

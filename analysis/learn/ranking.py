"""A predictor's answers, worked out once for all the users that it will be asked about.

The process that trains the network imports this, so it keeps clear of the compiled analyses.
"""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pathskel.analysis.learn.settings import Training
from pathskel.analysis.learn.users import Codebooks, Predictor, Users
from pathskel.common.arrays import Floats, Ints
from pathskel.common.progress import say

if TYPE_CHECKING:
    from pathskel.analysis.tracking.simulation.policy import View

_LISTED_PAIRS = 64
_FIELDS = tuple(field.name for field in fields(Users))


def top_pairs(merit: Floats, count: int) -> Ints:
    """The `count` highest of each row of `merit` (N, pairs), highest first."""
    count = min(count, merit.shape[1])
    top = np.argpartition(-merit, count - 1, axis=1)[:, :count]
    order = np.argsort(-np.take_along_axis(merit, top, axis=1), axis=1, kind="stable")
    return np.take_along_axis(top, order, axis=1)


class Ranking:
    """The top pairs of some users. Unlike a network, it can be sent to another process."""

    def __init__(self, predict: Predictor, codebooks: Codebooks, *asked: Users) -> None:
        self._keys = np.unique(np.concatenate([_keys(users) for users in asked]))
        site_id, *others = self._keys.view(float).reshape(-1, len(_FIELDS)).T
        users = Users(**dict(zip(_FIELDS, [site_id.astype(np.int64), *others], strict=True)))
        pairs, merits = [], []
        for rows in users.parts(codebooks):
            merit = predict(users[rows]).reshape(len(site_id[rows]), -1)
            pairs.append(top_pairs(merit, _LISTED_PAIRS).astype(np.int32))
            merits.append(np.take_along_axis(merit, pairs[-1], axis=1))
        self._pairs, self._merit = np.concatenate(pairs), np.concatenate(merits)

    def of(self, users: "Users | View") -> tuple[Ints, Floats]:
        """Pairs and their merits (N, pairs), best first. A pair is tx beam × rx beams + rx beam."""
        keys = _keys(users)
        row = self._keys.searchsorted(keys)
        if self._keys.take(row, mode="clip").tobytes() != keys.tobytes():
            raise KeyError("these users were not ranked")
        return self._pairs.take(row, axis=0), self._merit.take(row, axis=0)


def rank_by_network(
    training: Floats,
    validation: Floats,
    codebooks: Codebooks,
    sites: int,
    settings: Training,
    *asked: Users,
) -> tuple[Ranking, pd.DataFrame]:
    """`train_network`, for a process that has started TensorFlow, and with a result it can send."""
    from pathskel.analysis.learn.network import train_network

    say(f"Training: {settings.steps:,} steps")  # a worker process shows no progress
    predict, history = train_network(training, validation, codebooks, sites, settings)
    return Ranking(predict, codebooks, *asked), history


def _keys(users: "Users | View") -> Any:
    """Each user's numbers as one string of bytes."""
    table = np.column_stack([getattr(users, name) for name in _FIELDS]).astype(float)
    return table.view(f"V{table.itemsize * len(_FIELDS)}").ravel()

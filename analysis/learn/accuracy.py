"""How well a predictor picks beam pairs in cells that it has not seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pathskel.analysis.channel.radio import Radio
from pathskel.analysis.learn.examples import Examples
from pathskel.analysis.learn.ranking import Ranking
from pathskel.common.intervals import ratio_interval
from pathskel.dataset.splits import BLOCK_M

TOP = (1, 3)


@dataclass(frozen=True)
class PredictorScore:
    """A predictor's sums over the users of each spatial block, which are the independent samples.

    `blocks` has `users`, `best_bps`, and for each k of TOP, `hits_k` and `lost_bps_k`.
    """

    blocks: pd.DataFrame

    def figures(self) -> dict[str, float]:
        """Accuracies and rate losses as shares, each with the half width of its 95% interval."""
        figures: dict[str, float] = {}
        for k in TOP:
            for name, above, below in (
                (f"top{k}_accuracy", f"hits_{k}", "users"),
                (f"top{k}_rate_loss", f"lost_bps_{k}", "best_bps"),
            ):
                pair = ratio_interval(self.blocks[above].to_numpy(), self.blocks[below].to_numpy())
                figures[name], figures[f"{name}_ci95"] = pair
        return figures

    def lead_over(self, other: "PredictorScore") -> tuple[float, float]:
        """How much less top-1 rate this loses, with the interval of the paired difference."""
        saved_bps = other.blocks["lost_bps_1"] - self.blocks["lost_bps_1"]
        return ratio_interval(saved_bps.to_numpy(), self.blocks["best_bps"].to_numpy())


def score_predictor(ranking: Ranking, test: Examples, radio: Radio) -> PredictorScore:
    """Top-k is a hit if the best pair is among the k predicted, and uses the best of those k."""
    parts = []
    for users, power in test.powers(radio):
        ranked, _ = ranking.of(users)
        best = power.max(axis=1)
        part: dict[str, Any] = {"users": np.ones(len(users)), "best_bps": radio.rate_bps(best)}
        for k in TOP:
            reached = np.take_along_axis(power, ranked[:, :k], axis=1).max(axis=1)
            part[f"hits_{k}"] = reached >= best
            part[f"lost_bps_{k}"] = part["best_bps"] - radio.rate_bps(reached)
        parts.append(pd.DataFrame(part, index=[users.x_m // BLOCK_M, users.y_m // BLOCK_M]))
    return PredictorScore(pd.concat(parts).groupby(level=[0, 1]).sum())

"""The whole comparison: train, score on held-out blocks, then track along the routes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pathskel.analysis.learn.accuracy import PredictorScore, score_predictor
from pathskel.analysis.learn.baselines import nearest_neighbour, straight_line
from pathskel.analysis.learn.examples import Examples, Predictor, draw_examples, split_links
from pathskel.analysis.learn.policy import Predicted, TopPairCache
from pathskel.analysis.learn.settings import Training
from pathskel.analysis.learn.startup import start_tensorflow
from pathskel.analysis.tracking.conditions import Conditions
from pathskel.analysis.tracking.policies.fixed_distance import FixedDistance
from pathskel.analysis.tracking.realisation import ChannelRealisation
from pathskel.analysis.tracking.sources import PathSource
from pathskel.analysis.tracking.tradeoff import load_splits, score_policy
from pathskel.analysis.tracking.tuning import PolicySpec
from pathskel.common.progress import progress
from pathskel.dataset.read.dataset import Dataset
from pathskel.dataset.splits import SPLITS

# Odd, because opposite headings are mirror images to a linear array and would teach nothing new.
_HEADINGS = 7


@dataclass(frozen=True, kw_only=True)
class LearningStudy:
    """`scores` has no `network`, and `history` is None, where TensorFlow is not installed."""

    scores: dict[str, PredictorScore]
    history: pd.DataFrame | None
    tradeoff: pd.DataFrame
    links_used: dict[str, int]
    links_there: dict[str, int]
    pairs: int


def run_learning_study(
    dataset: Dataset, conditions: Conditions, settings: Training, budgets: Sequence[int]
) -> LearningStudy | None:
    """Every predictor gets the same training links, test users, routes and draws.

    None if the window is so small that no path reaches a training cell, or none a test cell.
    """
    radio, rng = conditions.radio, np.random.default_rng(settings.seed)
    source = PathSource(
        dataset, conditions.propagation, dataset.manifest["params"]["skeleton"]["size"]
    )
    links = {split: split_links(dataset, split) for split in SPLITS}
    if links["train"].empty or links["test"].empty:
        return None
    realisation = load_splits(dataset, conditions)
    examples: dict[str, Examples] = {}
    for split, there in links.items():
        kept = np.sort(rng.permutation(len(there))[: settings.max_links])
        examples[split] = draw_examples(source, there.iloc[kept], _HEADINGS, rng)

    predictors, history = {}, None
    if start_tensorflow():
        from pathskel.analysis.learn.network import train_network

        validation = examples["train" if links["validation"].empty else "validation"]
        predictors["network"], history = train_network(
            examples["train"], validation, radio, len(dataset.sites), settings
        )
    predictors["nearest_neighbour"] = nearest_neighbour(examples["train"], radio)
    tradeoff = _track(predictors, realisation, budgets)
    predictors["straight_line"] = straight_line(radio)
    return LearningStudy(
        scores={
            name: score_predictor(predict, examples["test"], radio)
            for name, predict in predictors.items()
        },
        history=history,
        tradeoff=tradeoff,
        links_used={split: min(len(there), settings.max_links) for split, there in links.items()},
        links_there={split: len(there) for split, there in links.items()},
        pairs=int(np.prod([len(beams) for beams in radio.codebooks()])),
    )


def _track(
    predictors: dict[str, Predictor], realisation: ChannelRealisation, budgets: Sequence[int]
) -> pd.DataFrame:
    specs = [
        PolicySpec(
            name, partial(Predicted, top_pair_cache=TopPairCache(predict)), Predicted.settings
        )
        for name, predict in predictors.items()
    ]
    specs.append(PolicySpec("fixed_distance_database", FixedDistance, FixedDistance.settings))
    tables = []
    with progress("Tracking", len(specs)) as advance:
        for spec in specs:
            tables.append(score_policy(spec, realisation, budgets))
            advance(1)
    return pd.concat(tables, ignore_index=True)

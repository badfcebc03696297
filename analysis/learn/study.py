"""The whole comparison: train, score on held-out blocks, then track along the routes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from pathskel.common.processes import CAN_FORK, mapping
from pathskel.dataset.read.dataset import Dataset
from pathskel.dataset.splits import SPLITS

# Odd, because opposite headings are mirror images to a linear array and would teach nothing new.
_HEADINGS = 7

_Judged = tuple[PredictorScore | None, pd.DataFrame | None]
"""A predictor's score on the test blocks, and its rows of the trade-off table."""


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

    judged: dict[str, _Judged] = {}
    judge, history = partial(_judge, realisation, examples["test"], budgets), None
    others: dict[str, Predictor | None] = {
        "nearest_neighbour": nearest_neighbour(examples["train"], radio),
        "straight_line": straight_line(radio),
        "fixed_distance_database": None,
    }
    with mapping(judge, list(others.items()), worth_processes=CAN_FORK) as meanwhile:
        if start_tensorflow():
            from pathskel.analysis.learn.network import train_network

            validation = examples["train" if links["validation"].empty else "validation"]
            network, history = train_network(
                examples["train"], validation, radio, len(dataset.sites), settings
            )
            judged["network"] = judge(("network", network))
        judged |= zip(others, meanwhile, strict=True)
    tradeoff = pd.concat([table for _, table in judged.values()], ignore_index=True)
    return LearningStudy(
        scores={name: score for name, (score, _) in judged.items() if score},
        history=history,
        tradeoff=tradeoff,
        links_used={split: min(len(there), settings.max_links) for split, there in links.items()},
        links_there={split: len(there) for split, there in links.items()},
        pairs=int(np.prod([len(beams) for beams in radio.codebooks()])),
    )


def _judge(
    realisation: ChannelRealisation,
    test: Examples,
    budgets: Sequence[int],
    named: tuple[str, Predictor | None],
) -> _Judged:
    """Without a predictor, the database is tracked. The straight line is only scored."""
    name, predict = named
    spec = PolicySpec(name, FixedDistance, FixedDistance.settings, side_by_side=True)
    if predict:
        make = partial(Predicted, top_pair_cache=TopPairCache(predict))
        spec = replace(spec, make=make, settings=Predicted.settings)
    return (
        score_predictor(predict, test, realisation.radio) if predict else None,
        None if name == "straight_line" else score_policy(spec, realisation, budgets),
    )

"""The whole comparison: train, score on held-out blocks, then track along the routes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pathskel.analysis.channel.radio import Radio
from pathskel.analysis.learn.accuracy import PredictorScore, score_predictor
from pathskel.analysis.learn.baselines import nearest_neighbour, straight_line
from pathskel.analysis.learn.examples import Examples, Users, draw_examples, split_links
from pathskel.analysis.learn.policy import Predicted
from pathskel.analysis.learn.ranking import Ranking, users_along
from pathskel.analysis.learn.settings import Training
from pathskel.analysis.learn.startup import tensorflow_aside
from pathskel.analysis.tracking.conditions import Conditions
from pathskel.analysis.tracking.policies.fixed_distance import FixedDistance
from pathskel.analysis.tracking.policy import Policy
from pathskel.analysis.tracking.realisation import ChannelRealisation
from pathskel.analysis.tracking.runs import Run
from pathskel.analysis.tracking.scores import reference_run
from pathskel.analysis.tracking.sources import PathSource
from pathskel.analysis.tracking.tradeoff import load_splits, tradeoff_table
from pathskel.analysis.tracking.tuning import PolicySpec, tune
from pathskel.common.arrays import Floats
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
    dataset: Dataset,
    conditions: Conditions,
    settings: Training,
    budgets: Sequence[int],
    when_idle: Callable[[], object],
) -> LearningStudy | None:
    """Every predictor gets the same training links, test users, routes and draws.

    None if the window is so small that no path reaches a training cell, or none a test cell.
    `when_idle` is called once there is nothing else to do but to wait for the network.
    """
    radio = conditions.radio
    with tensorflow_aside() as submit:
        links = {split: split_links(dataset, split) for split in SPLITS}
        if links["train"].empty or links["test"].empty:
            return None
        realisation = load_splits(dataset, conditions)
        examples = _draw(dataset, conditions, links, settings)
        test, on_routes = examples["test"], users_along(realisation)
        training = examples["train"].labelled(radio)
        validation = (
            training if links["validation"].empty else examples["validation"].labelled(radio)
        )
        train = partial(_train, training, validation, radio, len(dataset.sites), settings)
        network = submit(partial(train, test.users, on_routes))

        nearest = Ranking(nearest_neighbour(examples["train"], radio), radio, test.users, on_routes)
        straight = Ranking(straight_line(radio), radio, test.users)
        scores = {
            "nearest_neighbour": score_predictor(nearest, test, radio),
            "straight_line": score_predictor(straight, test, radio),
        }
        track = partial(_track, realisation, reference_run(realisation), budgets)
        tracked = [
            track("nearest_neighbour", partial(Predicted, ranking=nearest), Predicted.settings),
            track("fixed_distance_database", FixedDistance, FixedDistance.settings),
        ]
        when_idle()
        ranking, history = network() or (None, None)
        if ranking:
            scores = {"network": score_predictor(ranking, test, radio)} | scores
            tracked.insert(
                0, track("network", partial(Predicted, ranking=ranking), Predicted.settings)
            )
    return LearningStudy(
        scores=scores,
        history=history,
        tradeoff=pd.concat(tracked, ignore_index=True),
        links_used={split: min(len(there), settings.max_links) for split, there in links.items()},
        links_there={split: len(there) for split, there in links.items()},
        pairs=int(np.prod([len(beams) for beams in radio.codebooks()])),
    )


def _draw(
    dataset: Dataset, conditions: Conditions, links: Mapping[str, pd.DataFrame], settings: Training
) -> dict[str, Examples]:
    size = dataset.manifest["params"]["skeleton"]["size"]
    source = PathSource(dataset, conditions.propagation, size)
    rng, examples = np.random.default_rng(settings.seed), {}
    for split, there in links.items():
        kept = np.sort(rng.permutation(len(there))[: settings.max_links])
        examples[split] = draw_examples(source, there.iloc[kept], _HEADINGS, rng)
    return examples


def _train(
    training: Floats,
    validation: Floats,
    radio: Radio,
    sites: int,
    settings: Training,
    *asked: Users,
) -> tuple[Ranking, pd.DataFrame]:
    from pathskel.analysis.learn.network import train_network

    predict, history = train_network(training, validation, radio, sites, settings)
    return Ranking(predict, radio, *asked), history


def _track(
    realisation: ChannelRealisation,
    reference: Run,
    budgets: Sequence[int],
    name: str,
    make: Callable[[Any], Policy],
    settings: Sequence[float],
) -> pd.DataFrame:
    """A policy's rows of the trade-off table."""
    tuned = tune(PolicySpec(name, make, settings, side_by_side=True), realisation, budgets)
    return tradeoff_table(tuned, reference, realisation)

"""The whole comparison: train, score on held-out blocks, then track along the routes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from pathskel.analysis.learn.accuracy import PredictorScore, score_predictor
from pathskel.analysis.learn.baselines import nearest_neighbour, straight_line
from pathskel.analysis.learn.examples import Examples, draw_examples, split_links
from pathskel.analysis.learn.policy import Predicted, users_along
from pathskel.analysis.learn.ranking import Ranking, rank_by_network
from pathskel.analysis.learn.settings import Training
from pathskel.analysis.learn.startup import Submit
from pathskel.analysis.tracking.policies.fixed_distance import FixedDistance
from pathskel.analysis.tracking.scoring.scores import reference_run
from pathskel.analysis.tracking.scoring.tradeoff import load_splits, tradeoff_table
from pathskel.analysis.tracking.scoring.tuning import PolicySpec, tune
from pathskel.analysis.tracking.simulation.conditions import Conditions
from pathskel.analysis.tracking.simulation.realisation import ChannelRealisation
from pathskel.analysis.tracking.simulation.runs import Run
from pathskel.analysis.tracking.simulation.sources import PathSource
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
    submit: Submit,
    when_idle: Callable[[], object],
) -> LearningStudy | None:
    """Every predictor gets the same training links, test users, routes and draws.

    None if the window is so small that no path reaches a training cell, or none a test cell.
    `submit` is that of `tensorflow_aside`. `when_idle` is called once only the network is left.
    """
    radio, codebooks = conditions.radio, conditions.radio.codebooks()
    links = {split: split_links(dataset, split) for split in SPLITS}
    if links["train"].empty or links["test"].empty:
        return None
    realisation = load_splits(dataset, conditions)
    training, validation, test = _draw(dataset, conditions, links.values(), settings)
    asked = test.users, users_along(realisation)
    learnt = training.labelled(radio)
    held_out = learnt if links["validation"].empty else validation.labelled(radio)
    train = partial(rank_by_network, learnt, held_out, codebooks, len(dataset.sites), settings)
    network = submit(partial(train, *asked))

    track = partial(_track, realisation, reference_run(realisation), budgets)
    nearest = Ranking(nearest_neighbour(training, radio), codebooks, *asked)
    straight = Ranking(straight_line(radio), codebooks, test.users)
    scores = {
        "nearest_neighbour": score_predictor(nearest, test, radio),
        "straight_line": score_predictor(straight, test, radio),
    }
    database = PolicySpec(
        "fixed_distance_database", FixedDistance, FixedDistance.settings, side_by_side=True
    )
    tracked = [track(_as_policy("nearest_neighbour", nearest)), track(database)]
    when_idle()
    ranking, history = network() or (None, None)
    if ranking:
        scores = {"network": score_predictor(ranking, test, radio)} | scores
        tracked.insert(0, track(_as_policy("network", ranking)))
    return LearningStudy(
        scores=scores,
        history=history,
        tradeoff=pd.concat(tracked, ignore_index=True),
        links_used={split: min(len(there), settings.max_links) for split, there in links.items()},
        links_there={split: len(there) for split, there in links.items()},
        pairs=int(np.prod([len(beams) for beams in radio.codebooks()])),
    )


def _draw(
    dataset: Dataset, conditions: Conditions, links: Iterable[pd.DataFrame], settings: Training
) -> Iterator[Examples]:
    size = dataset.manifest["params"]["skeleton"]["size"]
    source = PathSource(dataset, conditions.propagation, size)
    rng = np.random.default_rng(settings.seed)
    for there in links:
        kept = np.sort(rng.permutation(len(there))[: settings.max_links])
        yield draw_examples(source, there.iloc[kept], _HEADINGS, rng)


def _as_policy(name: str, ranking: Ranking) -> PolicySpec:
    make = partial(Predicted, ranking=ranking)
    return PolicySpec(name, make, Predicted.settings, side_by_side=True)


def _track(
    realisation: ChannelRealisation, reference: Run, budgets: Sequence[int], spec: PolicySpec
) -> pd.DataFrame:
    """`score_policy`, with the reference that all policies share."""
    return tradeoff_table(tune(spec, realisation, budgets), reference, realisation)

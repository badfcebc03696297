"""Scoring a user's own policy."""

import inspect
import math
from collections.abc import Sequence
from numbers import Real

import pandas as pd

from pathskel.analysis.channel.radio import Radio
from pathskel.analysis.tracking.policy import Policy
from pathskel.analysis.tracking.realisation import Conditions
from pathskel.analysis.tracking.tradeoff import load_splits, score_policy
from pathskel.analysis.tracking.tuning import PolicySpec
from pathskel.common.errors import PathskelError
from pathskel.dataset.read.dataset import Dataset


def evaluate(
    policy: type[Policy],
    dataset: Dataset,
    *,
    budgets: Sequence[int] = (10, 14, 25, 50),
    radio: Radio | None = None,
) -> pd.DataFrame:
    """Tune a policy on a dataset's training routes, and give its rows of `tradeoff.csv`.

    The draws are those of the pipeline at its default params. A budget that none of the policy's
    settings keeps to has no rows.
    """
    spec = own_policy_spec(policy)
    realisation = load_splits(dataset, Conditions(radio=radio or Radio()))
    return score_policy(spec, realisation, budgets)


def own_policy_spec(policy: object) -> PolicySpec:
    """Check a user's class. It never gets the exact skeletons."""
    name = getattr(policy, "__name__", type(policy).__name__)
    if not (isinstance(policy, type) and issubclass(policy, Policy)):
        raise PathskelError(
            f"{name} is not a policy class; derive it from pathskel.analysis.Policy"
        )
    if inspect.isabstract(policy):
        raise PathskelError(f"{name} has no `step`; add `def step(self, view)` (docs/policies.md)")
    try:
        inspect.signature(policy).bind(0.0)
    except TypeError:
        raise PathskelError(
            f"{name}.__init__ cannot be called with a setting; write `__init__(self, setting)`"
        ) from None
    settings = list(policy.settings) if pd.api.types.is_list_like(policy.settings) else []
    if not settings or not all(isinstance(at, Real) and not math.isnan(at) for at in settings):
        raise PathskelError(
            f"{name}.settings is not a list of numbers; write, say, `settings = (2, 5, 10)`"
        )
    return PolicySpec(name, policy, settings)

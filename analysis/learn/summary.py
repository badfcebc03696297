"""A study's tables, findings and metrics."""

import math
from typing import Any

import pandas as pd

from pathskel.analysis.learn.study import LearningStudy
from pathskel.analysis.tracking.study.registry import Style
from pathskel.common.colours import BLUE, GREY, ORANGE, VERMILION
from pathskel.dataset.benchmark.wording import percent
from pathskel.dataset.splits import BLOCK_M

STYLES = {
    "network": Style("Neural network", BLUE),
    "nearest_neighbour": Style("Nearest neighbour", ORANGE, "^"),
    "straight_line": Style("Straight line", GREY, "x"),
    "fixed_distance_database": Style("Fixed distance, from the database", VERMILION, "s", "--"),
}
_MEASURES = {
    "top1_accuracy": "Top-1 accuracy (%)",
    "top3_accuracy": "Top-3 accuracy (%)",
    "top1_rate_loss": "Top-1 rate loss (%)",
    "top3_rate_loss": "Top-3 rate loss (%)",
}


def accuracy_table(study: LearningStudy) -> pd.DataFrame:
    """A row for each predictor, on the test split."""
    return pd.DataFrame(
        {"predictor": name, **score.figures()} for name, score in study.scores.items()
    )


def winner(study: LearningStudy) -> str | None:
    """Of the network and nearest neighbour, the one that loses less rate with its first pair."""
    if "network" not in study.scores:
        return None
    lead, _ = study.scores["network"].lead_over(study.scores["nearest_neighbour"])
    return "network" if lead > 0 else "nearest_neighbour"


def metrics(study: LearningStudy, budget: int) -> dict[str, object]:
    """The few figures by which runs are compared."""
    found: dict[str, object] = {"winner": winner(study)}
    tracked = _at_budget(study, budget)
    for name in sorted(study.scores.keys() & tracked.keys()):
        figures = study.scores[name].figures()
        for key in ("top1_accuracy", "top3_accuracy", "top1_rate_loss"):
            found[f"{name}_{key}"] = round(figures[key], 4)
        found[f"{name}_rate_ratio"] = round(tracked[name]["rate_ratio"], 4)
    return found


def summary(study: LearningStudy, budget: int) -> dict[str, Any]:
    """What the report shows."""
    best = winner(study) or "nearest_neighbour"
    accuracy = study.scores[best].figures()["top1_accuracy"]
    return {
        "findings": [_verdict(study), _geometry_finding(study), _tracking_finding(study, budget)],
        "headline": {"Best beam pair predicted from position (%)": round(100 * accuracy, 1)},
        "winner": winner(study),
        "links": study.links_used,
        "figures": [
            {
                "name": "accuracy",
                "title": "Beam pairs predicted in held-out blocks",
                "caption": "A top-3 guess uses the best of its three pairs. The lines are 95% "
                f"intervals over blocks of {BLOCK_M:g} m.",
            },
            {
                "name": "tracking",
                "title": "The predictors as tracking policies",
                "caption": "Test routes, with 95% intervals. A predictor knows the training "
                "cells only, which routes also cross; the database knows every cell.",
            },
        ],
        "tables": [
            {
                "title": "Scores on the spatial test split",
                "caption": f"{study.links_used['test']:,} cells, each with its strongest site and "
                f"several headings; {study.pairs:,} beam pairs; ± is a 95% interval.",
                "columns": ["Predictor", *_MEASURES.values()],
                "rows": [
                    [STYLES[row["predictor"]].label]
                    + [percent(row[key], row[f"{key}_ci95"]) for key in _MEASURES]
                    for row in accuracy_table(study).to_dict("records")
                ],
            }
        ],
    }


def _verdict(study: LearningStudy) -> str:
    figures = {name: score.figures() for name, score in study.scores.items()}
    first = winner(study) or "nearest_neighbour"
    opening = (
        f"From position, {_name(first)} picks the best of {study.pairs:,} beam pairs for "
        f"{figures[first]['top1_accuracy']:.0%} of users in unseen blocks and loses "
        f"{figures[first]['top1_rate_loss']:.1%} of the rate"
    )
    if "network" not in figures:
        return f"{opening}; no neural network was trained, as TensorFlow is not installed."
    second = "nearest_neighbour" if first == "network" else "network"
    lead, half_width = study.scores[first].lead_over(study.scores[second])
    if math.isnan(half_width):
        relation = "With one test block, there is no interval to tell that from"
    else:
        relation = (
            "That beats" if lead > half_width else "In rate, that is within the 95% interval of"
        )
    return (
        f"{opening}. {relation} {_name(second)} ({figures[second]['top1_accuracy']:.0%}, losing "
        f"{figures[second]['top1_rate_loss']:.1%})."
    )


def _geometry_finding(study: LearningStudy) -> str:
    figures = study.scores["straight_line"].figures()
    return (
        f"Pointing along the straight line, which needs no data, finds the best pair for "
        f"{figures['top1_accuracy']:.0%} of users and loses {figures['top1_rate_loss']:.1%}."
    )


def _tracking_finding(study: LearningStudy, budget: int) -> str:
    kept = [
        f"{_name(name)} keeps {row['rate_ratio']:.1%} with {row['updates_per_route']:.1f}"
        for name, row in _at_budget(study, budget).items()
    ]
    return (
        f"Tracking on the test routes with a budget of {budget} updates, against the rate of "
        f"updating at every point: {'; '.join(kept)}."
    )


def _at_budget(study: LearningStudy, budget: int) -> dict[str, dict[Any, Any]]:
    rows = study.tradeoff[
        (study.tradeoff["split"] == "test") & (study.tradeoff["budget"] == budget)
    ]
    return {row["policy"]: row for row in rows.to_dict("records")}


def _name(predictor: str) -> str:
    return {
        "network": "the neural network",
        "nearest_neighbour": "nearest-neighbour lookup",
        "fixed_distance_database": "the database read at a fixed distance",
    }[predictor]

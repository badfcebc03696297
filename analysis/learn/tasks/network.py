"""A small Keras perceptron that ranks the site's beams, with or without the position and the twin.

A window has only a few thousand cells to learn from, so the geometry of the array stretches them.
Moving or mirroring all of a link's paths in sine only permutes the columns of the grid of beams.
So the network sees every link with its strongest measured column first, and is trained on links
that are moved, mirrored, made stronger or weaker, added to others, and measured anew.

Importing this module starts TensorFlow.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from pathskel.analysis.learn.tasks.beams import Beams
from pathskel.analysis.learn.tasks.clues import Clues, Labelled
from pathskel.analysis.learn.training import BATCH, fit
from pathskel.common.arrays import Floats, Ints

Ranker = Callable[..., Floats]
"""Gives clues merits (N, beams). `known` is 0, 1 with the position, or 2 with the twin too."""

_LAYERS = 3
# The routes of the temporal task overlap, so it has less ground to learn from.
_SPATIAL_DROPOUT, _TEMPORAL_DROPOUT = 0.1, 0.25
_UNITS = 192
_SOFTNESS_DB = 0.7  # a beam this much weaker has 1/e of the weight in the target
_KNOWN_SHARES = (0.25, 0.25, 0.5)
_LEVEL_SPREAD_DB = 4.0
_ADDED_UNDER_DB = 25.0
_SEEN_RANGE_DB = 40.0
_MOST_VALIDATED = 4096
_NEPER_PER_DB = np.float32(np.log(10) / 20)


def train_ranker(
    training: Labelled, validation: Labelled, beams: Beams, steps: int, seed: int
) -> Ranker:
    """One network for all three states of knowledge: each training example is given one."""
    keras.utils.set_random_seed(seed)
    rng = np.random.default_rng(seed)

    def batch_of(clues: Clues, true_dbm: Floats) -> tuple[list[Floats], Floats]:
        known = rng.choice(len(_KNOWN_SHARES), len(clues), p=_KNOWN_SHARES)
        (features, order), rsrp_dbm = _features(clues, known, beams), true_dbm[:, -1]
        return features, _permuted(rsrp_dbm - rsrp_dbm.max(axis=1, keepdims=True), order)

    def draw_batch() -> tuple[list[Floats], Floats]:
        return batch_of(*_varied(training, beams, rng))

    def losses(batch: Any, training: bool = True) -> tuple[Any, Any]:
        target = tf.nn.softmax(batch[1] / _SOFTNESS_DB)
        merit = model(batch[0], training=training)
        loss = tf.reduce_mean(tf.nn.softmax_cross_entropy_with_logits(target, merit))
        return loss, loss

    rows = rng.permutation(len(validation[0]))[:_MOST_VALIDATED]
    held_out = batch_of(validation[0][rows], validation[1][rows])
    with tf.device("CPU"):
        temporal = training[0].measured.shape[1] > 1
        model = _build(held_out[0], _TEMPORAL_DROPOUT if temporal else _SPATIAL_DROPOUT)
        fit(model, losses, draw_batch, lambda: float(losses(held_out, training=False)[0]), steps)

    def rank(clues: Clues, known: int) -> Floats:
        merit = np.zeros(clues.twin.shape)
        for way in (1, -1):  # a link and its mirror image are two opinions
            features, order = _features(clues, np.full(len(clues), known), beams, way)
            with tf.device("CPU"):
                merit += _permuted(model(features).numpy(), order.argsort(axis=1))
        return merit

    return rank


def _build(features: list[Floats], dropout: float) -> Any:
    """For inputs like these. Beside its own merits, it decides how far to trust each map."""
    maps, levels = features
    inputs = [keras.Input(maps.shape[1:]), keras.Input(levels.shape[1:])]
    hidden = keras.ops.concatenate([keras.layers.Flatten()(inputs[0]), inputs[1]], axis=1)
    for _ in range(_LAYERS):
        hidden = keras.layers.Dropout(dropout)(keras.layers.Dense(_UNITS, "silu")(hidden))
    trust = keras.layers.Dense(maps.shape[1], kernel_initializer="zeros")(hidden)
    own = keras.layers.Dense(maps.shape[2], kernel_initializer="zeros")(hidden)
    return keras.Model(inputs, own + keras.ops.einsum("nm,nmb->nb", trust, inputs[0]))


def _features(clues: Clues, known: Ints, beams: Beams, way: int = 1) -> tuple[list[Floats], Ints]:
    """The inputs, each of about the size 1, and the order (N, beams) that their beams are in.

    They are maps (N, maps, beams) of a value for each beam, and levels (N, levels).
    """
    recent = clues.measured[:, -2:].mean(axis=1)
    order = _moved(beams, recent.argmax(axis=1) % beams.shape[1], np.full(len(clues), way))
    top_dbm = recent.max(axis=1, keepdims=True)
    under_db = _permuted(clues.measured, order) - top_dbm[:, None]
    maps = [
        np.where(np.isinf(under_db), 0, np.maximum(under_db, -_SEEN_RANGE_DB) / 10 + 2),
        3 * np.exp(under_db * _NEPER_PER_DB),
        4 * np.sqrt(_permuted(clues.usual, order))[:, None],
    ]
    levels = [
        np.minimum(top_dbm - beams.noise_dbm, 50) / 20 - 1,
        2 * clues.horizon_s,
        known[:, None] > np.arange(2),
        (known > 0) * np.log(clues.distance_m / 50),
    ]
    for least, expected_dbm in ((1, clues.lines), (2, clues.twin[:, None])):
        shown, peak_dbm = (known >= least)[:, None, None], expected_dbm.max(axis=2, keepdims=True)
        maps.append(2 * np.exp(_permuted(expected_dbm - peak_dbm, order) * _NEPER_PER_DB) * shown)
        levels.append((np.clip(peak_dbm - top_dbm[:, None], -30, 30) / 15 * shown)[..., 0])
    return [
        np.concatenate(maps, 1, dtype=np.float32),
        np.column_stack(levels).astype(np.float32),
    ], order


def _varied(training: Labelled, beams: Beams, rng: np.random.Generator) -> Labelled:
    """A batch of new links, each made of a training example and a weaker one."""
    (clues, true_dbm), (_, other_dbm) = (_turned(training, beams, rng) for _ in range(2))
    level_db = _LEVEL_SPREAD_DB * rng.standard_normal((BATCH, 1, 1), np.float32)
    lift_db = (true_dbm.max(axis=(1, 2)) - other_dbm.max(axis=(1, 2)))[:, None, None]
    lift_db -= _ADDED_UNDER_DB * rng.random((BATCH, 1, 1), np.float32)
    true_dbm = _summed(true_dbm, other_dbm + lift_db) + level_db
    if true_dbm.shape[1] > 1:
        measured = beams.measure(true_dbm[:, :-1], rng)
    else:
        measured = beams.in_place(beams.measure(true_dbm[:, 0, beams.quarter], rng))
    lines, twin = clues.lines + level_db, clues.twin + level_db[:, 0]
    return replace(clues, measured=measured, lines=lines, twin=twin), true_dbm


def _turned(training: Labelled, beams: Beams, rng: np.random.Generator) -> Labelled:
    """Random examples, each moved by some columns, and mirrored or not."""
    rows = rng.integers(len(training[0]), size=BATCH)
    order = _moved(beams, rng.integers(beams.shape[1], size=BATCH), rng.choice([-1, 1], BATCH))
    clues = training[0][rows]
    by_beam = ("measured", "lines", "twin", "usual")
    turned = {name: _permuted(getattr(clues, name), order) for name in by_beam}
    return replace(clues, **turned), _permuted(training[1][rows], order)


def _moved(beams: Beams, first: Ints, way: Ints) -> Ints:
    """The beams (N, beams), with each row read from the column `first` (N,) on, forward or back."""
    rows, columns = beams.shape
    column = (first[:, None] + way[:, None] * np.arange(columns)) % columns
    beam: Ints = column[:, None] + columns * np.arange(rows)[:, None]
    return beam.reshape(len(first), -1)


def _permuted(values: Floats, order: Ints) -> Floats:
    """Values (N, ..., beams) in an order (N, beams)."""
    starts = np.arange(0, values.size, order.shape[1]).reshape(*values.shape[:-1], 1)
    return values.take(starts + (order if values.ndim == 2 else order[:, None]))


def _summed(one_dbm: Floats, other_dbm: Floats) -> Floats:
    power = np.exp(2 * _NEPER_PER_DB * one_dbm) + np.exp(2 * _NEPER_PER_DB * other_dbm)
    return np.asarray(np.log(power) / (2 * _NEPER_PER_DB))

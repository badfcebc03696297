"""A small Keras perceptron that ranks the site's beams, with or without the position and the twin.

A window has only a few thousand cells to learn from, so the geometry of the array stretches them.
Moving or mirroring all of a link's paths in sine only permutes the columns of the grid of beams.
So the network sees every link with its strongest measured column first, and is trained on links
that are moved, mirrored, made stronger or weaker, added to others, and measured anew.

Importing this module starts TensorFlow.
"""

import math
from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from pathskel.analysis.learn.tasks.beams import DB_PER_LOG, Beams
from pathskel.analysis.learn.tasks.clues import Clues, Labelled
from pathskel.analysis.learn.tasks.settings import for_beams
from pathskel.analysis.learn.training import BATCH, fit, silu
from pathskel.common.arrays import Floats, Ints
from pathskel.common.compiled import compiled

Ranker = Callable[..., Floats]
"""Gives clues merits (N, beams). `known` is 0, 1 with the position, or 2 with the twin too."""

_LAYERS = 3
# The walks of the temporal task overlap, so it has less ground to learn from.
_SPATIAL_DROPOUT, _TEMPORAL_DROPOUT = 0.1, 0.25
_UNITS = 192
_ALL_KEPT = [np.ones((1, _UNITS), np.float32)] * _LAYERS
_SOFTNESS_DB = 0.7  # a beam this much weaker has 1/e of the weight in the target
_KNOWN_SHARES = (0.25, 0.25, 0.5)
_LEVEL_SPREAD_DB = 4.0
_ADDED_UNDER_DB = 25.0
_SEEN_RANGE_DB = 40.0
_MOST_VALIDATED = 4096
_NEPER_PER_DB = 1 / (2 * DB_PER_LOG)


def train_ranker(
    training: Labelled, validation: Labelled, beams: Beams, steps: int, seed: int
) -> Ranker:
    """One network for all three states of knowledge: each training example is given one."""
    keras.utils.set_random_seed(seed)
    rng = np.random.default_rng(seed)

    def batch_of(clues: Clues, rsrp_dbm: Floats) -> tuple[Floats, ...]:
        known = rng.choice(len(_KNOWN_SHARES), len(clues), p=_KNOWN_SHARES)
        features, order = _features(clues, known, beams)
        return *features, _permuted(rsrp_dbm, order)

    def draw_batch() -> tuple[Floats, ...]:
        # TensorFlow's own dropout would take a sixth of a step to draw these.
        lots = rng.bit_generator.random_raw((_LAYERS, BATCH, _UNITS // 4)).view(np.uint16)
        return *batch_of(*variations.draw()), *(lots >= round(dropout * 2**16))

    def losses(batch: Any) -> tuple[Any, Any]:
        maps, levels, rsrp_dbm, *kept = batch
        gains = [tf.cast(it, tf.float32) * (1 / (1 - dropout)) for it in kept] or _ALL_KEPT
        logs = tf.nn.log_softmax(model([maps, levels, *gains]))
        loss = -tf.reduce_sum(tf.nn.softmax(rsrp_dbm / _SOFTNESS_DB) * logs) / rsrp_dbm.shape[0]
        return loss, loss

    dropout = _TEMPORAL_DROPOUT if training[0].measured.shape[1] > 1 else _SPATIAL_DROPOUT
    rows = rng.permutation(len(validation[0]))[: for_beams(_MOST_VALIDATED, len(beams.aims.sine))]
    held_out = batch_of(validation[0][rows], validation[1][rows, -1])
    variations = _Variations(training, beams, rng)
    with tf.device("CPU"):
        model = _build(*held_out[:2])
        fit(model, losses, draw_batch, lambda: losses(held_out)[0], steps)

    def rank(clues: Clues, known: int) -> Floats:
        merit = np.zeros(clues.twin.shape)
        for way in (1, -1):  # a link and its mirror image are two opinions
            features, order = _features(clues, np.full(len(clues), known), beams, way)
            with tf.device("CPU"):
                merit += _permuted(model([*features, *_ALL_KEPT]).numpy(), order.argsort(axis=1))
        return merit

    return rank


def _build(like_maps: Floats, like_levels: Floats) -> Any:
    """Beside its own merits, it decides how far to trust each map.

    Its last inputs are the dropout: a gain for each unit of each layer.
    """
    maps, levels = keras.Input(like_maps.shape[1:]), keras.Input(like_levels.shape[1:])
    gains = [keras.Input((_UNITS,)) for _ in range(_LAYERS)]
    hidden = keras.ops.concatenate([keras.layers.Flatten()(maps), levels], axis=1)
    for gain in gains:
        hidden = keras.layers.Dense(_UNITS, silu)(hidden) * gain
    trust = keras.layers.Dense(maps.shape[1], kernel_initializer="zeros")(hidden)
    own = keras.layers.Dense(maps.shape[2], kernel_initializer="zeros")(hidden)
    return keras.Model([maps, levels, *gains], own + keras.ops.einsum("nm,nmb->nb", trust, maps))


def _features(clues: Clues, known: Ints, beams: Beams, way: int = 1) -> tuple[list[Floats], Ints]:
    """The inputs, each of about the size 1, and the order (N, beams) that their beams are in.

    They are maps (N, maps, beams) of a value for each beam, and levels (N, levels).
    """
    recent = clues.measured[:, -2:].mean(axis=1)
    order = _moved(beams.shape, recent.argmax(axis=1) % beams.shape[1], np.full(len(clues), way))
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


class _Variations:
    """Batches of new links, each made of a training example and a weaker one."""

    def __init__(self, training: Labelled, beams: Beams, rng: np.random.Generator) -> None:
        self.clues, true_dbm = training
        self.beams, self.rng = beams, rng
        self.peak_dbm = true_dbm.max(axis=(1, 2), keepdims=True)
        self.share = _power(true_dbm - self.peak_dbm)

    def draw(self) -> tuple[Clues, Floats]:
        """With the true RSRPs (N, beams) of the moment to predict."""
        beams, clues, own, other = self.beams, self.clues, self._turned(), self._turned()
        level_db = _LEVEL_SPREAD_DB * self.rng.standard_normal((BATCH, 1, 1), np.float32)
        under_db = _ADDED_UNDER_DB * self.rng.random((BATCH, 1, 1), np.float32)
        _, rows = own
        true_mw = _permuted(self.share, *own) + _power(-under_db) * _permuted(self.share, *other)
        true_mw *= _power(self.peak_dbm[rows] + level_db)
        temporal = true_mw.shape[1] > 1
        swept_mw = true_mw[:, :-1] if temporal else true_mw[:, 0, beams.quarter]
        measured = beams.measure(swept_mw, _normal(self.rng, swept_mw.shape))
        varied = Clues(
            measured=measured if temporal else beams.in_place(measured),
            lines=_permuted(clues.lines, *own) + level_db,
            twin=_permuted(clues.twin, *own) + level_db[:, 0],
            usual=_permuted(clues.usual, *own),
            distance_m=clues.distance_m[rows],
            horizon_s=clues.horizon_s[rows],
        )
        return varied, DB_PER_LOG * np.log(true_mw[:, -1])

    def _turned(self) -> tuple[Ints, Ints]:
        """Orders that move by some columns, and mirror or not, and the rows of random examples."""
        rows = self.rng.integers(len(self.clues), size=BATCH)
        first = self.rng.integers(self.beams.shape[1], size=BATCH)
        return _moved(self.beams.shape, first, self.rng.choice([-1, 1], BATCH)), rows


def _power(level_db: Floats) -> Floats:
    return np.asarray(np.exp(level_db / DB_PER_LOG))


def _normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Box and Muller's transform, which takes half the time of NumPy's own method."""
    size = math.prod(shape)
    radius, turn = rng.random((2, (size + 1) // 2), np.float32)
    radius, angle = np.sqrt(-2 * np.log(1 - radius)), 2 * np.pi * turn
    return np.concatenate([radius * np.cos(angle), radius * np.sin(angle)])[:size].reshape(shape)


@compiled
def _moved(shape: tuple[int, int], first: Ints, way: Ints) -> Ints:
    """The beams (N, beams), with each row read from the column `first` (N,) on, forward or back."""
    rows, columns = shape
    order = np.empty((len(first), rows * columns), np.int64)
    for link in range(len(first)):
        for column in range(columns):
            source = (first[link] + way[link] * column) % columns
            for row in range(rows):
                order[link, row * columns + column] = row * columns + source
    return order


def _permuted(values: Floats, order: Ints, rows: Ints | None = None) -> Floats:
    """Values (N, ..., beams), or N `rows` of them, in an order (N, beams)."""
    maps = np.ascontiguousarray(values, np.float32).reshape(len(values), -1, order.shape[1])
    taken = _gathered(maps, order, np.arange(len(order)) if rows is None else rows)
    return taken.reshape(len(order), *values.shape[1:])


@compiled
def _gathered(maps: Floats, order: Ints, rows: Ints) -> Floats:
    taken = np.empty((len(rows), maps.shape[1], maps.shape[2]), np.float32)
    for link in range(len(rows)):
        for layer in range(maps.shape[1]):
            source, target, own = maps[rows[link], layer], taken[link, layer], order[link]
            for beam in range(len(own)):
                target[beam] = source[np.uint64(own[beam])]
    return taken

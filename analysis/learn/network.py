"""Every task's network: one Keras perceptron, under a head for beams or one for pairs of beams.

Importing this module starts TensorFlow.
"""

import math
from typing import Any

import keras
import numpy as np
import pandas as pd
import tensorflow as tf
from keras import layers, ops

from pathskel.analysis.channel.panels import Panels
from pathskel.analysis.channel.radio import Radio, ends_of, grids_of
from pathskel.analysis.learn.task import Forward, Lesson
from pathskel.common.arrays import Floats
from pathskel.dataset.benchmark.examples import Columns

_LAYERS = 3
_ROUNDS = 20
_LEARNING_RATE = 0.005
_CANDIDATES = 6
_GUIDE_SHARPNESS = 8.0
_SCALE = 8.0  # so that a number of about 1 all but rules out a panel, or a direction


def train(lesson: Lesson) -> tuple[Forward, pd.DataFrame]:
    """The network at its lowest validation loss, and the cross-entropies after each round."""
    keras.utils.set_random_seed(lesson.seed)
    per_round = math.ceil(lesson.steps / _ROUNDS)
    steps = per_round * _ROUNDS
    # A model this small is no faster on a GPU, whose results would differ from the CPU's.
    with tf.device("CPU"):
        head = _PairHead(lesson.pairs_of) if lesson.pairs_of else _BeamHead(lesson.validation[0])
        network = _Network(head, lesson)
        rate = keras.optimizers.schedules.CosineDecay(_LEARNING_RATE, steps)
        optimizer = keras.optimizers.Adam(rate, global_clipnorm=1.0)
        network.compile(optimizer, steps_per_execution=per_round, jit_compile=False)
        losses = network.fit(
            _batches(lesson, steps),
            epochs=_ROUNDS,
            steps_per_epoch=per_round,
            validation_data=tf.data.Dataset.from_tensors(lesson.validation),
            callbacks=[keras.callbacks.EarlyStopping(patience=_ROUNDS, restore_best_weights=True)],
            shuffle=False,
            verbose=0,
        ).history

    def forward(inputs: Columns) -> Floats:
        with tf.device("CPU"):
            return head.merit(network(inputs))

    history = {
        "step": per_round * np.arange(1, _ROUNDS + 1),
        "train_loss": losses["entropy"],
        "validation_loss": losses["val_entropy"],
    }
    return forward, pd.DataFrame(history)


def _batches(lesson: Lesson, steps: int) -> tf.data.Dataset:
    """Not from a generator: for one, TensorFlow retunes malloc, and a step takes twice as long."""
    like = tf.nest.flatten(lesson.validation)

    def draw(_: Any) -> Any:
        types = [it.dtype for it in like]
        parts = tf.numpy_function(lambda: tf.nest.flatten(lesson.draw()), [], types)
        for part, it in zip(parts, like, strict=True):
            part.set_shape((None, *it.shape[1:]))
        return tf.nest.pack_sequence_as(lesson.validation, parts)

    return tf.data.Dataset.range(steps).map(draw).prefetch(2)


class _Network(keras.Model):  # type: ignore[misc]
    """The perceptron turns the input `features` into as many numbers as its head wants."""

    def __init__(self, head: "_BeamHead | _PairHead", lesson: Lesson) -> None:
        super().__init__(name="network")
        self.head, self.entropy = head, keras.metrics.Mean(name="entropy")
        stack = [keras.Input(lesson.validation[0]["features"].shape[1:])]
        for _ in range(_LAYERS):
            stack += [layers.Dense(lesson.units, "silu"), layers.Dropout(lesson.dropout)]
        last = layers.Dense(head.numbers, kernel_initializer="zeros")
        self.perceptron = keras.Sequential([*stack, last])

    def call(self, inputs: Columns, training: bool = False) -> Any:
        return self.head(self.perceptron(inputs["features"], training=training), inputs)

    def compute_loss(
        self, x: Any, y: Any, y_pred: Any, sample_weight: Any = None, training: bool = True
    ) -> Any:
        entropy, guide = self.head.losses(y_pred, y)
        self.entropy.update_state(entropy)
        return entropy + guide if training else entropy


class _BeamHead(layers.Layer):  # type: ignore[misc]
    """Beside the perceptron's own merits of the beams, it decides how far to trust each map.

    It reads the input `maps` (N, maps, beams). A target is the beams' true logits, (N, beams).
    """

    def __init__(self, inputs: Columns) -> None:
        super().__init__(name="beams")
        _, self.maps, beams = inputs["maps"].shape
        self.numbers = self.maps + beams

    def call(self, numbers: Any, inputs: Columns) -> Any:
        trust, own = ops.split(numbers, [self.maps], axis=1)
        return own + ops.einsum("nm,nmb->nb", trust, inputs["maps"])

    def losses(self, logits: Any, target: Any) -> tuple[Any, Any]:
        return ops.mean(ops.categorical_crossentropy(ops.softmax(target), logits, True)), 0.0

    def merit(self, logits: Any) -> Floats:
        return np.asarray(logits)


class _PairHead(layers.Layer):  # type: ignore[misc]
    """The perceptron names a few candidate paths, and fixed geometry turns them into beams.

    A candidate has a probability, and at each end a direction and a spread about it. So the network
    need not learn what turning a device does, and its size does not depend on the antennas.

    It reads two inputs, for the site and the user: `line_rad` (N, 2, 2) is the azimuth and zenith
    of the straight line, and `axes` (N, 2, 3, 3) turns a direction into the array's frame. A target
    (N, 2, 4) is the row and the column of the best beam, and the strongest path's two angles.
    Inside, the users are the last axis, since TensorFlow is slow along a short one.
    """

    numbers = (1 + 2 * 5) * _CANDIDATES

    def __init__(self, radio: Radio) -> None:
        super().__init__(name="pairs")
        self.radio = radio
        # What a panel's elements and the user's body pass of a direction, as a quadratic form.
        self.passed = [
            None if it.level else self.add_weight((3, 4), "zeros") for it in ends_of(radio)
        ]

    def call(self, numbers: Any, inputs: Columns) -> Any:
        """The candidates' log probabilities, and each end's directions, rows and columns."""
        weight, *numbers = ops.unstack(ops.reshape(ops.transpose(numbers), (11, _CANDIDATES, -1)))
        line_rad, axes = (ops.moveaxis(inputs[name], 0, -1) for name in ("line_rad", "axes"))
        # The first candidate is the straight line. The others arrive fanned out, and learn to turn.
        fan_rad = np.linspace(0, 2 * np.pi, _CANDIDATES, endpoint=False, dtype=np.float32)[:, None]
        outputs = {"prior": _normalised(weight)}
        for end, panels in enumerate(ends_of(self.radio)):
            grid = grids_of(self.radio)[end]
            turn, lift, across, upward, facing = numbers[5 * end : 5 * end + 5]
            azimuth = line_rad[end, 0] + (turn + end * fan_rad) * np.sign(fan_rad)
            zenith = line_rad[end, 1] + lift * np.sign(fan_rad) * (not panels.level)
            outputs[f"direction{end}"] = direction = _unit(azimuth, zenith)
            x, y, z = ops.unstack(own := ops.sum(axes[end][:, :, None] * direction, axis=1))
            outputs[f"columns{end}"] = _columns(panels, grid.sine, x, y, across, facing)
            if not panels.level:
                form = ops.tensordot(self.passed[end], ops.stack([x, y, z, ops.ones_like(x)]), 1)
                weight += _SCALE * ops.sum(form * own, axis=0)
            if panels.rows > 1:
                rows = _logits(z, upward, np.unique(grid.rise), panels.rows)
                outputs[f"rows{end}"] = _normalised(rows)
        return outputs | {"weight": _normalised(weight)}

    def losses(self, outputs: Any, target: Any) -> tuple[Any, Any]:
        """The cross-entropy of the best pair, without forming the table of all pairs.

        Alone, it stalls in sidelobes. So a second pulls a candidate toward the strongest path.
        """
        pair, guide = outputs["weight"], outputs["prior"]
        for end in range(2):
            row, column, azimuth, zenith = ops.unstack(target[:, end], axis=1)
            for name, best in ((f"rows{end}", row), (f"columns{end}", column)):
                if name in outputs:
                    chosen = ops.one_hot(ops.cast(best, "int32"), outputs[name].shape[0], axis=0)
                    pair += ops.sum(outputs[name] * chosen[:, None], axis=0)
            cosine = ops.sum(outputs[f"direction{end}"] * _unit(azimuth, zenith)[:, None], axis=0)
            guide += _GUIDE_SHARPNESS * (cosine - 1)
        return -ops.mean(ops.logsumexp(pair, axis=0)), -ops.mean(ops.logsumexp(guide, axis=0))

    def merit(self, outputs: Any) -> Floats:
        """The probability of each pair."""
        weight, beams = np.asarray(outputs["weight"]), []
        for end in range(2):
            rows = np.asarray(outputs.get(f"rows{end}", np.zeros((1, 1, 1), np.float32)))
            logs = rows[:, None] + np.asarray(outputs[f"columns{end}"])
            beams.append(np.exp(logs.reshape(-1, *weight.shape)))
        tx, rx = (beams[0] * np.exp(weight)).transpose(2, 0, 1), beams[1].T
        return np.asarray((tx.copy() @ rx.copy()).reshape(len(tx), -1))


def _columns(panels: Panels, sines: Floats, x: Any, y: Any, spread: Any, facing: Any) -> Any:
    """The log probabilities of all panels' columns of beams, for directions in the first's frame.

    `facing` is how much a panel gains by facing the direction.
    """
    own, found = np.unique(sines[sines < 1]), []
    if panels.count == 1:
        return _normalised(_logits(y, spread, own, len(own)))
    for turn in (2 * math.pi * panel / panels.count for panel in range(panels.count)):
        ahead = x * math.cos(turn) + y * math.sin(turn)
        aside = y * math.cos(turn) - x * math.sin(turn)
        found.append(_logits(aside, spread, own, len(own)) + _SCALE * facing * ahead)
    return _normalised(ops.concatenate(found))


def _logits(sine: Any, spread: Any, beams: Floats, period: int) -> Any:
    """sharpness × cos π(sine - beam), as (beams, candidates, users).

    That is a von Mises law, since an array cannot tell sines apart that differ by 2. The sharpness
    starts near 1, and is at most the square of the number of beams in such a `period`.
    """
    sharpness = period**2 * ops.sigmoid(spread - 2 * math.log(period))
    waves = sharpness * ops.stack([ops.cos(np.pi * sine), ops.sin(np.pi * sine)])
    of_beams = np.column_stack([np.cos(np.pi * beams), np.sin(np.pi * beams)]).astype(np.float32)
    logits = ops.matmul(of_beams, ops.reshape(waves, (2, -1)))
    return ops.reshape(logits, (len(beams), _CANDIDATES, -1))


def _normalised(logits: Any) -> Any:
    return logits - ops.logsumexp(logits, axis=0, keepdims=True)


def _unit(azimuth: Any, zenith: Any) -> Any:
    level = ops.sin(zenith)
    return ops.stack([level * ops.cos(azimuth), level * ops.sin(azimuth), ops.cos(zenith)])

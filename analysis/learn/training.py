"""The training loop of every network. Importing this module starts TensorFlow."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, pairwise
from typing import Any

import keras
import numpy as np
import pandas as pd
import tensorflow as tf

from pathskel.common.arrays import Floats, Ints
from pathskel.common.progress import progress

BATCH = 256
_ROUNDS = 20
_BYTES_AT_ONCE = 2**24  # of the batches for one call of the graph
_LEARNING_RATE = 0.005
_ADAM = {"beta1": 0.9, "beta2": 0.999, "epsilon": 1e-7}  # Keras's defaults


def silu(values: Any) -> Any:
    """The activation. TensorFlow's own takes longer, as it saves memory by working twice."""
    return values * keras.ops.sigmoid(values)


def fit(
    model: Any,
    losses: Callable[[Any], tuple[Any, Any]],
    draw_batch: Callable[[], tuple[Any, ...]],
    validate: Callable[[], Any],
    steps: int,
) -> pd.DataFrame:
    """Train, keep the weights with the lowest validation loss, and give each round's losses.

    `losses` gives a batch's loss to report, and the one to descend.
    """
    # `model.fit` would spend longer on building its graphs than this takes to train.
    descend = _descent(model, losses, first := draw_batch())
    at_once = max(1, _BYTES_AT_ONCE // sum(part.nbytes for part in first))
    rounds = np.array_split(np.arange(steps), _ROUNDS)
    calls = [np.split(it, range(at_once, len(it), at_once)) for it in rounds]

    def draw(numbers: Ints) -> list[Floats]:
        return [np.stack(part) for part in zip(*(draw_batch() for _ in numbers), strict=True)]

    rates, history, weights = _rates(steps), [], []
    with progress("Training", steps) as advance, ThreadPoolExecutor(1) as drawer:
        # The graph runs without Python's lock, so the next batches are drawn beside it.
        started = (drawer.submit(draw, it) for own in calls for it in own)
        drawn = (this for this, _ in pairwise(chain(started, [None])) if this)
        for numbers, own in zip(rounds, calls, strict=True):
            reported = sum(float(descend(rates[it], *next(drawn).result())) for it in own)
            history.append((numbers[-1] + 1, reported / len(numbers), float(validate())))
            if np.argmin([loss for *_, loss in history]) == len(history) - 1:
                weights = model.get_weights()
            advance(len(numbers))
    model.set_weights(weights)
    return pd.DataFrame(history, columns=["step", "train_loss", "validation_loss"])


def _rates(steps: int) -> Floats:
    """A cosine decay, with Adam's correction for moments that start at 0."""
    done = np.arange(steps)
    correction = np.sqrt(1 - _ADAM["beta2"] ** (done + 1)) / (1 - _ADAM["beta1"] ** (done + 1))
    return np.asarray(
        _LEARNING_RATE * np.cos(np.pi / 2 * done / steps) ** 2 * correction, np.float32
    )


def _descent(model: Any, losses: Callable[[Any], tuple[Any, Any]], like: tuple[Any, ...]) -> Any:
    """A graph that takes a step for each rate and batch, and sums the losses to report.

    A step is that of `keras.optimizers.Adam(global_clipnorm=1)`, in one kernel for each weight.
    """
    weights = [weight.value for weight in model.trainable_weights]
    moments = [[tf.Variable(np.zeros(it.shape, np.float32)) for _ in range(2)] for it in weights]

    def descend(rates: Any, *batches: Any) -> Any:
        def step(done: Any, summed: Any) -> tuple[Any, Any]:
            batch = [tf.gather(part, done) for part in batches]
            reported, descended = losses(batch)
            gradients = tf.gradients(descended, weights)
            scale = 1 / tf.maximum(tf.linalg.global_norm(gradients), 1)
            rate = tf.gather(rates, done)
            for weight, (mean, square), gradient in zip(weights, moments, gradients, strict=True):
                tf.raw_ops.ResourceApplyAdam(
                    var=weight.handle,
                    m=mean.handle,
                    v=square.handle,
                    grad=scale * tf.convert_to_tensor(gradient),
                    lr=rate,
                    beta1_power=0.0,  # the rates have the correction
                    beta2_power=0.0,
                    **_ADAM,
                )
            return done + 1, summed + reported

        return tf.while_loop(
            lambda done, _: done < tf.size(rates), step, (0, 0.0), parallel_iterations=1
        )[1]

    stacked = [tf.TensorSpec((None, *part.shape), part.dtype) for part in like]
    return tf.function(descend, [tf.TensorSpec([None]), *stacked], autograph=False)

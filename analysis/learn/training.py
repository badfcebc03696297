"""The training loop of every network. Importing this module starts TensorFlow."""

from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import pandas as pd
import tensorflow as tf

from pathskel.common.progress import progress

BATCH = 256
_ROUNDS = 20
_LEARNING_RATE = 0.005


def fit(
    model: Any,
    losses: Callable[[Any], tuple[Any, Any]],
    draw_batch: Callable[[], Any],
    validate: Callable[[], float],
    steps: int,
) -> pd.DataFrame:
    """Train, keep the weights with the lowest validation loss, and give each round's losses.

    `losses` gives a batch's loss to report, and the one to descend.
    """
    # `model.fit` would spend longer on building its graphs than this takes to train.
    schedule = keras.optimizers.schedules.CosineDecay(_LEARNING_RATE, steps)
    optimizer = keras.optimizers.Adam(schedule, global_clipnorm=1.0)
    optimizer.build(model.trainable_weights)

    def descend(batch: Any) -> Any:
        with tf.GradientTape() as tape:
            reported, descended = losses(batch)
        optimizer.apply(tape.gradient(descended, model.trainable_weights))
        return reported

    step = tf.function(descend, autograph=False).get_concrete_function(draw_batch())
    history, weights = [], []
    with progress("Training", steps) as advance:
        for numbers in np.array_split(np.arange(1, steps + 1), _ROUNDS):
            reported = [float(step(draw_batch())) for _ in numbers]
            history.append((numbers[-1], np.mean(reported), validate()))
            weights.append(model.get_weights())
            advance(len(numbers))
    table = pd.DataFrame(history, columns=["step", "train_loss", "validation_loss"])
    model.set_weights(weights[table["validation_loss"].argmin()])
    return table

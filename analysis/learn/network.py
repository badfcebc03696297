"""A small Keras model that gives the probability of each beam pair being the best.

A perceptron turns the site and the position into a few candidate paths, each with a probability,
a departure, an arrival and a spread about both. Fixed geometry then turns each candidate into
probabilities over the two codebooks. So the model need not learn what turning the user's array
does, and its size does not depend on the number of antennas.

Importing this module starts TensorFlow.
"""

from typing import Any

import keras
import numpy as np
import pandas as pd
import tensorflow as tf
from keras import layers, ops

from pathskel.analysis.channel.arrays import Floats
from pathskel.analysis.channel.radio import Radio
from pathskel.analysis.learn.examples import Examples, Predictor, Users
from pathskel.analysis.learn.settings import Training
from pathskel.dataset.progress import progress

_CANDIDATES = 6
_WAVES = 32
_WAVELENGTH_M = 150.0
_BATCH = 256
_ROUNDS = 20
_LEARNING_RATE = 0.01


def train_network(
    training: Examples, validation: Examples, radio: Radio, sites: int, settings: Training
) -> tuple[Predictor, pd.DataFrame]:
    """The model at its lowest validation loss, and both losses after each round of steps."""
    keras.utils.set_random_seed(settings.seed)
    tf.config.experimental.enable_op_determinism()
    rng = np.random.default_rng(settings.seed)
    steps = -(-settings.steps // _ROUNDS)
    # A model this small is no faster on a GPU, whose results would differ from the CPU's.
    with tf.device("CPU"), progress("Training", _ROUNDS) as advance:
        model = _build(radio, sites, settings.hidden_units, rng)
        schedule = keras.optimizers.schedules.CosineDecay(_LEARNING_RATE, steps * _ROUNDS)
        model.compile(
            keras.optimizers.Adam(schedule, global_clipnorm=1.0),
            _loss(len(radio.codebooks()[0])),
            steps_per_execution=steps,
            jit_compile=False,
        )
        inputs, labels = map(tf.constant, (_inputs(training.users), training.best_pairs(radio)))
        rows = rng.integers(len(training.users), size=(steps * _ROUNDS, _BATCH), dtype=np.int32)
        batches = tf.data.Dataset.from_tensor_slices(rows)
        history = model.fit(
            batches.map(lambda batch: (tf.gather(inputs, batch), tf.gather(labels, batch))),
            epochs=_ROUNDS,
            steps_per_epoch=steps,
            shuffle=False,
            validation_data=(_inputs(validation.users), validation.best_pairs(radio)),
            validation_batch_size=4096,
            callbacks=[
                keras.callbacks.EarlyStopping(patience=_ROUNDS, restore_best_weights=True),
                keras.callbacks.LambdaCallback(on_epoch_end=lambda *_: advance(1)),
            ],
            verbose=0,
        ).history
    forward = tf.function(model, input_signature=[tf.TensorSpec(model.input_shape)])

    def predict(users: Users) -> Floats:
        with tf.device("CPU"):
            chances = np.exp(forward(_inputs(users)).numpy())
        weight, tx, rx = np.split(chances, [1, 1 + len(radio.codebooks()[0])], axis=-1)
        return np.asarray((weight * tx).swapaxes(1, 2) @ rx)

    losses = {"train_loss": history["loss"], "validation_loss": history["val_loss"]}
    return predict, pd.DataFrame({"step": steps * np.arange(1, _ROUNDS + 1), **losses})


def _inputs(users: Users) -> Floats:
    east_m, north_m = users.x_m - users.site_x_m, users.y_m - users.site_y_m
    angles_rad = np.radians([users.bearing_deg, users.boresight_deg, users.heading_deg])
    return np.column_stack([users.site_id, east_m, north_m, *angles_rad]).astype(np.float32)


def _build(radio: Radio, sites: int, hidden_units: int, rng: np.random.Generator) -> Any:
    """From `_inputs` to log probabilities (candidates, 1 + tx beams + rx beams)."""
    inputs = keras.Input((6,))
    site, offset_m, bearing, boresight, heading = ops.split(inputs, [1, 3, 4, 5], axis=1)
    # Plane waves of the position let a small perceptron draw the sharp edges of shadows.
    wavenumbers = rng.normal(0, 2 * np.pi / _WAVELENGTH_M, (2, _WAVES)).astype(np.float32)
    phases = ops.concatenate([ops.matmul(offset_m, wavenumbers), bearing, 2 * bearing], axis=1)
    place = ops.concatenate([offset_m / _WAVELENGTH_M, ops.cos(phases), ops.sin(phases)], axis=1)
    hidden = layers.Dense(hidden_units)(place)
    hidden = ops.relu(hidden + layers.Embedding(sites, hidden_units)(ops.cast(site[:, 0], "int32")))
    for _ in range(2):
        hidden = layers.Dense(hidden_units, "relu")(hidden)

    def per_candidate(start: Any = 0.0) -> Any:
        bias = keras.initializers.Constant(start)
        dense = layers.Dense(_CANDIDATES, kernel_initializer="zeros", bias_initializer=bias)
        return ops.expand_dims(dense(hidden), -1)

    outputs = [ops.log_softmax(per_candidate(), axis=1)]
    # The first candidate is the straight line, and the others turn away from it.
    free = (np.arange(_CANDIDATES) > 0).astype(np.float32)[:, None]
    lines = (bearing - boresight, bearing + np.pi - heading)
    for line, beams in zip(lines, radio.codebooks(), strict=True):
        turn = per_candidate(rng.normal(0, 0.5, _CANDIDATES).astype(np.float32)) * free
        sine = ops.sin(ops.expand_dims(line, 1) + turn)
        sharpness = len(beams) ** 2 * ops.sigmoid(per_candidate(-2 * np.log(len(beams))))
        # A von Mises law, since an array cannot tell sines apart that differ by 2.
        outputs.append(ops.log_softmax(sharpness * ops.cos(np.pi * (sine - beams)), axis=-1))
    return keras.Model(inputs, ops.concatenate(outputs, axis=-1))


def _loss(tx_beams: int) -> Any:
    """The cross-entropy of the best pair, without forming the table of all pairs."""

    def cross_entropy(best: Any, log_chances: Any) -> Any:
        columns = ops.cast(best, "int32") + np.array([1, 1 + tx_beams], np.int32)
        chosen = ops.one_hot(columns, log_chances.shape[-1])
        both = ops.sum(log_chances * ops.sum(chosen, axis=1, keepdims=True), axis=-1)
        return -ops.logsumexp(log_chances[..., 0] + both, axis=1)

    return cross_entropy

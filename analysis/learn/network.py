"""A small Keras model that gives the probability of each beam pair being the best.

A perceptron turns the site and the position into a few candidate paths, each with a probability,
a departure, an arrival and a spread about both. Fixed geometry then turns each candidate into
probabilities over the two codebooks. So the model need not learn what turning the user's array
does, and its size does not depend on the number of antennas.

Importing this module starts TensorFlow.
"""

import math
from functools import partial
from typing import Any

import keras
import numpy as np
import pandas as pd
import tensorflow as tf
from keras import layers, ops

from pathskel.analysis.learn.settings import Training
from pathskel.analysis.learn.training import BATCH, fit, silu
from pathskel.analysis.learn.users import Codebooks, Predictor, Users
from pathskel.common.arrays import Floats

_INPUTS = 6
_CANDIDATES = 6
_WAVES = 32
_WAVELENGTH_M = 500.0
_GUIDE_SHARPNESS = 8.0


def train_network(
    training: Floats, validation: Floats, codebooks: Codebooks, sites: int, settings: Training
) -> tuple[Predictor, pd.DataFrame]:
    """The model at its lowest validation loss, and the losses after each round of steps.

    The two tables are those of `Examples.labelled`.
    """
    keras.utils.set_random_seed(settings.seed)
    rng = np.random.default_rng(settings.seed)
    # A model this small is no faster on a GPU, whose results would differ from the CPU's.
    with tf.device("CPU"):
        model = _build(codebooks, sites, settings.hidden_units, rng)
        forward = tf.function(model, [tf.TensorSpec(model.input_shape)], autograph=False)
        history = _fit(model, forward, codebooks, training, validation, settings.steps, rng)

    def predict(users: Users) -> Floats:
        with tf.device("CPU"):
            weight, *ends = forward(users.inputs)
            tx, rx = (
                _odds(sine, sharpness, beams)
                for (_, sine, sharpness), beams in zip(ends, codebooks, strict=True)
            )
            tx *= tf.exp(weight) / (tf.reduce_sum(tx, axis=0) * tf.reduce_sum(rx, axis=0))
            return np.asarray(tf.einsum("tcn,rcn->ntr", tx, rx))

    return predict, history


def _build(codebooks: Codebooks, sites: int, hidden_units: int, rng: np.random.Generator) -> Any:
    """It gives the log probabilities, and for each end the azimuths, sines and sharpnesses.

    All are (candidates, users), since TensorFlow is slow along a short last axis.
    """
    inputs = keras.Input((_INPUTS,))
    site, offset_m, bearing, boresight, heading = ops.split(inputs, [1, 3, 4, 5], axis=1)
    # Plane waves of the position let a small perceptron draw the sharp edges of shadows.
    wavenumbers = rng.normal(0, 2 * np.pi / _WAVELENGTH_M, (2, _WAVES)).astype(np.float32)
    phases = ops.concatenate([ops.matmul(offset_m, wavenumbers), bearing, 2 * bearing], axis=1)
    place = ops.concatenate([offset_m / _WAVELENGTH_M, ops.cos(phases), ops.sin(phases)], axis=1)
    hidden = layers.Dense(hidden_units)(place)
    hidden = silu(hidden + layers.Embedding(sites, hidden_units)(ops.cast(site[:, 0], "int32")))
    for _ in range(2):
        hidden = layers.Dense(hidden_units, silu)(hidden)
    numbers = layers.Dense(5 * _CANDIDATES, kernel_initializer="zeros")(hidden)
    weight, *numbers = ops.split(ops.transpose(numbers), 5)

    outputs = [weight - ops.logsumexp(weight, axis=0, keepdims=True)]
    # The first candidate is the straight line. The others start fanned out, and learn to turn.
    fan_rad = np.linspace(0, 2 * np.pi, _CANDIDATES, endpoint=False, dtype=np.float32)[:, None]
    ends = (bearing, boresight, 0 * fan_rad), (bearing + np.pi, heading, fan_rad)
    for (line, facing, start), beams in zip(ends, codebooks, strict=True):
        azimuth = ops.transpose(line) + (numbers.pop() + start) * np.sign(fan_rad)
        sharpness = len(beams) ** 2 * ops.sigmoid(numbers.pop() - 2 * math.log(len(beams)))
        outputs.append((azimuth, ops.sin(azimuth - ops.transpose(facing)), sharpness))
    return keras.Model(inputs, outputs)


def _odds(sine: Any, sharpness: Any, beams: Floats) -> Any:
    """exp(sharpness × (cos π(sine - beam) - 1)), as (beams, candidates, users).

    That is a von Mises law, since an array cannot tell sines apart that differ by 2. The sharpness
    is at most the number of beams squared, so the nearest beam's odds are never under 1/140.
    """
    phase = np.pi * sine
    waves = tf.stack([sharpness * tf.cos(phase), sharpness * tf.sin(phase), sharpness])
    of_beams = np.column_stack([np.cos(np.pi * beams), np.sin(np.pi * beams), -np.ones_like(beams)])
    odds = tf.exp(tf.matmul(of_beams.astype(np.float32), tf.reshape(waves, (3, -1))))
    return tf.reshape(odds, (len(beams), _CANDIDATES, -1))


def _fit(
    model: Any,
    forward: Any,
    codebooks: Codebooks,
    training: Floats,
    validation: Floats,
    steps: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    def losses(batch: Any, call: Any = model) -> tuple[Any, Any]:
        """The cross-entropy of the best pair, without forming the table of all pairs.

        Alone, it stalls in sidelobes. So a second pulls a candidate toward the strongest path.
        """
        inputs, *truth = tf.split(batch[0], [_INPUTS, 1, 1, 1, 1], axis=1)
        weight, *ends = call(inputs)
        pair = guide = weight
        for end, (azimuth, sine, sharpness) in enumerate(ends):
            best_sine, strongest = (tf.reshape(it, (1, -1)) for it in truth[end::2])
            pair += sharpness * (tf.cos(np.pi * (sine - best_sine)) - 1)
            pair -= tf.math.log(tf.reduce_sum(_odds(sine, sharpness, codebooks[end]), axis=0))
            guide += _GUIDE_SHARPNESS * (tf.cos(azimuth - strongest) - 1)
        loss = -tf.reduce_mean(tf.reduce_logsumexp(pair, axis=0))
        return loss, loss - tf.reduce_mean(tf.reduce_logsumexp(guide, axis=0))

    def sample(table: Floats, size: int) -> tuple[Floats]:
        return (table[rng.integers(len(table), size=size)],)

    held_out = sample(validation, 16 * BATCH)
    return fit(
        model, losses, partial(sample, training, BATCH), lambda: losses(held_out, forward)[0], steps
    )

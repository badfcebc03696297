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

from pathskel.analysis.channel.radio import Radio
from pathskel.analysis.learn.examples import Examples, Predictor, Users
from pathskel.analysis.learn.settings import Training
from pathskel.analysis.learn.training import BATCH, fit
from pathskel.common.arrays import Floats

_CANDIDATES = 6
_WAVES = 32
_WAVELENGTH_M = 500.0
_GUIDE_SHARPNESS = 8.0


def train_network(
    training: Examples, validation: Examples, radio: Radio, sites: int, settings: Training
) -> tuple[Predictor, pd.DataFrame]:
    """The model at its lowest validation loss, and the losses after each round of steps."""
    keras.utils.set_random_seed(settings.seed)
    rng = np.random.default_rng(settings.seed)
    # A model this small is no faster on a GPU, whose results would differ from the CPU's.
    with tf.device("CPU"):
        model = _build(radio, sites, settings.hidden_units, rng)
        forward = tf.function(
            model, input_signature=[tf.TensorSpec(model.input_shape)], autograph=False
        )
        tables = _table(training, radio), _table(validation, radio)
        history = _fit(model, forward, *tables, settings.steps, rng)

    def predict(users: Users) -> Floats:
        with tf.device("CPU"):
            output = forward(_inputs(users))
        weight, tx, rx = (np.exp(output[name].numpy()) for name in ("weight", "tx", "rx"))
        return np.asarray((weight * tx).swapaxes(1, 2) @ rx)

    return predict, history


def _inputs(users: Users) -> Floats:
    east_m, north_m = users.x_m - users.site_x_m, users.y_m - users.site_y_m
    angles_rad = np.radians([users.bearing_deg, users.boresight_deg, users.heading_deg])
    return np.column_stack([users.site_id, east_m, north_m, *angles_rad]).astype(np.float32)


def _table(examples: Examples, radio: Radio) -> dict[str, Any]:
    """For each user: the inputs, the best pair, and the azimuths of the strongest path."""
    paths = examples.paths
    strongest = paths[examples.link, paths.power.argmax(axis=1)[examples.link]]
    tx, rx = examples.best_pairs(radio).astype(np.int32).T
    return {
        "inputs": _inputs(examples.users),
        "tx": tx,
        "rx": rx,
        "tx_azimuth": np.radians(strongest.aod_azimuth_deg, dtype=np.float32),
        "rx_azimuth": np.radians(strongest.aoa_azimuth_deg, dtype=np.float32),
    }


def _build(radio: Radio, sites: int, hidden_units: int, rng: np.random.Generator) -> Any:
    """Each output is (candidates, ...): two azimuths, and log probabilities."""
    inputs = keras.Input((6,))
    site, offset_m, bearing, boresight, heading = ops.split(inputs, [1, 3, 4, 5], axis=1)
    # Plane waves of the position let a small perceptron draw the sharp edges of shadows.
    wavenumbers = rng.normal(0, 2 * np.pi / _WAVELENGTH_M, (2, _WAVES)).astype(np.float32)
    phases = ops.concatenate([ops.matmul(offset_m, wavenumbers), bearing, 2 * bearing], axis=1)
    place = ops.concatenate([offset_m / _WAVELENGTH_M, ops.cos(phases), ops.sin(phases)], axis=1)
    hidden = layers.Dense(hidden_units)(place)
    hidden = ops.silu(hidden + layers.Embedding(sites, hidden_units)(ops.cast(site[:, 0], "int32")))
    for _ in range(2):
        hidden = layers.Dense(hidden_units, "silu")(hidden)
    numbers = layers.Dense(5 * _CANDIDATES, kernel_initializer="zeros")(hidden)
    weight, *numbers = ops.split(layers.Reshape((_CANDIDATES, 5))(numbers), 5, axis=-1)

    outputs = {"weight": ops.log_softmax(weight, axis=1)}
    # The first candidate is the straight line. The others start fanned out, and learn to turn.
    fan_rad = np.linspace(0, 2 * np.pi, _CANDIDATES, endpoint=False, dtype=np.float32)[:, None]
    ends = {"tx": (bearing, boresight, 0 * fan_rad), "rx": (bearing + np.pi, heading, fan_rad)}
    for (end, (line, facing, start)), beams in zip(ends.items(), radio.codebooks(), strict=True):
        azimuth = ops.expand_dims(line, 1) + (numbers.pop() + start) * np.sign(fan_rad)
        sine = ops.sin(azimuth - ops.expand_dims(facing, 1))
        sharpness = len(beams) ** 2 * ops.sigmoid(numbers.pop() - 2 * math.log(len(beams)))
        # A von Mises law, since an array cannot tell sines apart that differ by 2.
        outputs[end] = ops.log_softmax(sharpness * ops.cos(np.pi * (sine - beams)), axis=-1)
        outputs[f"{end}_azimuth"] = azimuth
    return keras.Model(inputs, outputs)


def _pair_loss(output: dict[str, Any], truth: dict[str, Any]) -> Any:
    """The cross-entropy of the best pair, without forming the table of all pairs."""
    joint = output["weight"][..., 0]
    for end in ("tx", "rx"):
        chosen = tf.one_hot(truth[end], output[end].shape[-1])
        joint += tf.reduce_sum(output[end] * chosen[:, None], axis=-1)
    return -tf.reduce_mean(tf.reduce_logsumexp(joint, axis=1))


def _guide_loss(output: dict[str, Any], truth: dict[str, Any]) -> Any:
    """Pulls a candidate toward the strongest path. Alone, the pair loss stalls in sidelobes."""
    joint = output["weight"][..., 0]
    for name in ("tx_azimuth", "rx_azimuth"):
        joint += _GUIDE_SHARPNESS * (tf.cos(output[name][..., 0] - truth[name][:, None]) - 1)
    return -tf.reduce_mean(tf.reduce_logsumexp(joint, axis=1))


def _fit(
    model: Any,
    forward: Any,
    training: dict[str, Any],
    validation: dict[str, Any],
    steps: int,
    rng: np.random.Generator,
) -> pd.DataFrame:
    def losses(batch: dict[str, Any]) -> tuple[Any, Any]:
        output = model(batch["inputs"])
        loss = _pair_loss(output, batch)
        return loss, loss + _guide_loss(output, batch)

    def sample(table: dict[str, Any], size: int) -> dict[str, Any]:
        rows = rng.integers(len(table["inputs"]), size=size)
        return {name: column[rows] for name, column in table.items()}

    held_out = sample(validation, 16 * BATCH)

    def validate() -> float:
        return float(_pair_loss(forward(held_out["inputs"]), held_out))

    return fit(model, losses, partial(sample, training, BATCH), validate, steps)

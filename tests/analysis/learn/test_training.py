import numpy as np
import pytest


def test_the_steps_are_those_of_keras_adam_with_clipping_and_a_cosine_decay():
    tf = pytest.importorskip("tensorflow")
    import keras

    from pathskel.analysis.learn.training import fit

    steps, inputs = 60, np.random.default_rng(0).normal(0, 3, (61, 8, 4)).astype(np.float32)
    ours, theirs = (keras.Sequential([keras.Input((4,)), keras.layers.Dense(3)]) for _ in range(2))
    theirs.set_weights(ours.get_weights())

    def loss(model, batch):
        return tf.reduce_mean((model(batch) - 1) ** 2)

    batches, falling = iter(inputs), iter(range(0, -steps, -1))
    fit(
        ours, lambda it: (loss(ours, it[0]),) * 2, lambda: (next(batches),), falling.__next__, steps
    )

    schedule = keras.optimizers.schedules.CosineDecay(0.005, steps)
    optimizer = keras.optimizers.Adam(schedule, global_clipnorm=1.0)
    for batch in inputs[1:]:  # the first gave only the shapes
        with tf.GradientTape() as tape:
            value = loss(theirs, batch)
        optimizer.apply(tape.gradient(value, theirs.trainable_weights), theirs.trainable_weights)
    for found, expected in zip(ours.get_weights(), theirs.get_weights(), strict=True):
        assert found == pytest.approx(expected, abs=1e-5)

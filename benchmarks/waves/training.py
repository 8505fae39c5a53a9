"""Gradient descent on the quantile loss."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.special import ndtr

from benchmarks.waves.examples import Examples
from rtjax.forecasts.learned.features import HORIZONS
from rtjax.forecasts.learned.network import LAYERS, SCORES, changes

WIDTH, BATCH, RATE, DECAY = 128, 256, 3e-3, 0.15
LEVELS = ndtr(SCORES)
LEVEL_WEIGHTS = np.array([1, 1, 1.2, 1.3, 1.2, 1, 1])
HORIZON_WEIGHTS = np.where(HORIZONS <= 4, 1, 0.25) / np.sqrt(HORIZONS)  # errors grow with the horizon
PEAK_WEIGHT = 0.7  # for each time that the latest weeks exceed the year's mean


def loss(weights: Any, batch: Examples) -> jax.Array:
    """On logs, with more weight on the weeks of a peak, where the counts are."""
    misses = jnp.nan_to_num(batch.changes)[..., None] - changes(weights, batch.features, jnp)
    pinball = jnp.maximum(LEVELS * misses, (LEVELS - 1) * misses) @ LEVEL_WEIGHTS
    weight = jnp.isfinite(batch.changes) * HORIZON_WEIGHTS * (1 + PEAK_WEIGHT * jnp.minimum(batch.height, 6))[:, None]
    return (weight * pinball).mean()


@jax.jit
def _descend(weights: Any, data: Examples, picks: jax.Array) -> Any:
    optimiser = optax.adamw(optax.linear_schedule(RATE, 0, len(picks)), weight_decay=DECAY)

    def step(carried: Any, rows: jax.Array) -> Any:
        weights, state = carried
        moves, state = optimiser.update(jax.grad(loss)(weights, Examples(*(x[rows] for x in data))), state, weights)
        return (optax.apply_updates(weights, moves), state), None

    return jax.lax.scan(step, (weights, optimiser.init(weights)), picks)[0][0]


def train(rng: np.random.Generator, data: Examples, steps: int) -> dict[str, np.ndarray]:
    """One network, as `network.changes` takes it."""
    sizes, weights = [data.features.shape[1], *[WIDTH] * (LAYERS - 1), len(HORIZONS) * len(SCORES)], {}
    for layer, (before, after) in enumerate(pairwise(sizes)):
        sd = (1 if layer < LAYERS - 1 else 0.1) / np.sqrt(before)
        weights[f"matrix {layer}"] = rng.normal(0, sd, (1, before, after)).astype(np.float32)
        weights[f"bias {layer}"] = np.zeros((1, after), np.float32)
    return jax.tree.map(np.asarray, _descend(weights, data, rng.integers(len(data.features), size=(steps, BATCH))))


def together(networks: Sequence[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return {name: np.concatenate([x[name] for x in networks]) for name in networks[0]}

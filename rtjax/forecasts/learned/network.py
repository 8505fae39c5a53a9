"""The small networks that turn a region's features into quantiles of its change. benchmarks/waves trains them."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from types import ModuleType
from typing import Any

import numpy as np

from rtjax.forecasts.learned.features import HORIZONS

SCORES = np.array([-2.326, -1.645, -0.8, 0, 0.8, 1.645, 2.326])  # the standard normal ones of its quantiles
MIDDLE = len(SCORES) // 2
LAYERS = 3
WEIGHTS_FILE = files(__package__) / "weights.npz"


@cache
def shipped_weights() -> dict[str, np.ndarray]:
    """Each array has the networks along a first axis."""
    with WEIGHTS_FILE.open("rb") as file:
        return {name: x.astype(np.float32) for name, x in np.load(file, allow_pickle=False).items()}


def changes(weights: Mapping[str, Any], features: Any, library: ModuleType = np) -> Any:
    """(network, row, horizon, score) changes of the log of 1 plus the value, from (row, feature)."""
    x = features
    for layer in range(LAYERS):
        x = x @ weights[f"matrix {layer}"] + weights[f"bias {layer}"][:, None]
        if layer < LAYERS - 1:
            x = x * (1 + library.tanh(x)) / 2
    x = x.reshape(*x.shape[:-1], len(HORIZONS), len(SCORES))
    # Quantiles cannot cross, since each lies a positive step beyond the one before.
    steps = 0.15 * library.exp(x.clip(-6, 3))
    below, above = -steps[..., :MIDDLE].cumsum(-1)[..., ::-1], steps[..., MIDDLE + 1 :].cumsum(-1)
    median = x[..., MIDDLE : MIDDLE + 1] / 2
    return np.sqrt(HORIZONS, dtype=np.float32)[:, None] * library.concatenate(
        [median + below, median, median + above], -1
    )

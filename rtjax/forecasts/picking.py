"""Which posterior draw each simulated future starts from. It needs no JAX, so the hub's command can share it."""

import numpy as np


def draw_of_each(paths: int, draws: int) -> np.ndarray:
    """Evenly spread and not random, so that a saved future can be joined to its own nowcast."""
    return np.arange(paths) * draws // paths

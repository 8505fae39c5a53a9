"""The primitives of JAX that compute nothing, for NumPy arrays that stand for a traced function's entries."""

from collections.abc import Sequence
from typing import Any

import numpy as np

CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}  # and where each has its own


def _padded(x: np.ndarray, fill: np.ndarray, padding_config: Any) -> np.ndarray:
    places = np.arange(x.size).reshape(x.shape)
    for axis, (before, after, between) in enumerate(padding_config):
        size = x.shape[axis]
        own, rest = np.divmod(np.arange(-before, max(size + between * (size - 1), 0) + after), between + 1)
        filled = np.insert(places, size, -1, axis)
        places = filled.take(np.where((rest == 0) & (own >= 0) & (own < size), own, size), axis)
    return np.concatenate([x.ravel(), fill.ravel()])[places]


def _broadcast(x: np.ndarray, shape: tuple[int, ...], broadcast_dimensions: Sequence[int]) -> np.ndarray:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    return np.broadcast_to(x.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


# Each takes the parameters, and then the operands.
REARRANGEMENTS: dict[str, Any] = {
    "broadcast_in_dim": lambda p, x: [_broadcast(x, p["shape"], p["broadcast_dimensions"])],
    "slice": lambda p, x: [x[*map(slice, p["start_indices"], p["limit_indices"], p["strides"] or [1] * x.ndim), ...]],
    "squeeze": lambda p, x: [x.squeeze(tuple(p["dimensions"]))],
    "reshape": lambda p, x: [x.transpose(p["dimensions"] or range(x.ndim)).reshape(p["new_sizes"])],
    "rev": lambda p, x: [np.flip(x, p["dimensions"])],
    "concatenate": lambda p, *xs: [np.concatenate(xs, p["dimension"])],
    "stack": lambda p, *xs: [np.stack(xs, p["axis"])],
    "unstack": lambda p, x: [x.take([k], p["axis"]).squeeze(p["axis"]) for k in range(x.shape[p["axis"]])],
    "split": lambda p, x: np.split(x, np.cumsum(p["sizes"])[:-1], p["axis"]),
    "pad": lambda p, x, fill: [_padded(x, fill, p["padding_config"])],
    "transpose": lambda p, x: [x.transpose(p["permutation"])],
}

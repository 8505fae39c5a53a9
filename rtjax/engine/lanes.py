"""Moving chains into and out of a batch. The last axis of each array runs over the chains."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np


def _fused(array: np.ndarray) -> np.ndarray:
    """The chains as one element. NumPy copies those five times as fast as short rows."""
    return array.view(f"V{array.shape[-1] * array.itemsize}")


def copy_chains(source: np.ndarray, target: np.ndarray) -> None:
    """``target`` has the same type, and its chains lie next to each other."""
    if source.size and source.strides[-1] == source.itemsize:
        source, target = _fused(source), _fused(target)
    target[...] = source


def _side_by_side(*parts: np.ndarray) -> np.ndarray:
    joined, start = np.empty((*parts[0].shape[:-1], sum(x.shape[-1] for x in parts)), parts[0].dtype), 0
    for part in parts:
        copy_chains(part.astype(joined.dtype, copy=False), joined[..., start : start + part.shape[-1]])
        start += part.shape[-1]
    return joined


def join(trees: Sequence[Any]) -> Any:
    """One tree with the chains of all."""
    return trees[0] if len(trees) == 1 else jax.tree.map(_side_by_side, *trees)


def filled(trees: Sequence[Any], lanes: int) -> Any:
    """The same, with copies of the first chain up to a multiple of the ``lanes``."""
    spare = -len(trees) * jax.tree.leaves(trees[0])[0].shape[-1] % lanes
    return join([*trees, jax.tree.map(lambda x: np.repeat(x[..., :1], spare, axis=-1), trees[0])] if spare else trees)


def split(tree: Any, size: int, count: int) -> list[Any]:
    """Views of the first ``count`` groups of ``size`` chains."""
    leaves, structure = jax.tree.flatten(tree)
    return [jax.tree.unflatten(structure, [x[..., k : k + size] for x in leaves]) for k in range(0, size * count, size)]


def contiguous(array: np.ndarray) -> np.ndarray:
    """A contiguous copy of a view that `split` gave."""
    copy = np.empty(array.shape, array.dtype)
    copy_chains(array, copy)
    return copy

"""Arrays of either library, for formulas that run on the host or in a program, and their padding to a few lengths."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

Rows: TypeAlias = jax.Array | np.ndarray  # (row, *lanes), unless a comment says otherwise
Tree: TypeAlias = Any  # tuples and dictionaries of such arrays, nested in whatever way their owner chooses


def library_of(array: Rows | float) -> ModuleType:
    """`jax.numpy` for its own arrays, and NumPy for anything else."""
    return jnp if isinstance(array, jax.Array) else np


def compiled_days(days: int) -> int:
    """The padded length. There are about four for each doubling, so tomorrow's data rarely compiles."""
    step = max(8, 1 << max((days - 1).bit_length() - 3, 0)) if days > 80 else 8
    return -(-days // step) * step


def pad(tree: Any, days: int, fill: float = 0) -> Any:
    """Lengthen each array of a tree to so many days, at the end of its first axis."""
    return jax.tree.map(lambda x: np.concatenate([x, np.full((days - len(x), *x.shape[1:]), fill, x.dtype)]), tree)


def stack(trees: Sequence[Any]) -> Any:
    """One tree from several alike, which become the lanes along a new last axis."""
    return jax.tree.map(lambda *parts: np.stack(parts, axis=-1), *trees)

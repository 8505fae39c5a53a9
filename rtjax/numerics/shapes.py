"""Padding to a few lengths, so that few programs are compiled."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np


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

"""The last few rows that a recursion carries along, the oldest first.

On a CPU a window is one (lag, *lanes) array. In a GPU kernel it is a list, which keeps each lag in a register.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtjax.numerics.arrays import Rows, library_of
from rtjax.numerics.hints import computed_once
from rtjax.numerics.lane_kernels import uses_lane_kernels
from rtjax.numerics.sums import unrolled_total

Window: TypeAlias = Any  # an array or a list of arrays


def window_of(rows: Rows) -> Window:
    """In the form that suits the device."""
    return list(rows) if uses_lane_kernels() else rows


def rows_of(window: Window) -> Array:
    """As one array."""
    return jnp.stack(window) if isinstance(window, list) else window


def each(function: Callable[..., Array], *windows: Window) -> Window:
    """``function`` of their entries, lag by lag."""
    return jax.tree.map(function, *windows)


def ages(window: Window) -> Window:
    """0 for the newest entry, 1 for the one before, and so on."""
    if isinstance(window, list):
        return list(reversed(range(len(window))))
    return jnp.arange(len(window), dtype=window.dtype)[::-1].reshape(-1, *(1,) * (window.ndim - 1))


def dot(first: Window, second: Window) -> Any:
    """The sum of their products over the lags."""
    if isinstance(second, np.ndarray):
        return np.einsum("l...,l...->...", first, second)
    terms = each(jnp.multiply, first, second)
    return computed_once(reduce(jnp.add, terms) if isinstance(terms, list) else unrolled_total(terms))


def moved_on(window: Window, newest: Rows) -> Window:
    """One row later."""
    if isinstance(window, list):
        return [*window[1:], newest]
    return library_of(newest).concatenate([window[1:], newest[None]])


def moved_back(window: Window, oldest: Rows) -> Window:
    """One row earlier."""
    return [oldest, *window[:-1]] if isinstance(window, list) else jnp.concatenate([oldest[None], window[:-1]])

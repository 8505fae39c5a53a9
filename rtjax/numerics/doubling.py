"""Recurrences over the days in log2(days) dependent steps (Hillis and Steele, 1986), for accelerators.

Each day is a small matrix, and the state on a day is the product of the matrices so far. Arrays are (day, *lanes).
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array


def matrices(rows: Sequence[Sequence[Any]], like: Array) -> Array:
    """(day, row, column, *lanes), from entries that are numbers or arrays like ``like``."""
    entries = [jnp.broadcast_to(jnp.asarray(entry, like.dtype), like.shape) for row in rows for entry in row]
    return jnp.stack(entries, 1).reshape(len(like), len(rows), -1, *like.shape[1:])


def running_products(daily: Array, rescale: bool = False) -> Array:
    """Later days multiply from the left. With ``rescale``, each product is right up to a positive factor."""
    products, reach = daily, 1
    while reach < len(daily):
        joined = (products[reach:, :, :, None] * products[:-reach, None]).sum(2)
        if rescale:
            joined /= joined.max((1, 2), keepdims=True)
        products = jnp.concatenate([products[:reach], joined])
        reach *= 2
    return products


def recurrence(inputs: Array, *coefficients: Array, reverse: bool = False) -> Array:
    """``y[t] = inputs[t] + Σ_k coefficients[k][t] y[t - 1 - k]``, from zeros; or from the last day back."""
    if reverse:
        return recurrence(inputs[::-1], *(x[::-1] for x in coefficients))[::-1]
    order = len(coefficients)
    # The state is the last values of y and a constant 1.
    carried = [[int(column == row) for column in range(order + 1)] for row in (*range(order - 1), order)]
    return running_products(matrices([[*coefficients, inputs], *carried], inputs))[:, 0, order]

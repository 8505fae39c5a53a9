"""The banded system of `banded`, coupled across regions by a weighted graph Laplacian a day.

A block Cholesky factorisation with one block a day: O(days x regions³) time, O(days x regions²) memory.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from rtjax.numerics.arrays import Rows
from rtjax.numerics.differences import shift


def factor(diagonal: Array, weights: Array, edges: Rows, edge_weights: Array) -> Callable[[Array], Array]:
    """Return a solver. Arrays are (days, regions), ``edges`` (edges, 2), its weights (days, edges)."""
    regions = diagonal.shape[1]
    identity = jnp.eye(regions)
    i, j = edges[:, 0], edges[:, 1]
    main = (
        (diagonal + weights + 4 * shift(weights, 1) + shift(weights, 2))
        .at[:, i]
        .add(edge_weights)
        .at[:, j]
        .add(edge_weights)
    )
    beside = -2 * (weights + shift(weights, 1))

    def eliminate(owed: Any, day: Any) -> tuple[Any, Any]:
        here, across, after = owed
        d, b, w, e = day
        block = (jnp.diag(d) - here).at[i, j].add(-e).at[j, i].add(-e)
        root = lax.linalg.cholesky(block, symmetrize_input=False)
        inverse_root = lax.linalg.triangular_solve(root, identity, left_side=True, lower=True)
        first, second = inverse_root @ (jnp.diag(b) - across), inverse_root * w
        return (after + first.T @ first, first.T @ second, second.T @ second), (inverse_root, first)

    _, (inverse_root, first) = lax.scan(eliminate, (0 * identity,) * 3, (main, beside, weights, edge_weights))

    def forward(owed: tuple[Array, Array], day: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        inverse_root, first, w, g = day
        value = inverse_root @ (g - owed[0])
        return (owed[1] + value @ first, w * (value @ inverse_root)), value

    def backward(later: tuple[Array, Array], day: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        inverse_root, first, w, g = day
        value = (g - first @ later[0] - inverse_root @ (w * later[1])) @ inverse_root
        return (value, later[0]), value

    def solve(rhs: Array) -> Array:
        zeros = (jnp.zeros(regions), jnp.zeros(regions))
        reduced = lax.scan(forward, zeros, (inverse_root, first, weights, rhs))[1]
        return lax.scan(backward, zeros, (inverse_root, first, weights, reduced), reverse=True)[1]

    return solve

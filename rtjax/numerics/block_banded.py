"""The banded system of `banded`, coupled across regions by a weighted graph Laplacian a day.

The same elimination with region-by-region blocks: O(days x regions³) time, O(days x regions²) memory.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular


def factor(diagonal: Array, weights: Array, edges: Array, edge_weights: Array) -> Callable[[Array], Array]:
    """Return a solver. Arrays are (days, regions), ``edges`` (edges, 2), its weights (days, edges)."""
    regions = diagonal.shape[1]
    identity = jnp.eye(regions)
    i, j = edges[:, 0], edges[:, 1]

    def eliminate(carry: tuple[Array, ...], day: tuple[Array, ...]) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
        a, b, c = carry
        d, w, e = day
        a = (a + jnp.diag(d.at[i].add(e).at[j].add(e))).at[i, j].add(-e).at[j, i].add(-e)
        inverse_root = solve_triangular(jnp.linalg.cholesky(a + jnp.diag(w)), identity, lower=True)
        variance = inverse_root.T @ inverse_root
        variance_a, variance_b = jnp.split(variance @ jnp.concatenate([a, b], axis=1), 2, axis=1)
        w_a, w_b = w[:, None] * variance_a, w[:, None] * variance_b
        carry = (c + 4 * w_a + 2 * (w_b + w_b.T) - b.T @ variance_b, -(2 * w_a + w_b).T, w_a)
        return carry, (variance, variance_b - 2 * variance * w)

    _, (variance, first) = lax.scan(eliminate, (0 * identity,) * 3, (diagonal, weights, edge_weights))

    def forward(carry: tuple[Array, Array], day: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        variance, first, w, g = day
        reduced = g - carry[0]
        scaled = variance @ reduced
        return (carry[1] + reduced @ first, w * scaled), scaled

    def backward(carry: tuple[Array, Array], day: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        variance, first, w, scaled = day
        value = scaled - first @ carry[0] - variance @ (w * carry[1])
        return (value, carry[0]), value

    def solve(rhs: Array) -> Array:
        zeros = (jnp.zeros(regions), jnp.zeros(regions))
        scaled = lax.scan(forward, zeros, (variance, first, weights, rhs))[1]
        return lax.scan(backward, zeros, (variance, first, weights, scaled), reverse=True)[1]

    return solve

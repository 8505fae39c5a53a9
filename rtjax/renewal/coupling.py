"""The term that couples neighbouring regions: a weighted sum of |R[t, i] - R[t, j]|."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array


class Coupling(NamedTuple):
    edges: Any  # (edges, 2) region indices, each edge once
    weights: Any  # (days, edges)

    def difference(self, r: Array) -> Array:
        return r[:, self.edges[:, 0]] - r[:, self.edges[:, 1]]

    def transpose(self, flow: Array, regions: int) -> Array:
        total = jnp.zeros((len(flow), regions))
        return total.at[:, self.edges[:, 0]].add(flow).at[:, self.edges[:, 1]].add(-flow)

    def penalty(self, r: Array) -> Array:
        return (self.weights * jnp.abs(self.difference(r))).sum()

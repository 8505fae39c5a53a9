"""The term that couples neighbouring regions: a weighted sum of |R[t, i] - R[t, j]|."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from rtjax.numerics.arrays import Rows


class Coupling(NamedTuple):
    """The penalty on differences of R between neighbours."""

    edges: Rows  # (edges, 2) region indices, each edge once
    weights: Rows  # (days, edges)

    def difference(self, r: Rows) -> Rows:
        return r[:, self.edges[:, 0]] - r[:, self.edges[:, 1]]

    def transpose(self, flow: Rows, regions: int) -> Array:
        total = jnp.zeros((len(flow), regions))
        return total.at[:, self.edges[:, 0]].add(flow).at[:, self.edges[:, 1]].add(-flow)

    def penalty(self, r: Rows) -> Array:
        return (self.weights * jnp.abs(self.difference(r))).sum()

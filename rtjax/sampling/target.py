"""A density proportional to exp(-f(x) - g(Cx)) on a constrained set."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from rtjax.numerics.prox import soft_threshold
from rtjax.sampling.operators import Basis, Identity, Matrix, Operator


class Penalty(NamedTuple):
    """A convex g. PGdec needs it to be a sum over the entries of y, and may pass one step an entry.

    Attributes:
        value: ``g(y)``, for a y shaped (term,).
        prox: ``prox(y, step)`` minimises ``step g(u) + |u - y|² / 2`` over u.
    """

    value: Callable[[Array], Array]
    prox: Callable[[Array, Any], Array]


def l1(weight: Any) -> Penalty:
    """``g(y) = Σ weight |y|``, with one weight or one an entry.

    Args:
        weight: A number, or an array shaped (term,).
    """
    return Penalty(lambda y: jnp.sum(weight * jnp.abs(y)), lambda y, step: soft_threshold(y, step * weight))


class Target:
    """A density proportional to exp(-f(x) - g(Cx)), for an x shaped (variable,).

    Args:
        smooth: f, as a JAX function. It may return anything outside the support.
        penalty: g. By default 0.
        operator: The matrix C, shaped (term, variable). By default the identity.
        support: ``support(x)`` is true where the density is positive. By default it is everywhere.
    """

    def __init__(
        self,
        smooth: Callable[[Array], Array],
        *,
        penalty: Penalty | None = None,
        operator: Any = None,
        support: Callable[[Array], Array] | None = None,
    ) -> None:
        self.smooth, self.support = smooth, support
        self.penalty = l1(0.0) if penalty is None else penalty
        self.operator: Operator = (
            Identity() if operator is None else operator if hasattr(operator, "basis") else Matrix(operator)
        )

    def logdensity(self, x: Array) -> Array:
        """Up to a constant; -inf outside the support.

        Args:
            x: A position, shaped (variable,).
        """
        return self.finish(x, self.smooth(x))

    def finish(self, x: Array, smooth: Array) -> Array:
        """The log-density, given ``f(x)``."""
        value = -smooth - self.penalty.value(self.operator.apply(x))
        inside = jnp.isfinite(value) if self.support is None else jnp.isfinite(value) & jnp.all(self.support(x))
        return jnp.where(inside, value, -jnp.inf)

    def in_coordinates(self, basis: Basis) -> "Target":
        """The same law for ``u = C̄x``, where g acts directly on all but the added coordinates."""
        free, (value, prox), support = basis.free, self.penalty, self.support

        def partial_prox(u: Array, step: Any) -> Array:
            return jnp.concatenate([u[:free], prox(u[free:], step[free:] if jnp.ndim(step) else step)])

        return Target(
            lambda u: self.smooth(basis.to_position(u)),
            penalty=Penalty(lambda u: value(u[free:]), partial_prox),
            support=None if support is None else lambda u: support(basis.to_position(u)),
        )

"""A density proportional to exp(-f(x) - g(Cx)) on a constrained set."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from rtjax.errors import InputError
from rtjax.numerics.prox import soft_threshold
from rtjax.numerics.trees import Node, as_tree
from rtjax.sampling.operators import Basis, as_operator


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
    weight = weight if isinstance(weight, Array) else np.asarray(weight, float)
    return Penalty(Partial(_weighted_norm, weight), Partial(_shrunk, weight))


def _weighted_norm(weight: Any, y: Array) -> Array:
    return jnp.sum(weight * jnp.abs(y))


def _shrunk(weight: Any, y: Array, step: Any) -> Array:
    return soft_threshold(y, step * weight)


class Target(Node):
    """A density proportional to exp(-f(x) - g(Cx)), for an x shaped (variable,).

    It is a pytree. Its leaves are the weights of `l1`, the matrix, and the arguments of any function that is given as a
    ``jax.tree_util.Partial``. Targets with the same functions and shapes can be stacked.

    Args:
        smooth: f, as a JAX function. It may return anything outside the support.
        penalty: g. By default 0.
        operator: C, as a dense or sparse matrix shaped (term, variable), or as a linear JAX function. By default the
            identity.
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
        self.smooth: Any = as_tree(smooth)
        self.support: Any = as_tree(support)
        self.penalty = l1(0.0) if penalty is None else Penalty(as_tree(penalty.value), as_tree(penalty.prox))
        self.operator = as_operator(operator)

    @property
    def second_block(self) -> int:
        """How many last entries of Cx have a step size of their own under pgdual-joint."""
        return 0

    def gibbs_kernel(self) -> Any:
        """A `Kernel` that draws from its conditionals."""
        raise InputError(
            "gibbs draws from the conditionals of the papers' posterior, which this target does not have. "
            "Use hmc, or rtjax.posterior_target with one of the papers' models."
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

"""Where each sampler centres its Gaussian proposal (Abry, Fort, Pascal and Pustelnik, 2023).

A drift maps the point, the gradient of f there, the step size and a uniform ``choice`` to a mean.
A dual sampler is one of these applied in the coordinates ``C̄x``.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rtjax.sampling.target import Target

Drift = Callable[[Target, Array, Array, Array, Array], Array]


def stay(target: Target, x: Array, gradient: Array, step_size: Array, choice: Array) -> Array:
    """The mean of a random walk's proposal."""
    return x


def langevin(target: Target, x: Array, gradient: Array, step_size: Array, choice: Array) -> Array:
    """The mean of MALA's proposal, with a subgradient of the penalty."""
    subgradient = target.operator.transpose(jax.grad(target.penalty.value)(target.operator.apply(x)), x)
    return x - step_size * (gradient + subgradient)


def moreau(target: Target, x: Array, gradient: Array, step_size: Array, choice: Array) -> Array:
    """A gradient step on f plus the Moreau envelope of g, whose parameter is the step size."""
    image = target.operator.apply(x)
    return x - step_size * gradient - target.operator.transpose(image - target.penalty.prox(image, step_size), x)


def proximal_gradient(
    target: Target, x: Array, gradient: Array, step_size: Array, choice: Array, groups: Any = None
) -> Array:
    """A gradient step on f, then the exact prox of one random group of rows that do not overlap."""
    moved = x - step_size * gradient
    group, squared_norm = groups or target.operator.groups()
    image = target.operator.apply(moved)
    shrinkage = (target.penalty.prox(image, step_size * squared_norm) - image) / squared_norm
    chosen = group == jnp.floor(choice * (group.max() + 1))
    return moved + target.operator.transpose(jnp.where(chosen, shrinkage, 0) if group.ndim else shrinkage, x)


class Method(NamedTuple):
    """A published sampler: its proposal's mean, and whether that moves in the dual coordinates."""

    drift: Drift
    dual: bool


METHODS = {
    "rw": Method(stay, dual=False),
    "rwdual": Method(stay, dual=True),
    "mala": Method(langevin, dual=False),
    "moreau": Method(moreau, dual=False),
    "mdual": Method(moreau, dual=True),
    "pgdec": Method(proximal_gradient, dual=False),
    "pgdual": Method(proximal_gradient, dual=True),
}

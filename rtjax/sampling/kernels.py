"""Pure ``init`` and ``step`` functions for each published sampler."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rtjax.errors import InputError, suggest
from rtjax.sampling.drifts import METHODS
from rtjax.sampling.metropolis import Info, Noise, State, transition
from rtjax.sampling.operators import AUGMENTATIONS, Basis, Identity, Operator
from rtjax.sampling.target import Target


class Kernel(NamedTuple):
    """A sampler as two pure functions.

    Attributes:
        init: ``init(position) -> state``, from a position shaped (variable,).
        step: ``step(key, state, step_size) -> (state, info)``.
    """

    init: Callable[[Array], State]
    step: Callable[[Array, State, Array], tuple[State, Info]]


def basis_for(name: str, operator: Operator, augmentation: str) -> Basis:
    """The coordinates in which the named sampler proposes."""
    if name not in METHODS:
        raise InputError(f"There is no sampler {name!r}. {suggest(name, METHODS)}")
    if augmentation not in AUGMENTATIONS:
        raise InputError(f"There is no augmentation {augmentation!r}. {suggest(augmentation, AUGMENTATIONS)}")
    return (operator if METHODS[name].dual else Identity()).basis(augmentation)


def kernel(name: str, target: Target, *, augmentation: str = "ortho") -> Kernel:
    """One of the published samplers, for a density of your own.

    Args:
        name: rw, rwdual, mala, moreau, mdual, pgdec or pgdual.
        target: The density.
        augmentation: How the dual samplers make the operator invertible: ``"ortho"`` or ``"invert"``.
    """
    basis = basis_for(name, target.operator, augmentation)
    moving = target.in_coordinates(basis) if METHODS[name].dual else target

    def evaluate(coordinates: Array) -> State:
        smooth, gradient = jax.value_and_grad(moving.smooth)(coordinates)
        return State(basis.to_position(coordinates), coordinates, moving.finish(coordinates, smooth), gradient)

    def init(position: Array) -> State:
        return evaluate(basis.to_coordinates(jnp.asarray(position, float)))

    def step(key: Array, state: State, step_size: Array) -> tuple[State, Info]:
        normal_key, uniform_key = jax.random.split(key)
        slack, choice = jax.random.uniform(uniform_key, (2,))
        noise = Noise(jax.random.normal(normal_key, state.coordinates.shape), -jnp.log1p(-slack), choice)
        return transition(moving, METHODS[name].drift, evaluate, noise, state, jnp.asarray(step_size))

    return Kernel(init, step)

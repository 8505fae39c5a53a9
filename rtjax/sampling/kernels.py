"""Pure ``init`` and ``step`` functions for each sampler."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtjax.errors import InputError, suggest
from rtjax.sampling import adaptation, hmc
from rtjax.sampling.drifts import METHODS, proximal_gradient
from rtjax.sampling.metropolis import Info, Noise, State, transition
from rtjax.sampling.operators import AUGMENTATIONS, Basis, Identity, LinearFunction, Operator
from rtjax.sampling.target import Target


class Kernel(NamedTuple):
    """A sampler as two pure functions.

    Attributes:
        init: ``init(position) -> state``, from a position shaped (variable,). It has a ``position`` and ``logdensity``.
        step: ``step(key, state, step_size) -> (state, info)``. The info has an ``acceptance_rate`` and ``is_accepted``.
    """

    init: Callable[[Array], Any]
    step: Callable[[Array, Any, Array], tuple[Any, Any]]


class Adapting(Kernel):
    """A kernel that learns more than its step size in burn-in. It still unpacks as ``init, step``.

    Attributes:
        tune: ``tune(state, step_size, info, index, burn_in, acceptance) -> (state, step_size)``, after each step.
        acceptance: The share of accepted proposals that suits it.
    """

    tune: Callable[..., tuple[Any, Array]]
    acceptance: float

    @classmethod
    def of(cls, init: Any, step: Any, tune: Any, acceptance: float = adaptation.TARGET_ACCEPTANCE) -> "Adapting":
        made = cls(init, step)
        made.tune, made.acceptance = tune, acceptance
        return made


class TwoSizes(NamedTuple):
    """A chain of pgdual-joint between two steps."""

    position: Array
    logdensity: Array
    inner: State
    ratios: Array  # of each block's step size to the first's
    moving: Array  # whether each block does


def basis_for(name: str, operator: Operator, augmentation: str) -> Basis:
    """The coordinates in which the named sampler proposes."""
    return (operator if METHODS[name].dual else Identity()).basis(augmentation)


def _published(name: str, target: Target, augmentation: str) -> Kernel:
    drift, is_dual = METHODS[name]
    if isinstance(target.operator, LinearFunction) and (is_dual or drift is proximal_gradient):

        def sized(like: Array) -> Kernel:  # only a position tells the matrix's size
            return _published(name, target.replace(operator=target.operator.explicit(like)), augmentation)

        return Kernel(
            lambda x: sized(jnp.asarray(x, float)).init(x), lambda key, x, size: sized(x.position).step(key, x, size)
        )
    basis = basis_for(name, target.operator, augmentation)
    moving = target.in_coordinates(basis) if is_dual else target
    if drift is proximal_gradient:
        drift = partial(proximal_gradient, groups=moving.operator.groups())

    def evaluate(coordinates: Array) -> State:
        smooth, gradient = jax.value_and_grad(moving.smooth)(coordinates)
        return State(basis.to_position(coordinates), coordinates, moving.finish(coordinates, smooth), gradient)

    def init(position: Array) -> State:
        return evaluate(basis.to_coordinates(jnp.asarray(position, float)))

    def step(key: Array, state: State, step_size: Array) -> tuple[State, Info]:
        normal_key, uniform_key = jax.random.split(key)
        slack, choice = jax.random.uniform(uniform_key, (2,))
        noise = Noise(jax.random.normal(normal_key, state.coordinates.shape), -jnp.log1p(-slack), choice)
        return transition(moving, drift, evaluate, noise, state, jnp.asarray(step_size))

    return Kernel(init, step)


def _joint(target: Target, augmentation: str) -> Kernel:
    """PGdual with a step size for each of two blocks. They take turns at first, so that each can be tuned."""
    inner = _published("pgdual", target, augmentation)

    def init(position: Array) -> TwoSizes:
        state = inner.init(position)
        return TwoSizes(state.position, state.logdensity, state, jnp.ones(2, state.position.dtype), jnp.ones(2, bool))

    def step(key: Array, state: TwoSizes, step_size: Array) -> tuple[TwoSizes, Info]:
        block = 1 * (np.arange(len(state.position))[::-1] < target.second_block)
        moved, info = inner.step(key, state.inner, (step_size * state.ratios * state.moving)[block])
        return state._replace(position=moved.position, logdensity=moved.logdensity, inner=moved), info

    def tune(state: TwoSizes, size: Array, info: Info, index: Array, burn_in: int, acceptance: float) -> Any:
        gain = adaptation.gain(index, burn_in) * state.moving
        sizes = adaptation.adapt(size * state.ratios, info.acceptance_rate, gain, acceptance).astype(size.dtype)
        moving = (2 * (index + 1) >= burn_in) | (jnp.arange(2) == index % 2)
        return state._replace(ratios=sizes / sizes[0], moving=moving), sizes[0]

    return Adapting.of(init, step, tune) if target.second_block else inner


def _hamiltonian(target: Target, augmentation: str) -> Kernel:
    density = jax.value_and_grad(target.logdensity)
    return Adapting.of(partial(hmc.init, density), partial(hmc.step, density), hmc.tune, hmc.ACCEPTANCE)


KERNELS: dict[str, Callable[[Target, str], Kernel]] = {name: partial(_published, name) for name in METHODS}
KERNELS |= {"pgdual-joint": _joint, "hmc": _hamiltonian, "gibbs": lambda target, _: target.gibbs_kernel()}


def kernel(name: str, target: Target, *, augmentation: str = "ortho") -> Kernel:
    """A sampler of this density, for `run_chain` or for a loop of your own.

    Args:
        name: rw, rwdual, mala, moreau, mdual, pgdec, pgdual, pgdual-joint, hmc, or for the papers' posterior gibbs.
        target: The density.
        augmentation: How the dual samplers make the operator invertible: ``"ortho"`` or ``"invert"``.
    """
    if name not in KERNELS:
        raise InputError(f"There is no sampler {name!r}. {suggest(name, KERNELS)}")
    if augmentation not in AUGMENTATIONS:
        raise InputError(f"There is no augmentation {augmentation!r}. {suggest(augmentation, AUGMENTATIONS)}")
    if not isinstance(target, Target):
        raise InputError("A kernel needs a Target. For a log-density, write Target(lambda x: -logdensity(x)).")
    return KERNELS[name](target, augmentation)

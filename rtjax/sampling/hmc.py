"""Hamiltonian Monte Carlo for any density, with a metric, a step size and a path length that adapt in burn-in.

The metric makes the draws and their gradients equally spread, which is exact for a normal law from very few draws
(Seyboldt, Carlson and Carpenter's nutpie). The leaps rotate, as in `hamiltonian`. A position is (variable,), or
(chain, variable) for chains that learn together. Those share each path's length, so none waits for another.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtjax.sampling.hamiltonian import CAREFUL_PATHS, CAREFUL_STEPS, DURATION, USUAL_STEPS, kick_and_drift

ACCEPTANCE = 0.8
DENSE_UP_TO = 600  # variables; beyond, the metric has no correlations
MOST_LEAPS = 512
FRESH_STEP, LARGEST_STEP = 0.25, 1.6  # a new metric begins with the first, at least
LAST_REFIT = 0.8  # of the burn-in, which leaves the rest to the step size
LARGEST_RESCALING = 1e3  # of a variable in one refit
DIVERGED = 1000.0  # in energy

ValueAndGradient = Callable[[Array], tuple[Array, Array]]


class Window(NamedTuple):
    """Sums over the draws since the last refit, in the metric's coordinates. Pairs are of the draw and its gradient."""

    begun: Array  # the step
    first_gradient: Array  # from which the others are measured, so that no digits are lost
    moved: Array  # since then
    sums: Array  # (2, *position), chain by chain
    products: Array  # (2, *root), of all chains
    time: Array  # along the paths, while they were inside the support
    exits: Array  # from that

    @classmethod
    def empty(cls, begun: Array | int, gradient: Array, root: Array) -> "Window":
        zero, pair = jnp.zeros((), root.dtype), jnp.zeros((2, *gradient.shape), root.dtype)
        return cls(zero + begun, gradient, pair[0], pair, jnp.zeros((2, *root.shape), root.dtype), zero, zero)


class HmcState(NamedTuple):
    """Chains between two paths."""

    position: Array
    logdensity: Array
    gradient: Array
    root: Array  # (variable, coordinate) of the metric, or its diagonal
    length: Array  # of a path, over the usual
    most_leaps: Array
    window: Window


class HmcInfo(NamedTuple):
    """What became of one path."""

    acceptance_rate: Array
    is_accepted: Array
    energy: Array  # where the chain now is
    is_divergent: Array
    leaps: Array
    accuracy: Array  # the acceptance rate, but for the edge of the support, which no shorter leaps would avoid
    moved: Array  # in the metric's coordinates
    time: Array  # inside the support
    exit: Array


def _to_position(root: Array, u: Array) -> Array:
    return u * root if root.ndim == 1 else u @ root.T


def _to_coordinates(root: Array, gradient: Array) -> Array:
    return gradient * root if root.ndim == 1 else gradient @ root


def init(value_and_gradient: ValueAndGradient, position: Array) -> HmcState:
    """With the identity as the metric."""
    position = jnp.asarray(position, float)
    size, one = position.shape[-1], jnp.ones((), position.dtype)
    root = jnp.eye(size, dtype=one.dtype) if size <= DENSE_UP_TO else jnp.ones(size, one.dtype)
    logdensity, gradient = value_and_gradient(position)
    return HmcState(
        position, logdensity.astype(one.dtype), gradient, root, one, 8 * one, Window.empty(0, gradient, root)
    )


def step(value_and_gradient: ValueAndGradient, key: Array, state: HmcState, size: Array) -> tuple[HmcState, HmcInfo]:
    """One path, with leaps of about this ``size`` in the metric's sds."""
    dtype, keys, root = state.position.dtype, jax.random.split(key, 3), state.root
    is_careful, share, duration = jax.random.uniform(keys[0], (3,), dtype)
    low, high = (jnp.where(is_careful < CAREFUL_PATHS, *ends) for ends in zip(CAREFUL_STEPS, USUAL_STEPS, strict=True))
    duration = state.length * (DURATION[0] + (DURATION[1] - DURATION[0]) * duration)
    size = size * low * (high / low) ** share
    leaps = jnp.clip(jnp.ceil(duration / size), 1, state.most_leaps)
    size = jnp.minimum(size, duration / leaps).astype(dtype)
    kick, drift = kick_and_drift(size)
    momentum = jax.random.normal(keys[1], state.position.shape, dtype)
    first = (momentum**2).sum(-1) / 2 - state.logdensity

    def leap(number: Array, carry: Any) -> Any:
        moved, momentum, force, _, _, inside, last_inside = carry
        momentum += kick * force
        moved += drift * momentum
        position = state.position + _to_position(root, moved)
        logdensity, gradient = value_and_gradient(position)
        force = _to_coordinates(root, jnp.where(jnp.isfinite(gradient), gradient, 0))
        momentum += kick * force
        energy = (momentum**2).sum(-1) / 2 - logdensity.astype(dtype)
        stays = (inside == number) & jnp.isfinite(energy)
        point = position, logdensity.astype(dtype), gradient
        return moved, momentum, force, point, energy, inside + stays, jnp.where(stays, energy, last_inside)

    force = _to_coordinates(root, jnp.where(jnp.isfinite(state.gradient), state.gradient, 0))
    start = 0 * momentum, momentum, force, state[:3], first, jnp.zeros_like(first), first
    moved, _, _, point, energy, inside, last_inside = lax.fori_loop(0, leaps.astype(int), leap, start)
    error = jnp.where(jnp.isfinite(energy), energy - first, jnp.inf)
    accepted = error < jax.random.exponential(keys[2], first.shape, dtype)
    has_left, accuracy = inside < leaps, jnp.exp(jnp.minimum(first - last_inside, 0))

    def chosen(new: Array, old: Array | float) -> Array:
        return jnp.where(accepted.reshape(accepted.shape + (1,) * (new.ndim - accepted.ndim)), new, old)

    info = HmcInfo(
        acceptance_rate=jnp.exp(jnp.minimum(-error, 0)),
        is_accepted=accepted,
        energy=chosen(energy, first),
        is_divergent=last_inside - first > DIVERGED,
        leaps=leaps,
        accuracy=accuracy * inside / (inside + has_left),
        moved=chosen(moved, 0),
        time=size * (inside + has_left),
        exit=accuracy * has_left * (inside > 0),
    )
    return HmcState._make((*map(chosen, point, state[:3]), *state[3:])), info


def _power(matrix: Array, exponent: float, least: Array | float) -> Array:
    values, vectors = jnp.linalg.eigh(matrix)
    return jnp.asarray(vectors * jnp.maximum(values, least) ** exponent @ vectors.T)


def _refitted(state: HmcState, steps: Array) -> tuple[Array, Array]:
    """The metric's root and the paths' length, from a window of so many ``steps``."""
    window, root = state.window, state.root
    sums = window.sums.reshape(2, -1, len(root))
    draws, is_dense = steps * sums.shape[1], root.ndim == 2
    spreads = (window.products - (sums.mT @ sums if is_dense else (sums**2).sum(1)) / steps) / draws
    of_draws, of_gradients = spreads.diagonal(0, 1, 2) if is_dense else spreads
    # The edge of the support holds the draws in without any gradient. So does all of a flat density.
    by_edge = jnp.where(of_gradients > 0, window.exits / draws, 1) / jnp.where(of_draws > 0, of_draws, jnp.inf)
    scale = jnp.where(of_draws > 0, of_draws / (of_gradients + by_edge), 1) ** 0.25
    scale = jnp.clip(scale, 1 / LARGEST_RESCALING, LARGEST_RESCALING)
    root, widest = root * scale, (of_draws / scale**2).max()
    if is_dense:
        both, prior = scale * scale[:, None], len(root) / draws / 4
        of_draws, of_gradients = spreads[0] / both, (spreads[1] + jnp.diag(by_edge)) * both
        # Both lean on the last metric, or directions that the window missed would be set by chance.
        prior = prior * jnp.minimum(of_draws.diagonal().mean(), 1)
        leaning = prior * jnp.eye(len(root), dtype=root.dtype)
        half, inverse_half = (_power(of_gradients + leaning, x, prior) for x in (1 / 2, -1 / 2))
        metric = inverse_half @ _power(half @ (of_draws + leaning) @ half, 1 / 2, prior**2) @ inverse_half
        stretch, shrink = (_power(metric, x, 1e-8) for x in (1 / 2, -1 / 2))
        by_chance = (1 + jnp.sqrt(len(root) / draws)) ** 2
        root, widest = root @ stretch, jnp.linalg.eigvalsh(shrink @ of_draws @ shrink)[-1] / by_chance
    length = jnp.minimum(jnp.sqrt(jnp.maximum(widest, 1)), window.time / window.exits / DURATION[1])
    is_sound = jnp.isfinite(root).all() & (length > 0)
    return jnp.where(is_sound, root, state.root), jnp.where(is_sound, length, state.length)


def tune(
    state: HmcState, size: Array, info: HmcInfo, index: Array, burn_in: Array | int, acceptance: Array | float
) -> tuple[HmcState, Array]:
    """After a path of the burn-in. The metric is refitted after windows that grow ever longer."""
    window, root = state.window, state.root
    moved, steps = window.moved + info.moved, (index + 1 - window.begun).astype(root.dtype)
    pair = jnp.stack([moved, _to_coordinates(root, state.gradient - window.first_gradient)])
    rows = pair.reshape(2, -1, len(root))
    products = window.products + (rows.mT @ rows if root.ndim == 2 else (rows**2).sum(1))
    window = window._replace(moved=moved, sums=window.sums + pair, products=products)
    window = window._replace(time=window.time + info.time.sum(), exits=window.exits + info.exit.sum())
    size = jnp.minimum(size * jnp.exp(2 * (info.accuracy.mean() - acceptance) / (1 + steps / 4) ** 0.7), LARGEST_STEP)
    state = state._replace(window=window, most_leaps=jnp.minimum(state.most_leaps + 1, MOST_LEAPS))

    def refit() -> tuple[HmcState, Array]:
        new, length = _refitted(state, steps)
        fresh = Window.empty(index + 1, state.gradient, root)
        return state._replace(root=new, length=length, window=fresh), jnp.maximum(size, FRESH_STEP)

    is_due = (steps >= 12 + window.begun / 4) & (index < LAST_REFIT * burn_in)
    tuned: tuple[HmcState, Array] = lax.cond(is_due, refit, lambda: (state, size))
    return tuned

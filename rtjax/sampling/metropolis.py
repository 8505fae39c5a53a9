"""The one Metropolis-Hastings rule behind every Gaussian proposal."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rtjax.sampling.drifts import Drift
from rtjax.sampling.target import Target


class State(NamedTuple):
    """A chain between two steps."""

    position: Array
    coordinates: Array  # what the proposal moves: the position, or C̄ times it for a dual sampler
    logdensity: Array
    gradient: Array  # of f, in the coordinates


class Info(NamedTuple):
    """What became of one proposal."""

    acceptance_rate: Array
    is_accepted: Array


class Noise(NamedTuple):
    """The randomness of one step, so that long runs can draw it in bulk."""

    normal: Array
    exponential: Array
    choice: Array


def proposal_correction(noise: Array, way_back: Array, step_size: Array) -> Array:
    """log q(new → old) - log q(old → new). Coordinates with no step do not move."""
    return jnp.sum(jnp.where(step_size > 0, noise**2 / 2 - way_back**2 * (0.25 / step_size), 0))


def transition(
    target: Target, drift: Drift, evaluate: Callable[[Array], State], noise: Noise, state: State, step_size: Array
) -> tuple[State, Info]:
    """Propose from N(drift, 2 step_size), and accept or reject. Both directions share one choice."""
    normal = noise.normal.astype(state.coordinates.dtype)
    mean = drift(target, state.coordinates, state.gradient, step_size, noise.choice)
    new = evaluate(mean + jnp.sqrt(2 * step_size) * normal)
    way_back = state.coordinates - drift(target, new.coordinates, new.gradient, step_size, noise.choice)
    log_ratio = new.logdensity - state.logdensity + proposal_correction(normal, way_back, step_size)
    log_ratio = jnp.where(jnp.isnan(log_ratio), -jnp.inf, log_ratio)
    accepted = log_ratio > -noise.exponential
    state = jax.tree.map(lambda proposed, current: jnp.where(accepted, proposed, current), new, state)
    return state, Info(jnp.exp(jnp.minimum(log_ratio, 0)), accepted)

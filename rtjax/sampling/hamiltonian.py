"""Hamiltonian Monte Carlo for chains side by side, each with a step size and a path length of its own.

All chains take their leapfrog steps together, a few at a time. A chain whose path has ended accepts or rejects
it and sets out again, so none waits for another. A path's length is drawn beforehand, whatever the position,
so the position that a chain holds at any fixed time follows the target.

A leap of size h kicks by tan(h / 2) and drifts by sin(h), where the plain leapfrog has h / 2 and h. It is as
reversible, and on a normal variable of the expected sd it is an exact rotation by h. So only the target's
departure from that normal law costs acceptance, however many variables there are.

A position is a tree of (entry, chain) arrays. Beside it there may be switches, an array of discrete values. A path
carries a proposal for them at no cost: they change, and the position jumps, either in its first leap or in its last,
by the toss of a coin. Each of those is the reverse of the other, so the path as a whole is reversible.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtjax.numerics.arrays import Rows, Tree, library_of
from rtjax.numerics.random import Stream
from rtjax.numerics.sums import total

LEAPS = 2  # leapfrog steps between two chances to end a path
DURATION = (1.2, 2.2)  # of a path, in posterior standard deviations; π/2 suits a Gaussian
MOST_LEAPS = 128
USUAL_STEPS = (0.7, 1.0)  # of the step size
CAREFUL_STEPS, CAREFUL_PATHS = (0.1, 0.5), 0.05  # these get a chain out of narrow places; and their share
TINY = 1e-6  # a variance


class Point(NamedTuple):
    """A position, with the density there."""

    position: Tree
    log_density: Rows
    gradient: Tree
    switches: Tree


class Proposal(NamedTuple):
    """A move of the switches that is reversible under some law."""

    switches: Tree
    jump: Tree  # of the position; the way back must have the opposite one
    gained: Rows  # the log of the chance of proposing it, over that of the way back


class PathState(NamedTuple):
    """The chains between two steps, each somewhere along a path of its own."""

    held: Point  # the chain's position
    moving: Point  # how far its path has come
    momentum: Tree
    threshold: Rows  # the path is accepted if its energy ends below this
    energy: Rows  # at its start
    step: Rows
    leaps_left: Rows
    acceptance_rate: Rows  # of the last path
    proposed: Tree  # the switches at its end
    jump: Tree  # of the position in its last leap, if there are proposals


def init(position: Any, switches: Any = None, has_proposals: bool = False) -> PathState:
    """The first path stands still and is accepted, which evaluates the density."""
    zeros = jax.tree.map(lambda x: library_of(x).zeros_like(x), position)
    zero = jax.tree.leaves(zeros)[0][0]
    point = Point(position, zero - np.inf, zeros, switches)
    jump = zeros if has_proposals else None
    return PathState(point, point, zeros, zero + np.inf, zero + np.inf, zero, zero, zero, switches, jump)


def measured_spread(variance: Rows, gradient_variance: Rows) -> Rows:
    """The sd that suits the leaps, from the variance of the draws and that of the gradients at them.

    For a normal variable the chance errors of the two variances cancel (Seyboldt, Carlson and Carpenter's nutpie).
    """
    return ((variance + TINY) / (gradient_variance + TINY)) ** 0.25


def kick_and_drift(size: Rows) -> tuple[Rows, Rows]:
    """The lengths of a leap's two half kicks, and of its drift."""
    kick = size / 2 * (1 + size**2 / 11)  # nearly tan(h / 2), which a CPU would take lane by lane
    return kick, 2 * kick / (1 + kick**2)


def _kinetic(momentum: Any) -> Any:
    return sum(total(x * x) for x in jax.tree.leaves(momentum)) / 2


def _where(condition: Rows, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), new, old)


def _step_share(stream: Stream) -> Array:
    is_careful = stream.uniform() < CAREFUL_PATHS
    low, high = (jnp.where(is_careful, *ends) for ends in zip(CAREFUL_STEPS, USUAL_STEPS, strict=True))
    return low * (high / low) ** stream.uniform()


def _jumped(position: Any, jump: Any, is_due: Rows) -> Any:
    return position if jump is None else jax.tree.map(lambda x, by: x + jnp.where(is_due, by, 0), position, jump)


def advance(
    stream: Stream,
    value_and_gradient: Callable[[Any, Any], tuple[Array, Any]],
    state: PathState,
    step_size: Rows,
    spread: Any,
    propose: Callable[[Any, Any], Proposal] | None = None,
) -> tuple[PathState, Rows]:
    """Take `LEAPS` steps, and say which chains ended a path that left the switches alone.

    ``spread`` is each entry's rough posterior sd. ``propose`` takes a position and its switches. Without it they stay
    as they are.
    """
    kick, drift = kick_and_drift(state.step)

    def along(start: Any, direction: Any, length: Rows) -> Any:
        return jax.tree.map(lambda x, dx, sd: x + length * sd * dx, start, direction, spread)

    def leap(number: Array, carry: tuple[Point, Any]) -> tuple[Point, Any]:
        point, momentum = carry
        momentum = along(momentum, point.gradient, kick)
        is_last = (number == LEAPS - 1) & (state.leaps_left <= LEAPS)
        position = _jumped(along(point.position, momentum, drift), state.jump, is_last)
        switches = _where(is_last, state.proposed, point.switches)
        point = Point(position, *value_and_gradient(position, switches), switches)
        return point, along(momentum, point.gradient, kick)

    moving, momentum = lax.fori_loop(0, LEAPS, leap, (state.moving, state.momentum))
    going = state._replace(moving=moving, momentum=momentum, leaps_left=state.leaps_left - LEAPS)
    ended = going.leaps_left <= 0

    energy = _kinetic(momentum) - moving.log_density
    held = _where(ended & (energy < state.threshold), moving, state.held)
    acceptance_rate = jnp.nan_to_num(jnp.exp(jnp.minimum(state.energy - energy, 0)))
    momentum = jax.tree.map(lambda x: stream.normal(len(x)).astype(x.dtype), momentum)
    energy = _kinetic(momentum) - held.log_density
    step = step_size * _step_share(stream)
    duration = DURATION[0] + (DURATION[1] - DURATION[0]) * stream.uniform()
    leaps = jnp.minimum(duration / jnp.maximum(step, step_size * USUAL_STEPS[0]) - LEAPS / 2, MOST_LEAPS)
    proposed, jump, gained = (held.switches, None, 0) if propose is None else propose(held.position, held.switches)
    at_once = stream.uniform() < 1 / 2
    first = held._replace(
        position=_jumped(held.position, jump, at_once), switches=_where(at_once, proposed, held.switches)
    )
    later_jump = jax.tree.map(lambda by: jnp.where(at_once, 0, by), jump)
    threshold = energy + stream.exponential() - gained
    fresh = PathState(held, first, momentum, threshold, energy, step, leaps, acceptance_rate, proposed, later_jump)
    changes = jax.tree.map(lambda new, old: total(jnp.abs(new - old)), state.proposed, state.held.switches)
    return _where(ended, fresh, going), ended & (sum(jax.tree.leaves(changes)) == 0)

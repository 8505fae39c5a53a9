"""Coordinates in which a posterior over time is nearly standard normal, whatever its variances are.

A linear Gaussian approximation is filtered backward in time. Each date's change is then written as its mean under the
approximation, given the time steps before it, plus its sd times a free coordinate. With the Jacobian of that, any
approximation leaves the posterior exact, and a poor one only costs time.

The state is a level, its trend, and a stock that the level feeds. Arrays are (time, *lanes), of NumPy or of JAX.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtjax.engine.compiling.program import Program
from rtjax.numerics.arrays import Rows, library_of
from rtjax.numerics.kernels.loops import scan_days


class Linear(NamedTuple):
    """One time step of a linear Gaussian model.

    A change with ``precision`` adds (1, ``momentum``, 0) times itself to the state. Then y = ``reach`` level + stock
    is seen, with log-likelihood ``pull`` y - ``weight`` y² / 2. Before the next date, the level becomes ``kept`` level
    + trend, the trend ``lasting`` trend, and the stock ``feedback`` level + ``memory`` stock + ``drift``.
    """

    kept: Rows
    lasting: Rows
    momentum: Rows
    precision: Rows
    weight: Rows
    pull: Rows
    reach: Rows
    feedback: Rows
    memory: Rows
    drift: Rows


class Conditional(NamedTuple):
    """Given the later dates, the change has mean ``offset`` less these gains times the state, and this variance."""

    offset: Rows
    on_level: Rows
    on_trend: Rows
    on_stock: Rows
    variance: Rows

    def shifted(self, normals: Rows) -> "Conditional":
        """With the change moved from its mean by so many sds."""
        return self._replace(offset=self.offset + library_of(self.variance).sqrt(self.variance) * normals)

    def change(self, level: Rows, trend: Rows, stock: Rows) -> Rows:
        """The time step's change, from the state before it."""
        return self.offset - self.on_level * level - self.on_trend * trend - self.on_stock * stock


class Message(NamedTuple):
    """What the later time steps say about a state s is exp(qᵀs - sᵀPs / 2). P is symmetric, so six entries hold it."""

    p00: Rows
    p01: Rows
    p02: Rows
    p11: Rows
    p12: Rows
    p22: Rows
    q0: Rows
    q1: Rows
    q2: Rows

    @classmethod
    def of_nothing(cls, zero: Rows) -> "Message":
        """From beyond the last time step."""
        return cls(*(zero,) * len(cls._fields))


def after_change(later: Message, timestep: Linear) -> Message:
    """From the next date's message to that on this date's state after its change, with what the date sees."""
    p00, p01, p02, p11, p12, p22, q0, q1, q2 = later
    kept, lasting, feedback, memory = timestep.kept, timestep.lasting, timestep.feedback, timestep.memory
    q0, q1, q2 = q0 - p02 * timestep.drift, q1 - p12 * timestep.drift, q2 - p22 * timestep.drift
    a0, a1, a2 = kept * p00 + feedback * p02, kept * p01 + feedback * p12, kept * p02 + feedback * p22
    return Message(
        kept * a0 + feedback * a2 + timestep.weight * timestep.reach**2,
        a0 + lasting * a1,
        memory * a2 + timestep.weight * timestep.reach,
        p00 + lasting * (2 * p01 + lasting * p11),
        memory * (p02 + lasting * p12),
        memory * memory * p22 + timestep.weight,
        kept * q0 + feedback * q2 + timestep.pull * timestep.reach,
        q0 + lasting * q1,
        memory * q2 + timestep.pull,
    )


def filter_step(later: Message, timestep: Linear) -> tuple[Message, Conditional]:
    """One step of the backward filter: the message with the date's change integrated out, and that change's law."""
    p00, p01, p02, p11, p12, p22, q0, q1, q2 = after_change(later, timestep)
    g0, g1, g2 = p00 + timestep.momentum * p01, p01 + timestep.momentum * p11, p02 + timestep.momentum * p12
    precision = timestep.precision + abs(g0 + timestep.momentum * g1)  # rounding must not make it negative
    offset, k0, k1, k2 = (x / precision for x in (q0 + timestep.momentum * q1, g0, g1, g2))
    message = Message(
        *(p00 - g0 * k0, p01 - g0 * k1, p02 - g0 * k2, p11 - g1 * k1, p12 - g1 * k2, p22 - g2 * k2),
        *(q0 - g0 * offset, q1 - g1 * offset, q2 - g2 * offset),
    )
    return message, Conditional(offset, k0, k1, k2, 1 / precision)


def filter_back(timesteps: Linear) -> Conditional:
    """The law of each time step's change, given the state before it and all that is seen from there on."""
    nothing = Message.of_nothing(jnp.zeros_like(timesteps.kept[0]))
    conditional: Conditional = scan_days(filter_step, nothing, timesteps, reverse=True)[1]
    return conditional


def _filter_with_evidence(later: Message, timestep: Linear) -> tuple[Message, tuple[Conditional, Rows]]:
    earlier, conditional = filter_step(later, timestep)
    log_ratio = library_of(conditional.variance).log(conditional.variance * timestep.precision)
    of_drift = timestep.drift * (later.q2 - later.p22 * timestep.drift / 2)
    return earlier, (conditional, of_drift + (conditional.offset**2 / conditional.variance + log_ratio) / 2)


def plain_filter(timesteps: Linear) -> tuple[Conditional, Rows]:
    """The whole backward filter, and the log of the likelihood's mean under the prior from a state of 0.

    The entries of ``timesteps`` broadcast against each other.
    """
    if isinstance(timesteps.pull, Array):
        timesteps = Linear(*(x.astype(float) for x in jnp.broadcast_arrays(*timesteps)))
        nothing = Message.of_nothing(jnp.zeros_like(timesteps.pull[0]))
        conditional, by_timestep = lax.scan(_filter_with_evidence, nothing, timesteps, reverse=True)[1]
        return conditional, by_timestep.sum(0)
    later, log_evidence, found = Message.of_nothing(np.zeros(())), np.zeros(()), []
    for timestep in map(Linear._make, reversed(list(zip(*np.broadcast_arrays(*timesteps), strict=True)))):
        later, (conditional, of_timestep) = _filter_with_evidence(later, timestep)
        log_evidence = log_evidence + of_timestep
        found.append(conditional)
    return Conditional(*np.swapaxes(found[::-1], 0, 1)), log_evidence


def trajectory_of(timesteps: Linear, conditional: Conditional) -> np.ndarray:
    """(level or y, time, *lanes) in NumPy, from a state of 0."""
    level: Rows = np.zeros(())
    trend, stock, found = level, level, []
    for entries in zip(*np.broadcast_arrays(*timesteps, *conditional), strict=True):
        timestep, change = (
            Linear(*entries[: len(timesteps)]),
            Conditional(*entries[len(timesteps) :]).change(level, trend, stock),
        )
        level, trend = level + change, trend + timestep.momentum * change
        found.append((level, timestep.reach * level + stock))
        stock = timestep.feedback * level + timestep.memory * stock + timestep.drift
        level, trend = timestep.kept * level + trend, timestep.lasting * trend
    return np.swapaxes(found, 0, 1)


@partial(Program, kept=True, in_lanes=True, small=True)
def _nearby_evidence(both: Array, reach: int) -> Array:
    """From the (off or on, term of `Linear`, time, lane) models."""
    half, count = 2 * reach + 2, both.shape[2]
    padded = jnp.concatenate([both[:, :, :1]] * half + [both] + [both[:, :, -1:]] * half, 2)
    places = np.arange(2 * half + 1)
    numbers = np.arange(count) + places[:, None] - half
    nearby = jnp.stack([padded[:, :, place : place + count] for place in places])
    is_on = (places[:, None] == 0) | (places[:, None] == half) & np.array([False, True])

    def step(carry: tuple[Message, Array], place: Any) -> tuple[tuple[Message, Array], None]:
        (off, on), is_on, inside = place
        timestep = Linear(*jnp.where(is_on[:, None, None], on[:, None], off[:, None]))
        timestep = timestep._replace(weight=inside * timestep.weight, pull=inside * timestep.pull)
        earlier, (_, of_timestep) = _filter_with_evidence(carry[0], timestep)
        return (earlier, carry[1] + of_timestep), None

    zero, inside = jnp.zeros((2, *both.shape[2:])), ((numbers >= 0) & (numbers < count))[..., None]
    (_, evidence), _ = lax.scan(step, (Message.of_nothing(zero), zero), (nearby, is_on, inside), reverse=True)
    return evidence[1] - evidence[0]


def log_bayes_factors(timesteps: Linear, on: Linear, reach: int) -> Any:
    """For each date, the evidence of the nearby dates if it alone is as in ``on``, over that if none is.

    The first of the nearby time steps is always as in ``on``, which leaves the level free there.
    """
    both: Rows
    if isinstance(timesteps.pull, Array):
        both = jnp.array(jnp.broadcast_arrays(*timesteps, *on), float)
    else:  # quicker than broadcasting
        both = np.empty((2 * len(timesteps), len(timesteps.weight)))
        for place, term in zip(both, (*timesteps, *on), strict=True):
            place[:] = term
    return _nearby_evidence(both.reshape(2, len(timesteps), -1, 1), reach=reach)[:, 0]

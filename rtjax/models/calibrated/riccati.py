"""A backward information filter for the state (level, trend, load), and its adjoint. Arrays are (day, *lanes).

What the later days say about a state s is exp(qᵀs - sᵀPs / 2). P is symmetric, so six entries hold it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rtjax.numerics.compilation import computed_once
from rtjax.numerics.kernels import single_kernel
from rtjax.numerics.lane_kernels import scan_days


class Linear(NamedTuple):
    """One day of a linear Gaussian model.

    A change with ``precision`` adds (1, ``momentum``, 0) times itself to the state. Then y = level + load
    is seen, with log-likelihood ``pull`` y - ``weight`` y² / 2. Overnight, the level becomes ``kept`` level +
    trend, the trend ``lasting`` trend, and the load ``feedback`` level + ``memory`` load + ``drift``.
    """

    kept: Any
    lasting: Any
    feedback: Any
    memory: Any
    drift: Any
    momentum: Any
    precision: Any
    weight: Any
    pull: Any


class Steering(NamedTuple):
    """Given the later days, the change has mean ``offset`` less these gains times the state, and this variance."""

    offset: Array
    on_level: Array
    on_trend: Array
    on_load: Array
    variance: Array


class Message(NamedTuple):
    p00: Array
    p01: Array
    p02: Array
    p11: Array
    p12: Array
    p22: Array
    q0: Array
    q1: Array
    q2: Array


def _through_night(later: Message, day: Linear) -> Message:
    """From the next morning's state to this evening's, with what is seen today."""
    p00, p01, p02, p11, p12, p22, q0, q1, q2 = later
    kept, lasting, feedback, memory, drift = day[:5]
    q0, q1, q2 = q0 - p02 * drift, q1 - p12 * drift, q2 - p22 * drift
    a0, a1, a2 = kept * p00 + feedback * p02, kept * p01 + feedback * p12, kept * p02 + feedback * p22
    return Message(
        kept * a0 + feedback * a2 + day.weight,
        a0 + lasting * a1,
        memory * a2 + day.weight,
        p00 + lasting * (2 * p01 + lasting * p11),
        memory * (p02 + lasting * p12),
        memory * memory * p22 + day.weight,
        kept * q0 + feedback * q2 + day.pull,
        q0 + lasting * q1,
        memory * q2 + day.pull,
    )


def _steering(evening: Message, day: Linear) -> Steering:
    p00, p01, p02, p11, p12, _, q0, q1, _ = evening
    on_level, on_trend = p00 + day.momentum * p01, p01 + day.momentum * p11
    both = day.precision + jnp.abs(on_level + day.momentum * on_trend)  # rounding must not make it negative
    offset, on_load = q0 + day.momentum * q1, p02 + day.momentum * p12
    return Steering(offset / both, on_level / both, on_trend / both, on_load / both, 1 / both)


def _before_change(evening: Message, day: Linear, steering: Steering) -> Message:
    """From the evening's state to the morning's, with the change integrated out."""
    p00, p01, p02, p11, p12, p22, q0, q1, q2 = evening
    offset, k0, k1, k2, _ = steering
    g0, g1, g2 = p00 + day.momentum * p01, p01 + day.momentum * p11, p02 + day.momentum * p12
    return Message(
        *(p00 - g0 * k0, p01 - g0 * k1, p02 - g0 * k2, p11 - g1 * k1, p12 - g1 * k2, p22 - g2 * k2),
        *(q0 - g0 * offset, q1 - g1 * offset, q2 - g2 * offset),
    )


def _step(later: Message, day: Linear) -> tuple[Message, Steering]:
    evening = _through_night(later, day)
    steering = _steering(evening, day)
    return _before_change(evening, day, steering), steering


def _nothing(days: Linear) -> Message:
    return Message(*(jnp.zeros_like(days.kept[0]),) * len(Message._fields))


@single_kernel
def _filter(days: Linear) -> tuple[Steering, Message]:
    def step(later: Message, day: Linear) -> tuple[Message, Any]:
        morning, steering = _step(later, day)
        return morning, (steering, later)

    return scan_days(step, _nothing(days), days, reverse=True)[1]


@jax.custom_vjp
def filter_back(days: Linear) -> Steering:
    return _filter(days)[0]


def _filter_and_keep(days: Linear) -> tuple[Steering, Any]:
    steering, later = _filter(days)
    return steering, (days, steering, later)


def _adjoint(kept: Any, slopes: Steering) -> tuple[Linear]:
    """Only the slopes in the messages need a scan. Those in the model's terms follow for all days at once."""
    days, steering, later = kept

    def step(by_morning: Message, inputs: Any) -> tuple[Message, Any]:
        day, (offset, k0, k1, k2, variance), slope = inputs
        m00, m01, m02, m11, m12, m22, n0, n1, n2 = by_morning
        # The slopes in G = Pg, in gᵀq and in the total precision, which are all that the change reads.
        by_pull = slope.offset * variance - (n0 * k0 + n1 * k1 + n2 * k2)
        r0, r1, r2 = (
            2 * m00 * k0 + m01 * k1 + m02 * k2,
            m01 * k0 + 2 * m11 * k1 + m12 * k2,
            m02 * k0 + m12 * k1 + 2 * m22 * k2,
        )
        direct = slope.on_level * k0 + slope.on_trend * k1 + slope.on_load * k2 + slope.variance * variance
        by_total = (r0 * k0 + r1 * k1 + r2 * k2) / 2 - by_pull * offset - direct * variance
        g0 = slope.on_level * variance - r0 - n0 * offset + by_total
        g1 = slope.on_trend * variance - r1 - n1 * offset + by_total * day.momentum
        g2 = slope.on_load * variance - r2 - n2 * offset
        by_evening = Message(
            *(m00 + g0, m01 + g0 * day.momentum + g1, m02 + g2, m11 + g1 * day.momentum, m12 + g2 * day.momentum, m22),
            *(n0 + by_pull, n1 + by_pull * day.momentum, n2),
        )
        (by_later,) = jax.vjp(lambda message: _through_night(message, day), by_evening)[1](by_evening)
        return by_later, (by_evening, by_total, by_pull, g0, g1, g2)

    by_evening, by_total, by_pull, g0, g1, g2 = single_kernel(lambda xs: scan_days(step, _nothing(xs[0]), xs)[1])(
        (days, steering, slopes)
    )
    evening, to_days = jax.vjp(lambda days: _through_night(later, days), days)
    by_momentum = g0 * evening.p01 + g1 * evening.p11 + g2 * evening.p12 + by_pull * evening.q1
    by_momentum += by_total * steering.on_trend / steering.variance
    return (computed_once(to_days(by_evening)[0]._replace(momentum=by_momentum, precision=by_total)),)


filter_back.defvjp(_filter_and_keep, _adjoint)

"""The parts of a mixture, weighed against each other."""

import operator
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from rtjax.numerics.arrays import Rows
from rtjax.numerics.compilation import computed_once


@jax.custom_jvp
def log_sum_and_shares(log_parts: tuple[Rows, ...]) -> tuple[Array, tuple[Array, ...]]:
    """The logarithm of the parts' sum, and each one's share of it."""
    largest = reduce(jnp.maximum, log_parts)
    parts = [jnp.exp(x - largest) for x in log_parts]
    whole = reduce(operator.add, parts)
    return jnp.log(whole) + largest, tuple(x / whole for x in parts)


@log_sum_and_shares.defjvp
def _derivative(primals: Any, tangents: Any) -> Any:
    """From the shares alone. With JAX's own, XLA computes each part anew for every use."""
    log_sum, shares = log_sum_and_shares(computed_once(primals[0]))
    of_sum = reduce(operator.add, map(operator.mul, shares, tangents[0]))
    return (log_sum, shares), (of_sum, tuple(x * (dx - of_sum) for x, dx in zip(shares, tangents[0], strict=True)))

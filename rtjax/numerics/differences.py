"""Second differences along the first axis, padded so that every array has one row a day."""

from jax import Array, lax

from rtjax.numerics.arrays import Rows


def shift(x: Array, days: int) -> Array:
    """Move rows ``days`` later (earlier if negative) and fill with zeros."""
    return lax.pad(x, x.dtype.type(0), [(days, -days, 0)] + [(0, 0, 0)] * (x.ndim - 1))


def second_difference(x: Rows) -> Array:
    """Row t is ``x[t] - 2 x[t+1] + x[t+2]``; the last two rows are zero."""
    return lax.pad(x[:-2] - 2 * x[1:-1] + x[2:], x.dtype.type(0), [(0, 2, 0)] + [(0, 0, 0)] * (x.ndim - 1))


def second_difference_transpose(y: Array) -> Array:
    """The adjoint, for a ``y`` whose last two rows are zero."""
    return y - 2 * shift(y, 1) + shift(y, 2)

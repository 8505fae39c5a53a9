"""How far the rest of a posterior moves with a switch, as the chains' draws show it.

A step leaves less for the other changes to explain. A proposal therefore moves the position along, or else each side
would look unlikely from the other. A span is the time steps within ``reach`` of one, and holds at most one switch.
"""

import operator
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtjax.numerics.arrays import Rows, library_of
from rtjax.numerics.hints import computed_once
from rtjax.numerics.linear import combine
from rtjax.numerics.packing import Packed, overwritten

MOST_GROUPS = 72  # of spans; in a longer window they take turns, which keeps the cost linear
NO_OFFSET_WORTH = 10  # in draws, against those of the tally
NOISE_OFFSET = 0.2  # in sds; an offset of this size counts for half


def _groups(switches: Rows, reach: int) -> Rows:
    """How many are on in each group."""
    span, lanes = 2 * reach + 1, switches.shape[1:]
    groups = min(-(-len(switches) // span), MOST_GROUPS)
    padded = library_of(switches).pad(switches, [(0, -len(switches) % (groups * span))] + [(0, 0)] * len(lanes))
    by_turn = padded.reshape(-1, groups, span, *lanes)
    in_spans = reduce(operator.add, (by_turn[:, :, timestep] for timestep in range(span)))
    return reduce(operator.add, in_spans)


def _around(by_timestep: Rows, reach: int) -> list[Rows]:
    """For each place in a span, what stands there around each time step."""
    padded = computed_once(
        library_of(by_timestep).pad(by_timestep, [(reach, reach)] + [(0, 0)] * (by_timestep.ndim - 1))
    )
    return [padded[place : place + len(by_timestep)] for place in range(2 * reach + 1)]


def _apart(position: Packed, timesteps: int) -> tuple[Rows, Rows]:
    """Its (part, time) entries that belong to a time step, and all the others."""
    library, parts = library_of(position.values), jax.tree.leaves(position.unpacked())
    of_rows, others = [x for x in parts if len(x) == timesteps], [x for x in parts if len(x) != timesteps]
    return library.stack(of_rows), library.concatenate([position.values[:0], *others])


def _together(of_rows: Array, others: Array, like: Packed) -> Packed:
    """The inverse of `_apart`."""
    sizes, timesteps = [size for (size,) in like.shapes], of_rows.shape[1]
    ends = np.cumsum([size for size in sizes if size != timesteps], dtype=int)
    by_timestep, rest = iter(of_rows), iter(jnp.split(others, ends))
    return like.holding(overwritten(like.values, [next(by_timestep if size == timesteps else rest) for size in sizes]))


class Tally(NamedTuple):
    """Each chain's sums over its draws, for regressions of the density's centre on the switches."""

    on: Rows  # by time step
    squares: Rows  # (regressor, regressor), of the groups and a constant
    products: Rows  # (regressor, entry), with the entries that belong to no time step
    of_rows: Rows  # (part, time)
    nearby: Rows  # (place in the span, part, time), over the draws with a switch at that place around the time step

    @classmethod
    def of_nothing(cls, position: Packed, switches: Rows, reach: int) -> "Tally":
        """Before the first draw."""
        (of_rows, others), regressors = _apart(position, len(switches)), len(_groups(switches, reach)) + 1
        shapes = (regressors, regressors, *switches.shape[1:]), (regressors, *others.shape), of_rows.shape
        return cls(0 * switches, *map(np.zeros, (*shapes, (2 * reach + 1, *of_rows.shape))))

    def plus(self, centre: Packed, switches: Array, reach: int) -> "Tally":
        """With one more draw."""
        regressors = computed_once(jnp.concatenate([_groups(switches, reach), jnp.ones_like(switches[:1])]))[:, None]
        of_rows, others = computed_once(_apart(centre, len(switches)))
        return Tally(
            on=self.on + switches,
            squares=self.squares + regressors * regressors[:, 0],
            products=self.products + regressors * others,
            of_rows=self.of_rows + of_rows,
            nearby=self.nearby + jnp.stack(_around(switches, reach))[:, None] * of_rows,
        )

    @property
    def draws(self) -> Rows:
        """How many it holds."""
        return self.squares[-1, -1]


class Offsets(NamedTuple):
    """Of the entries that belong to a time step, only those around a switch move, and each day's switch in its own way.

    A step on one day makes outliers of other reports than a step on the next. Offsets for dates far away would be
    chance alone, and in a long window there are enough of those to hold a switch fast.
    """

    nearby: Rows  # (place in the span, part, time)
    others: Rows  # (group, entry)

    @classmethod
    def learned(cls, tally: Tally, spread: Packed, reach: int) -> "Offsets":
        """From the sum of one region's tallies."""
        library, groups = library_of(tally.on), len(tally.squares) - 1
        times = library.array(_around(tally.on, reach))[:, None]
        # The centre without a switch nearby. Where there always is one, the mean of all draws stands in.
        without = tally.of_rows * (1 + NO_OFFSET_WORTH / library.maximum(tally.draws, 1)) - tally.nearby.sum(0)
        without /= library.maximum(tally.draws - times.sum(0), 0) + NO_OFFSET_WORTH
        nearby = (tally.nearby - times * without) / (times + NO_OFFSET_WORTH)
        others = library.linalg.inv(tally.squares + np.diag([NO_OFFSET_WORTH] * groups + [1]))[:groups] @ tally.products
        noises = ((NOISE_OFFSET * x[..., 0]) ** 2 for x in _apart(spread, len(tally.on)))
        return cls(*(x * x**2 / (x**2 + noise) for x, noise in zip((nearby, others), noises, strict=True)))

    def jump(self, change: Array, position: Packed, reach: int) -> Packed:
        """Of the position, when the switches change by this much. The way back has the opposite one."""
        of_rows = reduce(operator.add, map(operator.mul, _around(change, reach), self.nearby))
        others = combine(computed_once(_groups(change, reach)), self.others)
        return _together(computed_once(of_rows), others, position)

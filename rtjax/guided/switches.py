"""Rare events among the rows, which are on or off and keep some way apart: how the chains turn them on and off.

All that is learned here only shapes the proposals. A path that carries one is accepted by the true density, so the
chains keep their law however poor it is.
"""

import operator
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtjax.numerics.arrays import Rows, library_of
from rtjax.numerics.compilation import computed_once
from rtjax.numerics.filters import running_mean
from rtjax.numerics.linear import combine
from rtjax.numerics.packing import Packed, overwritten
from rtjax.numerics.random import Stream
from rtjax.numerics.sums import running_total, total
from rtjax.sampling.hamiltonian import Proposal

TOGGLE_RATE = 0.7  # a state is proposed by this share of the paths, times its chance
LEAST_CHANCE_OFF = 0.1  # so that a switch which looks certain is still put to the test
MOST_PROPOSALS = 0.6  # of the paths, so that poor odds cannot keep a chain from moving at all
WITHOUT_JUMP = 0.3  # of the proposals; else a wrong offset could hold a switch fast, and so never be put right
MOST_GROUPS = 72  # of spans; in a longer window they take turns, which keeps the cost linear
ODDS_WORTH, NO_OFFSET_WORTH = 400, 10  # in draws, against those of the tally
NOISE_OFFSET = 0.2  # in sds; an offset of this size counts for half


def _groups(switches: Rows, reach: int) -> Rows:
    """How many are on in each group."""
    span, lanes = 2 * reach + 1, switches.shape[1:]
    groups = min(-(-len(switches) // span), MOST_GROUPS)
    padded = library_of(switches).pad(switches, [(0, -len(switches) % (groups * span))] + [(0, 0)] * len(lanes))
    by_turn = padded.reshape(-1, groups, span, *lanes)
    in_spans = reduce(operator.add, (by_turn[:, :, row] for row in range(span)))
    return reduce(operator.add, in_spans)


def _around(by_row: Rows, reach: int) -> list[Rows]:
    """For each place in a span, what stands there around each row."""
    padded = computed_once(library_of(by_row).pad(by_row, [(reach, reach)] + [(0, 0)] * (by_row.ndim - 1)))
    return [padded[place : place + len(by_row)] for place in range(2 * reach + 1)]


def _apart(position: Packed, rows: int) -> tuple[Rows, Rows]:
    """Its (part, row) entries that belong to a row, and all the others."""
    library, parts = library_of(position.values), jax.tree.leaves(position.unpacked())
    of_rows, others = [x for x in parts if len(x) == rows], [x for x in parts if len(x) != rows]
    return library.stack(of_rows), library.concatenate([position.values[:0], *others])


def _together(of_rows: Array, others: Array, like: Packed) -> Packed:
    """The inverse of `_apart`."""
    sizes, rows = [size for (size,) in like.shapes], of_rows.shape[1]
    by_row, rest = (
        iter(of_rows),
        iter(jnp.split(others, np.cumsum([size for size in sizes if size != rows], dtype=int))),
    )
    return like.holding(overwritten(like.values, [next(by_row if size == rows else rest) for size in sizes]))


def _without_noise(offsets: Rows, spread: Rows) -> Rows:
    return offsets * offsets**2 / (offsets**2 + (NOISE_OFFSET * spread) ** 2)


class Tally(NamedTuple):
    """Each chain's sums over its draws, for regressions of the density's centre on the switches."""

    on: Rows  # by row
    squares: Rows  # (regressor, regressor), of the groups and a constant
    products: Rows  # (regressor, entry), with the entries that belong to no row
    of_rows: Rows  # (part, row)
    nearby: Rows  # (place in the span, part, row), over the draws with a switch at that place around the row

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

    def offsets(self, reach: int) -> tuple[Rows, Rows]:
        """How far a switch moves the entries that belong to a row, and the others. The chains are summed already."""
        library, draws, groups = library_of(self.on), self.squares[-1, -1], len(self.squares) - 1
        times = library.array(_around(self.on, reach))[:, None]
        # The centre without a switch nearby. Where there always is one, the mean of all draws stands in.
        without = self.of_rows * (1 + NO_OFFSET_WORTH / library.maximum(draws, 1)) - self.nearby.sum(0)
        without /= library.maximum(draws - times.sum(0), 0) + NO_OFFSET_WORTH
        inverse = library.linalg.inv(self.squares + np.diag([NO_OFFSET_WORTH] * groups + [1]))
        return (self.nearby - times * without) / (times + NO_OFFSET_WORTH), inverse[:groups] @ self.products


class Switching(NamedTuple):
    """A span is the rows within ``reach`` of one, and holds at most one switch.

    With a switch, the rest of the posterior moves: a step leaves less for the other changes to explain. A proposal
    moves the position along by the offsets, or else each side would look unlikely from the other. Of the entries that
    belong to a row, only those around the switch move: a step on one day makes outliers of other reports than a step
    on the next. Offsets for rows far away would be chance alone, and so many of them would hold every switch fast.
    """

    on_rate: Rows  # by row, the share of the paths that propose to turn its switch on
    off_rate: Rows  # or off, once it is on
    nearby_offsets: Rows  # (place in the span, part, row)
    other_offsets: Rows  # (group, entry)

    @classmethod
    def learned(cls, log_odds: Rows, tally: Tally, spread: Packed, reach: int) -> "Switching":
        """From rough odds and one region's chains. Both are blurred, as both miss some rows."""
        tally, span = Tally(*(x @ np.ones(x.shape[-1]) for x in tally)), 2 * reach + 1
        library, draws = library_of(tally.on), tally.squares[-1, -1]
        odds = library.exp(library.minimum(log_odds.astype(float), 600))
        chance = (ODDS_WORTH * odds / (1 + span * running_mean(odds, span)) + tally.on) / (ODDS_WORTH + draws)
        chance_off = library.maximum(1 - span * running_mean(chance, span), LEAST_CHANCE_OFF)
        chance = library.maximum(chance, running_mean(chance, reach) / 3) + np.finfo(np.float32).tiny
        offsets = map(_without_noise, tally.offsets(reach), (x[..., 0] for x in _apart(spread, len(log_odds))))
        # No oftener than its chance: a path whose proposal is rejected is lost for all else too.
        return cls(TOGGLE_RATE * chance, TOGGLE_RATE * chance_off, *offsets)

    def _jump(self, change: Array, position: Packed, reach: int) -> Packed:
        """Of the position, when the switches change by this much. The way back has the opposite one."""
        of_rows = reduce(operator.add, map(operator.mul, _around(change, reach), self.nearby_offsets))
        others = combine(computed_once(_groups(change, reach)), self.other_offsets)
        return _together(computed_once(of_rows), others, position)

    def _rates(self, switches: Array) -> tuple[Array, Array]:
        """The chance of proposing each row, as weights and what they are divided by."""
        rates = jnp.where(switches > 0, self.off_rate, self.on_rate)
        return rates, jnp.maximum(total(rates) / MOST_PROPOSALS, 1)

    def propose(self, stream: Stream, position: Packed, switches: Array, reach: int) -> Proposal:
        """One row is toggled, or none. If that brings it too near another switch, then that one moves there."""
        rows = jnp.arange(len(switches), dtype=switches.dtype).reshape(-1, *(1,) * (switches.ndim - 1))
        rates, scale = computed_once(self._rates(switches))
        row = computed_once(total((running_total(rates) < scale * stream.uniform()).astype(rows.dtype)))
        chosen = (rows == row).astype(rows.dtype)
        displaced = switches * (1 - chosen) * (jnp.abs(rows - row) <= 2 * reach)
        crowd = total(displaced)
        is_valid = (row < len(rows)) & (crowd < 2)
        proposed = computed_once(jnp.where(is_valid, jnp.abs(switches - chosen) - displaced, switches))
        back_rates, back_scale = self._rates(proposed)
        forth, back = total(rates * chosen), total(back_rates * jnp.where(crowd > 0, displaced, chosen))
        gained = jnp.where(is_valid, jnp.log(forth * back_scale) - jnp.log(back * scale), 0)
        change = computed_once((proposed - switches) * (stream.uniform() > WITHOUT_JUMP))
        return Proposal(proposed, self._jump(change, position, reach), gained)

"""Rare events among the rows, which are on or off and keep some way apart: how the chains turn them on and off.

All that is learned here only shapes the proposals. A path that carries one is accepted by the true density, so the
chains keep their law however poor it is.
"""

import operator
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtjax.numerics.arrays import Rows, library_of
from rtjax.numerics.compilation import computed_once
from rtjax.numerics.filters import running_mean
from rtjax.numerics.packing import Packed
from rtjax.numerics.random import Stream
from rtjax.numerics.sums import running_total, total
from rtjax.sampling.hamiltonian import Proposal

TOGGLE_RATE = 0.7  # a state is proposed by this share of the paths, times its chance
LEAST_CHANCE_OFF = 0.1  # so that a switch which looks certain is still put to the test
MOST_PROPOSALS = 0.6  # of the paths, so that poor odds cannot keep a chain from moving at all
GROUPS = 8  # of spans, which take turns
ODDS_WORTH, NO_OFFSET_WORTH = 400, 10  # in draws, against those of the tally
NOISE_OFFSET = 0.2  # in sds; an offset of this size counts for half


def _groups(switches: Rows, reach: int) -> Rows:
    """How many are on in each group."""
    span, lanes = 2 * reach + 1, switches.shape[1:]
    padded = library_of(switches).pad(switches, [(0, -len(switches) % (GROUPS * span))] + [(0, 0)] * len(lanes))
    by_turn = padded.reshape(-1, GROUPS, span, *lanes)
    in_spans = reduce(operator.add, (by_turn[:, :, row] for row in range(span)))
    return reduce(operator.add, in_spans)


def _around(by_row: Rows, position: Packed, reach: int) -> list[Rows]:
    """For each place in a span, what stands there around each entry of a position that belongs to a row; else 0."""
    library, lanes = library_of(by_row), by_row.shape[1:]
    sizes = [reach, *(size for (size,) in position.shapes), reach]
    parts = [by_row if size == len(by_row) else library.zeros((size, *lanes), by_row.dtype) for size in sizes]
    along = computed_once(library.concatenate(parts))
    return [along[place : place + len(position.values)] for place in range(2 * reach + 1)]


class Tally(NamedTuple):
    """Each chain's sums over its draws, for regressions of the density's centre on the switches."""

    on: Rows  # by row
    squares: Rows  # (regressor, regressor), of the groups and a constant
    products: Rows  # (regressor, entry)
    nearby: Rows  # (place in the span, entry), over the draws with a switch at that place around the entry

    @classmethod
    def of_nothing(cls, position: Packed, switches: Rows, reach: int) -> "Tally":
        """Before the first draw."""
        squares = np.zeros((GROUPS + 1, GROUPS + 1, *switches.shape[1:]))
        products, nearby = (np.zeros((size, *position.values.shape)) for size in (GROUPS + 1, 2 * reach + 1))
        return cls(0 * switches, squares, products, nearby)

    def plus(self, centre: Packed, switches: Array, reach: int) -> "Tally":
        """With one more draw."""
        regressors = computed_once(jnp.concatenate([_groups(switches, reach), jnp.ones_like(switches[:1])]))[:, None]
        return Tally(
            on=self.on + switches,
            squares=self.squares + regressors * regressors[:, 0],
            products=self.products + regressors * centre.values,
            nearby=self.nearby + jnp.stack(_around(switches, centre, reach)) * centre.values,
        )


class Switching(NamedTuple):
    """A span is the rows within ``reach`` of one, and holds at most one switch.

    With a switch, the rest of the posterior moves: a step leaves less for the other changes to explain. A proposal
    moves the position along by the offsets, or else each side would look unlikely from the other. The switches of a
    group share their offsets. Around its own row each has more, since a step on one day makes outliers of other
    reports than a step on the next.
    """

    on_rate: Rows  # by row, the share of the paths that propose to turn its switch on
    off_rate: Rows  # or off, once it is on
    shared_offsets: Rows  # (group, entry)
    own_offsets: Rows  # (place in the span, entry)

    @classmethod
    def learned(cls, log_odds: Rows, tally: Tally, spread: Packed, reach: int) -> "Switching":
        """From rough odds and one region's chains. Both are blurred, as both miss some rows."""
        (on, squares, products, nearby), span = (x @ np.ones(x.shape[-1]) for x in tally), 2 * reach + 1
        library, draws = library_of(on), squares.diagonal()
        odds = library.exp(library.minimum(log_odds.astype(float), 600))
        chance = (ODDS_WORTH * odds / (1 + span * running_mean(odds, span)) + on) / (ODDS_WORTH + draws[-1])
        chance_off = library.maximum(1 - span * running_mean(chance, span), LEAST_CHANCE_OFF)
        chance = library.maximum(chance, running_mean(chance, reach) / 3) + np.finfo(np.float32).tiny

        shared = library.linalg.inv(squares + np.diag([NO_OFFSET_WORTH] * GROUPS + [1]))[:GROUPS] @ products
        group = np.array(_around(np.arange(len(on)) // span % GROUPS, spread, reach))
        in_group = library.take_along_axis(products / library.maximum(draws, 1)[:, None], group, 0)
        times = library.array(_around(on, spread, reach))
        own = (nearby - times * in_group) / (times + NO_OFFSET_WORTH)
        noise = (NOISE_OFFSET * spread.values[:, 0]) ** 2
        # No oftener than its chance: a path whose proposal is rejected is lost for all else too.
        return cls(TOGGLE_RATE * chance, TOGGLE_RATE * chance_off, *(x * x**2 / (x**2 + noise) for x in (shared, own)))

    def _jump(self, change: Array, position: Packed, reach: int) -> Array:
        """Of the position, when the switches change by this much. The way back has the opposite one."""
        causes = *computed_once(_groups(change, reach)), *_around(change, position, reach)
        return reduce(operator.add, map(operator.mul, causes, (*self.shared_offsets, *self.own_offsets)))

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
        return Proposal(
            proposed, position.holding(computed_once(self._jump(proposed - switches, position, reach))), gained
        )

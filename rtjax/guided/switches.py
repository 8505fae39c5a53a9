"""Rare events among the rows, which are on or off and keep some way apart: how the chains turn them on and off.

All that is learned here only shapes the proposals and the coordinates. A path that carries a proposal is accepted by
the true density, so the chains keep their law however poor it is.
"""

import operator
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtjax.numerics.arrays import Rows, Tree, library_of
from rtjax.numerics.compilation import computed_once
from rtjax.numerics.filters import running_mean
from rtjax.numerics.random import Stream
from rtjax.numerics.sums import running_total, total

TOGGLE_RATE = 0.35  # the share of the paths that propose to turn a switch off, or on where it is likely
MOST_PROPOSALS = 0.7  # of the paths, so that poor odds cannot keep a chain from moving at all
GROUPS = 8  # of spans, which take turns. The switches of one group share their offsets
ODDS_WORTH, NO_OFFSET_WORTH = 400, 10  # in draws, against those of the tally
NOISE_OFFSET = 0.2  # in sds; an offset of this size counts for half


def _groups(switches: Rows, reach: int) -> Rows:
    """How many are on in each group."""
    span, lanes = 2 * reach + 1, switches.shape[1:]
    padded = library_of(switches).pad(switches, [(0, -len(switches) % (GROUPS * span))] + [(0, 0)] * len(lanes))
    by_turn = padded.reshape(-1, GROUPS, span, *lanes)
    in_spans = reduce(operator.add, (by_turn[:, :, row] for row in range(span)))
    return reduce(operator.add, in_spans)


class Tally(NamedTuple):
    """Each chain's sums over its draws, for a regression of the density's centre on the groups and a constant."""

    on: Rows  # by row
    squares: Rows  # (regressor, regressor)
    products: Tree  # like a position, with the regressors in front

    @classmethod
    def of_nothing(cls, position: Any, switches: Rows) -> "Tally":
        """Before the first draw."""
        products = jax.tree.map(lambda x: np.zeros((GROUPS + 1, *x.shape)), position)
        return cls(0 * switches, np.zeros((GROUPS + 1, GROUPS + 1, *switches.shape[1:])), products)

    def plus(self, centre: Any, switches: Array, reach: int) -> "Tally":
        """With one more draw."""
        regressors = computed_once(jnp.concatenate([_groups(switches, reach), jnp.ones_like(switches[:1])]))[:, None]
        products = jax.tree.map(lambda so_far, x: so_far + regressors * x, self.products, centre)
        return Tally(self.on + switches, self.squares + regressors * regressors[:, 0], products)


class Switching(NamedTuple):
    """A span is the rows within ``reach`` of one, and holds at most one switch.

    With a switch, the rest of the posterior moves: a step leaves less for the other changes to explain. The chains'
    coordinates move along by the ``offsets``, or else each side would look unlikely from the other.
    """

    on_rate: Rows  # by row, the share of the paths that propose to turn its switch on
    offsets: Tree  # like a position, with the groups in front

    @classmethod
    def learned(cls, log_odds: Rows, tally: Tally, spread: Any, reach: int) -> "Switching":
        """From rough odds and one region's chains. Both are blurred, as both miss some rows."""
        (on, squares, products), span = jax.tree.map(lambda x: x @ np.ones(x.shape[-1]), tally), 2 * reach + 1
        library = library_of(on)
        odds = library.exp(library.minimum(log_odds.astype(float), 600))
        seen = squares[-1, -1] / (squares[-1, -1] + ODDS_WORTH)
        chance = (1 - seen) * odds / (1 + span * running_mean(odds, span)) + seen * on / library.maximum(
            squares[-1, -1], 1
        )
        chance = library.maximum(chance, running_mean(chance, reach) / 3) + np.finfo(np.float32).tiny
        inverse = library.linalg.inv(squares + np.diag([NO_OFFSET_WORTH] * GROUPS + [1]))[:GROUPS]

        def offsets(products: Rows, spread: Rows) -> Any:
            found = inverse @ products
            return found * found**2 / (found**2 + (NOISE_OFFSET * spread[:, 0]) ** 2)

        # No oftener than its chance: a path whose proposal is rejected is lost for all else too.
        return cls(TOGGLE_RATE * chance, jax.tree.map(offsets, products, spread))

    def placed(self, coordinates: Any, switches: Rows, reach: int) -> Any:
        """The position that these coordinates stand for."""
        groups = computed_once(_groups(switches, reach))
        return jax.tree.map(lambda x, by: x + sum(by[k] * groups[k] for k in range(GROUPS)), coordinates, self.offsets)

    def coordinates_from(self, earlier: "Switching", coordinates: Any, switches: Rows, reach: int) -> Any:
        """Those of the positions that had these under the ``earlier`` one, which has lanes."""
        groups = _groups(switches, reach)
        return jax.tree.map(
            lambda x, old, new: x + (old[..., 0] - new).T @ groups, coordinates, earlier.offsets, self.offsets
        )

    def _rates(self, switches: Array) -> tuple[Array, Array]:
        """The chance of proposing each row, as weights and what they are divided by."""
        rates = jnp.where(switches > 0, TOGGLE_RATE, self.on_rate)
        return rates, jnp.maximum(total(rates) / MOST_PROPOSALS, 1)

    def propose(self, stream: Stream, switches: Array, reach: int) -> tuple[Array, Array]:
        """New switches, and the log of the chance of proposing them over that of the way back.

        One row is toggled, or none. If that brings it too near another switch, then that one moves there.
        """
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
        return proposed, jnp.where(is_valid, jnp.log(forth * back_scale) - jnp.log(back * scale), 0)

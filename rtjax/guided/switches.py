"""Rare events among the rows, which are on or off and keep some way apart: proposals for them, from their rough odds.

The odds only shape the proposals. A path that carries one is accepted by the true density, so any odds leave the
draws exact.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtjax.guided.guide import Linear, plain_filter
from rtjax.numerics.arrays import Rows
from rtjax.numerics.compilation import computed_once
from rtjax.numerics.filters import running_mean
from rtjax.numerics.random import Stream
from rtjax.numerics.sums import total

SUREST = 1.5  # odds of a switch within one span, so that even a plain one is often put to the test
EAGERNESS = 5.0  # multiplies the odds; a switch that is proposed too seldom is slow to leave again
SPANS = 4  # drawn anew in one proposal


class Odds(NamedTuple):
    """Of each row's switch. A span is the rows within ``reach`` of one, and holds at most one switch."""

    log_odds: Rows
    attention: Rows  # the cumulative chance that a span is centred on each row

    @classmethod
    def of(cls, log_odds: np.ndarray, frequency: Rows, reach: int) -> "Odds":
        """From approximate odds, and how often each switch was seen on. Both are blurred, as both miss some rows."""
        span, odds = 2 * reach + 1, np.exp(np.minimum(log_odds, 600))
        odds /= 1 + span * running_mean(odds, span) / SUREST
        odds = (odds + frequency * (1 + span * running_mean(odds, span))) / 2
        odds = EAGERNESS * np.maximum(odds, running_mean(odds, reach) / 3) + np.finfo(np.float32).tiny
        attention = np.cumsum(np.sqrt(odds))
        return cls(np.log(odds), attention / attention[-1])

    def propose(self, stream: Stream, switches: Array, reach: int) -> tuple[Array, Array]:
        """The switches with some spans drawn anew under these odds, and the log odds that this gains."""
        rows = jnp.arange(len(switches), dtype=switches.dtype).reshape(-1, *(1,) * (switches.ndim - 1))

        def redraw(proposed: Array, chances: tuple[Array, Array]) -> tuple[Array, None]:
            place, times = chances
            in_span = jnp.abs(rows - total((self.attention < place).astype(rows.dtype))) <= reach
            others = computed_once(jnp.where(in_span, 0, proposed))
            padded = computed_once(jnp.pad(others, [(2 * reach, 2 * reach)] + [(0, 0)] * (others.ndim - 1)))
            crowded = sum(padded[start : start + len(rows)] for start in range(4 * reach + 1)) > 0
            # A race, in which each row runs at its odds, and having no switch at 1.
            by_row = jnp.where(in_span & ~crowded, times[1:] * jnp.exp(-self.log_odds), jnp.inf)
            return others + (by_row <= jnp.minimum(by_row.min(0), times[0])), None

        proposed, _ = lax.scan(redraw, switches, (stream.uniform(SPANS), stream.exponential(SPANS, len(rows) + 1)))
        # Half of the paths carry no proposal, so that poor odds cannot keep a chain from moving at all.
        proposed = jnp.where(stream.uniform() < 1 / 2, proposed, switches)
        return proposed, total((proposed - switches) * self.log_odds)


def log_bayes_factors(rows: Linear, on: Linear, reach: int) -> np.ndarray:
    """For each row, the evidence of the nearby rows if it alone is as in ``on``, over that if none is.

    The first of the nearby rows is always as in ``on``, which leaves the level free there.
    """
    half, count = 2 * reach + 2, len(rows.weight)
    places = np.arange(-half, half + 1)[:, None] + np.arange(count)
    is_on = np.zeros((2 * half + 1, 2, 1), bool)
    is_on[0], is_on[half, 1] = True, True
    taken, inside = np.clip(places, 0, count - 1)[:, None], ((places >= 0) & (places < count))[:, None]
    nearby = Linear(*np.where(is_on, *(np.array(np.broadcast_arrays(*x), float)[:, taken] for x in (on, rows))))
    without, with_it = plain_filter(nearby._replace(weight=inside * nearby.weight, pull=inside * nearby.pull))[1]
    return np.asarray(with_it - without)

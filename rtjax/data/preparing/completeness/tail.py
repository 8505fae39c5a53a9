"""How a count changes in proportion to its size: by corrections downward, and by the cases that come late.

Under the hazard, quicker first reports would leave fewer cases to come after months. In real files they do not, and
after weeks they do so only in part.
"""

from typing import NamedTuple

import numpy as np

from rtjax.data.preparing.completeness.hazard import DELAY_KNOTS, SHORT_DELAYS
from rtjax.data.preparing.completeness.triangle import SETTLED_GROWTH, Calendar, Triangle

HALF_LIFE = 14.0  # time steps, of a report's weight
FEW_CASES = 20.0  # at which a region's own rate counts for half
MOST_FALLING = 0.5  # of a count, in one time step
FASTEST_TAIL = 0.45  # a doubling of the delay that no date has reached brings at most this share of the last one's
WELL_PAST = 3  # times the delay from which a count hardly grows


class DelayTotals(NamedTuple):
    """By band of delays, the weighted sums over the recent reports."""

    rises: np.ndarray
    falls: np.ndarray
    exposed: np.ndarray

    @classmethod
    def of(cls, triangle: Triangle, calendar: Calendar) -> "DelayTotals":
        """The bands lie between the hazard's knots."""
        _, exposed = triangle.exposure()
        weights = triangle.is_later() * 0.5 ** (np.arange(calendar.ages) / HALF_LIFE)[calendar.report_ages().clip(0)]
        cells = triangle.rises, triangle.falls, exposed
        return cls(*(np.bincount(_bands(calendar), (weights * x).sum(0)) for x in cells))


def _bands(calendar: Calendar) -> np.ndarray:
    return np.searchsorted(DELAY_KNOTS, np.arange(calendar.delays))


def settling_delays(shared: DelayTotals, calendar: Calendar) -> int:
    """How many delays the hazard answers for."""
    is_settled = (shared.rises + 1 / 2) / (shared.exposed + 1) < SETTLED_GROWTH
    settled = DELAY_KNOTS[is_settled.argmax()] if is_settled.any() else calendar.delays
    return int(min(max(WELL_PAST * settled, SHORT_DELAYS), calendar.delays))


def _rates(cases: np.ndarray, exposed: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """A region's departure from the ``shared`` rates is learned over all bands, and then in each."""
    shared = shared * (cases.sum() + FEW_CASES) / (exposed @ shared + FEW_CASES)
    return np.asarray(shared * (cases + FEW_CASES) / (exposed * shared + FEW_CASES))


def _after(by_delay: np.ndarray) -> np.ndarray:
    return np.asarray(by_delay.sum() - by_delay.cumsum())


def _unseen(growth: np.ndarray, longest: int) -> float:
    """At delays beyond the ``longest`` that any date has reached, if each doubling of the delay brings less."""
    earlier, last = growth[longest // 4 : longest // 2].sum(), growth[longest // 2 :].sum()
    ratio = min(last / max(earlier, last, 1e-9), FASTEST_TAIL)
    return float(last * ratio / (1 - ratio))


class Tail(NamedTuple):
    """By the delay that a date has reached."""

    stragglers: np.ndarray  # the log of the factor by which its settled count has yet to grow
    falls: np.ndarray  # minus the log of the share that later corrections leave
    settling: np.ndarray  # the log of the factor by which a count has lately grown from there until it settled

    @classmethod
    def of(cls, own: DelayTotals, shared: DelayTotals, calendar: Calendar, settling: int) -> "Tail":
        """Of one region, whose counts have settled after so many delays."""
        bands = _bands(calendar)
        is_late = np.arange(len(own.rises)) >= bands[min(settling, calendar.delays - 1)]
        usual_rises, usual_falls = np.array([shared.rises, shared.falls]) / (shared.exposed + FEW_CASES)
        rises = np.sum([_rates(x * own.rises, own.exposed, x * usual_rises) for x in (is_late, ~is_late)], axis=0)
        falls = _rates(own.falls, own.exposed, usual_falls)
        delays = np.arange(calendar.delays)
        growth, loss = np.log1p([rises, -np.minimum(falls, MOST_FALLING)])[:, bands] * (delays < calendar.ages)
        unseen = _unseen(growth, calendar.ages) if settling < calendar.ages < calendar.delays else 0
        return cls(_after(growth * (delays >= settling)) + unseen, _after(-loss), _after(growth * (delays < settling)))

"""The prior of log R. The density, the guide, pooling, forecasts and the plot of the prior all read it here.

Log R is a centre plus a level. The level has a trend, and both fade toward 0. Each row brings a change, which is
gradual and starts a trend, or else a step, which starts none. The sampler draws where the steps are.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from rtjax.models.calibrated.priors import Prior
from rtjax.numerics.arrays import Rows, library_of
from rtjax.numerics.hints import computed_once
from rtjax.numerics.special import power
from rtjax.numerics.sums import repeat, total
from rtjax.sampling.preconditioned.preconditioner import Steering

WEEK, YEAR = 7, 365  # days
PACE_DOUBT = 0.6  # the sd of its logarithm; wide enough for ample counts to show that R is smooth
SPREAD = Prior(0.2, 0.8, is_share=True)  # of the widest; without a bound, a long run of zeros drags log R far down
VOLATILITY = 0.6  # the sd of the log of a factor on the pace, which is drawn afresh every seven rows
FASTEST_PACE = 1.75  # times the usual for its spread; beyond that, R would follow every cluster and holiday
# An outbreak can flare and die within weeks of its first case. It has a further pace, which grows as the spread cubed.
FLARING = 0.12  # over a day's usual pace
YOUNG_DAYS, SILENT_DAYS = 28, 14
FLARE_DAYS = 3  # with cases, in its first week; a lone report is no flare
NOISY_PACE = 0.4  # the pace grows as this power of the noise, since noisy reports cannot show that R is smooth
LEVEL_FADING, TREND_FADING = 0.43, 2.5
STEP_SIZE = 1.5  # its sd
STEP_LASTS = 11  # days until the next step, at least, so that a holiday cannot pass for two
STEP_SEEN = 7  # days of counts after a step, without which it cannot be told from a fault of reporting
LARGEST_LEVEL = 7.0  # keeps single precision from overflowing far out in the tails
NEVER = 1e-30  # as odds


class Walk(NamedTuple):
    """The law of the level on one row, or on each."""

    kept: Rows  # the share of the level that outlasts a row
    lasting: Rows  # and of the trend
    momentum: Rows  # the share of the change that adds to the trend
    variance: Rows  # of the change

    def carried(self, level: Rows, trend: Rows) -> tuple[Rows, Rows]:
        """The row's level and trend before its change, from those of the row before."""
        return self.kept * level + trend, self.lasting * trend

    def changed(self, level: Rows, trend: Rows, change: Rows) -> tuple[Rows, Rows]:
        """The same after its change."""
        return level + change, trend + self.momentum * change


def walk_of(pace: Rows, spread: Rows, sudden: Rows | float) -> Walk:
    """``pace`` is the sd of a gradual change, and ``sudden`` the variance of any other.

    The faster the pace, the sooner the level fades, so that how far it strays depends on the ``spread`` alone.
    """
    speed, variance = power(pace / spread, 2 / 3), pace**2 + sudden
    return Walk(1 / (1 + LEVEL_FADING * speed), 1 / (1 + TREND_FADING * speed), pace**2 / variance, variance)


def levels_of(walk: Walk, steering: Steering) -> np.ndarray:
    """Row by row in NumPy, where the changes are steered by the level and its trend alone."""
    level: Rows = np.zeros(())
    trend, levels = level, []
    for row in zip(*np.broadcast_arrays(*walk, *steering), strict=True):
        law, steer = Walk(*row[: len(walk)]), Steering(*row[len(walk) :])
        level, trend = law.carried(level, trend)
        level, trend = law.changed(level, trend, steer.change(level, trend, 0 * level))
        levels.append(level)
    return np.array(levels)


def unsteered(changes: Rows) -> Steering:
    """Gives these changes, whatever the state."""
    return Steering(changes, *np.zeros((len(Steering._fields) - 1, 1)))


@cache
def pace_for(change: float, spread: float, period: int) -> float:
    """The pace at which the level's change over a week has this sd, where rows are ``period`` days."""
    paces, week = np.geomspace(change / 100, 10 * change), WEEK // period
    one_change = np.eye(YEAR, 1, -WEEK) * paces
    levels = levels_of(walk_of(paces, np.asarray(spread), 0), unsteered(one_change))
    return float(np.exp(np.interp(change, np.linalg.norm(levels[week:] - levels[:-week], axis=0), np.log(paces))))


class Normals(NamedTuple):
    """What the sampler moves, beside the changes and the steps."""

    scales: Rows  # of the spread and the pace
    volatility: Rows  # one for each seven rows


class LogR(NamedTuple):
    """One region's prior, or a batch of them."""

    centre: Rows  # by row, the log of the usual R plus what other regions share
    first: Rows  # 1 on the first row that has an R, where the level is drawn afresh
    log_odds: Rows  # by row, of a step
    pace: Rows  # its median
    flaring: Rows  # for each seven rows, the further pace at the usual spread
    spread: Rows  # its median

    def typical(self) -> Normals:
        """Where each quantity is at its median."""
        return Normals(np.zeros(2), np.zeros(len(self.flaring)))

    def usual_pace(self, spread: Rows) -> Rows:
        """R moves faster where it ranges more widely."""
        return self.pace * power(spread / self.spread, 1 / 2)

    def scales(self, normals: Normals, noisiness: Rows) -> dict[str, Rows]:
        """The pace and the spread. ``noisiness`` is the reports' noise over the usual."""
        spread = self.spread * SPREAD.value(normals.scales[0]) / SPREAD.median
        usual = self.usual_pace(spread) * power(noisiness, NOISY_PACE)
        return {"pace": Prior(usual, PACE_DOUBT).value(normals.scales[1]), "spread": spread}

    def walk(self, normals: Normals, steps: Rows, noisiness: Rows) -> Walk:
        """On each row, where ``steps`` is 1 on those that have one."""
        rows, (pace, spread) = len(steps), computed_once(self.scales(normals, noisiness)).values()
        knots = len(normals.volatility)
        volatility = Prior(1.0, VOLATILITY).value(normals.volatility)
        free, fastest = repeat(pace, knots) * volatility, repeat(FASTEST_PACE * self.usual_pace(spread), knots)
        flaring = self.flaring * repeat((spread / self.spread) ** 3, knots) * volatility
        at_knots = computed_once(free * power(1 + (free / fastest) ** 4, -1 / 4) + flaring)
        usual, spreads = computed_once(walk_of(pace, spread, 0)), repeat(spread, rows)
        walk = walk_of(_between_knots(at_knots)[-rows:], spreads, self.first * spreads**2 + steps * STEP_SIZE**2)
        return computed_once(walk._replace(kept=repeat(usual.kept, rows), lasting=repeat(usual.lasting, rows)))

    def log_prior(self, normals: Normals, steps: Rows) -> Rows:
        """Of all but the changes, up to a constant. The sampler keeps the steps `STEP_LASTS` apart."""
        return total(steps * self.log_odds) - sum(total(x**2) for x in normals) / 2


def step_log_odds(rows: int, first: int, odds: np.ndarray) -> np.ndarray:
    """By row, where ``first`` numbers the first that has an R."""
    may_step = (np.arange(rows) > first) & (np.arange(rows) < rows - STEP_SEEN)
    return np.asarray(np.log(may_step * odds + NEVER))


def flaring_of(rows: int, cases: np.ndarray, pace: float) -> np.ndarray:
    """For each seven days, where the daily ``cases`` end with the last. An outbreak begins after a silence."""
    days = np.flatnonzero(cases > 0) + 1 - len(cases)
    goes_on = np.searchsorted(days, days + WEEK) - np.arange(len(days)) >= FLARE_DAYS
    # In its first days it cannot be told from a group of cases from outside.
    onsets = days[(np.diff(days, prepend=-np.inf) > SILENT_DAYS) & goes_on & (days <= -STEP_SEEN)]
    ages = -WEEK * np.arange(-(-rows // WEEK) + 1)[::-1, None] - onsets
    return np.asarray(FLARING * pace * ((ages >= -WEEK) & (ages < YOUNG_DAYS)).any(1))


def _between_knots(knots: Rows) -> Rows:
    """Seven rows for each knot but the first, in straight lines."""
    share = (np.arange(WEEK, dtype=knots.dtype).reshape(-1, *(1,) * knots.ndim) + 1) / WEEK
    rows: Rows = repeat(knots[:-1], WEEK) * (1 - share) + repeat(knots[1:], WEEK) * share
    return computed_once(rows.swapaxes(0, 1).reshape(-1, *knots.shape[1:]))


def reproduction_number(level: Rows, centre: Rows) -> Rows:
    """R on a row."""
    library = library_of(level)
    return library.exp(library.minimum(level, LARGEST_LEVEL) + centre)

"""Whether each region's outbreak is over: its last case, and the chance that no further one follows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from rtjax.data.preparing.series import Series, last
from rtjax.data.reading.counts import Counts
from rtjax.epidemiology.ending import OVER, WORTH_SAYING, Spread, chance_over
from rtjax.epidemiology.serial_interval import SerialInterval, from_moments
from rtjax.numerics.constants import NORMAL_95
from rtjax.options.settings import Settings

USUAL_R = (0.375, 2.66)  # the range in which it lies, where the counts do not say
GIVEN_UP = 1e-3  # the chance that a table's reports stop after any one, and that zeros stand in their place


class Ending(NamedTuple):
    """Of one region, on each date of the window. It is NaN before the first case, and for what is no count."""

    chance: np.ndarray
    days_since_case: np.ndarray
    last_case: pd.Timestamp
    is_abrupt: bool = False  # whether the last silence is likelier the end of the reports than of the cases

    def remarks(self) -> list[str]:
        if self.is_abrupt:
            return [f"The cases end so abruptly on {self.last_case:%Y-%m-%d} that their reporting may have stopped."]
        if not (chance := self.chance[-1]) >= WORTH_SAYING:
            return []
        said = "more than 99%" if chance > 0.99 else f"{chance:.0%}"
        days = f"{self.days_since_case[-1]:,.0f} days before the last date"
        return [
            f"The last case was on {self.last_case:%Y-%m-%d}, {days}. The chance that the outbreak is over is {said}."
        ]


@dataclass(frozen=True)
class Endings:
    """What a run's regions share. The counts are as they were reported, since a repair would move the last case."""

    local: dict[str, np.ndarray]  # by region, up to the window's end
    imported: dict[str, np.ndarray]
    dates: pd.DatetimeIndex
    period: int
    intervals: Sequence[SerialInterval]
    k: Spread
    usual_r: tuple[float, float]
    is_vouched_for: bool  # a line list is silent only for as long as the user says

    @classmethod
    def of(
        cls,
        counts: Counts,
        names: list[str],
        window: slice,
        intervals: Sequence[SerialInterval],
        k: Sequence[float],
        settings: Settings,
    ) -> "Endings":
        """``intervals`` are the central one and then a low and a high one for each uncertain parameter."""
        dates, table = counts.table.index[: window.stop], counts.table
        if counts.bounds is not None:  # a suppressed count may be a case
            table = table.mask(counts.bounds.notna(), 1)

        def by_region(table: pd.DataFrame) -> dict[str, np.ndarray]:
            cases = np.nan_to_num(table[names].to_numpy(float)[: window.stop].T).clip(0) * counts.adds_up
            return dict(zip(names, cases, strict=True))

        changed = [from_moments(*x) for date, *x in settings.si_change or () if pd.Timestamp(date) <= dates[-1]]
        cases = by_region(table), by_region(0 * table if counts.imported is None else counts.imported)
        usual_r = settings.prior_r or USUAL_R
        return cls(
            *cases, dates, counts.period, changed[-1:] or intervals, Spread.between(*k), usual_r, counts.line_list
        )

    def of_region(self, series: Series, r: np.ndarray | None) -> Ending:
        """``r`` is (lower, median, upper; date), if the model's R is to be believed among so few cases."""
        local, imported = self.local[series.name], self.imported[series.name]
        period, dates = self.period, len(series.reported)
        steps = np.arange(len(local))
        latest = np.maximum.accumulate(np.where(local + imported > 0, steps, -1))[-dates:]
        since = np.where(latest >= 0, period * (steps[-dates:] - latest), np.nan)
        if latest[-1] < 0:
            return Ending(since, since, pd.NaT)
        usual = np.array([self.usual_r[0], np.sqrt(np.prod(self.usual_r)), self.usual_r[1]])[:, None].repeat(dates, 1)
        r = usual if r is None else np.where(np.all(r > 0, 0), r, usual)
        # A silence shows nothing on a date whose report is missing, or still coming in.
        is_watched = np.r_[True, series.known & ~series.flags["incomplete"]]
        watched = np.maximum.accumulate(np.where(is_watched, np.arange(dates + 1), 0))[1:]
        silent = np.nan_to_num(since // period).astype(int)
        earlier = 2 * max(len(x.weights) for x in self.intervals) // period + 1 + silent[0]
        local, imported = (np.repeat(last(x, earlier + dates), period) / period for x in (local, imported))
        past_r, ahead = np.repeat(np.r_[np.full(earlier, usual[1, 0]), r[1]], period), Spread.between(*r)
        days, watched = (period * (earlier + x) - 1 for x in (np.arange(1, dates + 1), watched))
        chances = [
            chance_over(local, imported, x.weights, past_r, days, watched, ahead, self.k) for x in self.intervals
        ]
        shares = np.full(len(chances), 1 / (2 * NORMAL_95**2))  # which give a parameter its variance
        shares[0] = 1 - shares[1:].sum()
        chance = believed = shares @ chances
        if chance.max() > 0 and not self.is_vouched_for:
            # An end is believed as far as it was likelier than a stop of the reports, before the silence lowered R.
            then, weights = days - period * silent, self.intervals[0].weights
            foreseen = chance_over(local, imported, weights, past_r, then, then, Spread.between(*usual), self.k)
            believed = np.minimum(chance, foreseen / GIVEN_UP)
        is_abrupt = bool(believed[-1] < 0.5 and chance[-1] >= OVER)
        return Ending(np.where(latest >= 0, believed, np.nan), since, self.dates[latest[-1]], is_abrupt)

"""A region's reports: each total, the rows that it covers, and how complete it is."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtjax.delays import mean_of
from rtjax.models.calibrated.beliefs import Beliefs
from rtjax.models.calibrated.log_r import WEEK
from rtjax.models.calibrated.signals.count import Count
from rtjax.models.calibrated.signals.law import Law
from rtjax.numerics.filters import running_mean
from rtjax.scheduler.checkpoints import digest
from rtjax.serial_interval import SerialInterval
from rtjax.series.completeness.share import Completeness, Delay
from rtjax.series.repair.backlogs import followed_peaks
from rtjax.series.repair.median import sliding_median
from rtjax.series.repair.reports import find_reports
from rtjax.series.series import Series, prepare
from rtjax.series.window import Region

LEAD_IN = 14  # days fitted before the window, at least
# Shorter ones are padded to these, so that most runs share a compiled program.
FEWEST_DAYS, FEWEST_WEEKS, FEWEST_LAGS = 88, 32, 25
# Shares reported so far, under which a count...
UNUSED_SHARE = 0.02  # is not used
INCOMPLETE_SHARE = 0.9  # is flagged, and never taken for part of a batch


def last(values: np.ndarray, days: int) -> np.ndarray:
    """The last ``days`` values, with zeros in front if there are fewer."""
    return np.pad(values[-days:], (max(days - len(values), 0), 0))


def _padded(size: int, fewest: int, unit: int) -> int:
    """A multiple of ``unit``, or one of four lengths for each doubling."""
    return fewest if size <= fewest else size + -size % max(unit, 1 << (size.bit_length() - 3))


class Pooled(NamedTuple):
    """What a region takes from the others."""

    common: np.ndarray  # added to log R on the rows fitted
    own_share: float  # of the usual sd, by which its log R departs from that


class Choices(NamedTuple):
    """The options that shape a series."""

    infer_batches: bool
    median_filter: float | None
    delay: np.ndarray | None  # the weights of 0, 1, ... days from infection to the counted event
    beliefs: Beliefs
    law: type[Law]
    later_intervals: tuple[tuple[int, SerialInterval], ...] = ()  # each with how many last rows follow its start
    holidays: np.ndarray | None = None  # the days from the end of the last row to each; negative for past ones


@dataclass(frozen=True)
class ReportedSeries(Series):
    """Its repaired ``history`` only stands for the days before those fitted, and starts the chains."""

    totals: np.ndarray  # each report, on the last row that it covers
    rows_covered: np.ndarray  # by each report; 0 on the other rows
    followed: np.ndarray  # the reports that are peaks which others follow
    daily_interval: SerialInterval  # the first, if it changes
    choices: Choices
    completeness: Completeness | None  # over the history
    reporting: Delay | None
    pooled: Pooled | None = None

    @property
    def latent(self) -> bool:
        """The form of the infections. Only a daily count without a delay shows who goes on to infect."""
        return self.period > 1 or self.choices.delay is not None or self.choices.law is not Count

    @property
    def delay(self) -> np.ndarray:
        """The weights of 0, 1, ... days from infection to the counted event."""
        return np.ones(1) if self.choices.delay is None else _padded_weights(self.choices.delay)

    @property
    def delay_rows(self) -> int:
        """The mean delay."""
        return round(mean_of(self.delay) / self.period)

    @property
    def fitted_rows(self) -> int:
        """The same for every region of a run."""
        rows = len(self.reported) + LEAD_IN // self.period + self.delay_rows
        return _padded(rows, FEWEST_DAYS if self.period == 1 else FEWEST_WEEKS, FEWEST_WEEKS)

    @property
    def intervals(self) -> list[np.ndarray]:
        """The daily weights of each serial interval in turn, from lag 1 on and all of one length."""
        intervals = [self.daily_interval, *(interval for _, interval in self.choices.later_intervals)]
        lags = max(len(interval.weights) for interval in intervals)
        return [_padded_weights(np.pad(x.weights, (0, lags - len(x.weights)))) for x in intervals]

    def era(self, rows: int, ahead: int = 0) -> np.ndarray:
        """Which of the `intervals` is in force on so many last ``rows``, and on the rows ``ahead`` of them."""
        starts = [-rows_after for rows_after, _ in self.choices.later_intervals]
        return np.searchsorted(starts, np.arange(-rows, ahead), "right")

    def holidays(self, rows: int, ahead: int = 0) -> np.ndarray:
        """By day, 1 on the holidays of so many last ``rows`` and of the rows ``ahead`` of them."""
        days = np.arange(-rows * self.period, ahead * self.period) + 1
        return 1.0 * np.isin(days, [] if self.choices.holidays is None else self.choices.holidays)

    def whole_infectiousness(self) -> np.ndarray:
        later = (x if self.period == 1 else x.weekly() for _, x in self.choices.later_intervals)
        loads = [interval.infectiousness(self.history + self.imported) for interval in (self.serial_interval, *later)]
        return np.array(loads)[self.era(len(self.history)), np.arange(len(self.history))]

    @property
    def share(self) -> np.ndarray:
        """Over the history, the share reported so far."""
        return np.ones(len(self.history)) if self.completeness is None else self.completeness.share()

    def by_day(self, values: np.ndarray) -> np.ndarray:
        """Each row's total shared between its days, along the trend."""
        if self.period == 1:
            return values
        middles = self.period * np.arange(len(values)) + (self.period - 1) / 2
        shape = np.exp(np.interp(np.arange(self.period * len(values)), middles, np.log(values + 1)))
        shape = shape.reshape(-1, self.period)
        return (values[:, None] * shape / shape.sum(1, keepdims=True)).ravel()

    @cached_property
    def key(self) -> str:
        parts = (
            self.delay,
            *self.intervals,
            self.era(self.fitted_rows),
            self.holidays(self.fitted_rows),
            *(self.completeness or ()),
            *(self.pooled or ()),
        )
        return digest(super().key, self.totals, self.rows_covered, *map(np.array, parts))


def _padded_weights(weights: np.ndarray) -> np.ndarray:
    return np.pad(weights, (0, _padded(len(weights), FEWEST_LAGS, 8) - len(weights)))


def _scaled_up(region: Region, delay: Delay | None) -> Region:
    """With a first guess at the final counts."""
    if delay is None:
        return region
    share = delay.completeness.of_last(len(region.reported)).share()
    reported = np.where(share >= UNUSED_SHARE, region.reported, np.nan)
    # A count of which little is in leans on its neighbours'.
    nearby_count, nearby_share = (running_mean(np.nan_to_num(x), WEEK) for x in (reported, share + 0 * reported))
    expected = nearby_count / np.maximum(nearby_share, UNUSED_SHARE)
    return region._replace(reported=reported + (1 - share) * expected)


def _reports(region: Region, series: Series, share: np.ndarray, infer_batches: bool) -> tuple[np.ndarray, ...]:
    """Over the history: the totals, the rows that each covers, the rows that any does, and the followed peaks."""
    reported, accumulated, _, withheld = region.last_rows(len(share))
    settled = max(int(np.argmax(np.append(share, 0) < INCOMPLETE_SHARE)), 1)
    found = series.reports
    if (share != 1).any():  # those were found among counts scaled up
        parts = reported[:settled], accumulated[:settled], withheld[:settled]
        found = find_reports(*parts, region.period, infer_batches=infer_batches, drop_negatives=True)
    totals, rows_covered = found.totals()
    followed = (rows_covered > 0) & followed_peaks(found.groups, series.serial_interval)[found.groups.of_day]
    used = (reported[settled:] >= 0) & (share[settled:] >= UNUSED_SHARE)
    return (
        np.r_[totals, np.where(used, reported[settled:], 0)],
        np.r_[rows_covered, used],
        np.r_[~np.isnan(found.counts), used],
        np.r_[followed, np.zeros_like(used)],
    )


def prepare_reports(region: Region, daily: SerialInterval, choices: Choices, delay: Delay | None) -> ReportedSeries:
    """The region's reports as they are, beside its repaired counts."""
    period = region.period
    series = prepare(
        _scaled_up(region, delay),
        daily if period == 1 else daily.weekly(),
        spread_batches=choices.infer_batches,
        drop_backlogs=True,
        even_weekdays=choices.infer_batches,
        median_filter=choices.median_filter,
    )
    rows, reported = len(series.history), region.reported[-region.window :]
    completeness = delay and delay.completeness.of_last(rows)
    share = np.ones(rows) if completeness is None else completeness.share()
    totals, rows_covered, covered, followed = _reports(region, series, share, choices.infer_batches)
    single, incomplete = rows_covered == 1, series.in_window(share < INCOMPLETE_SHARE)
    flags = {
        "missing": ~series.in_window(covered) & ~(reported < 0) & (np.isnan(reported) | ~incomplete),
        "negative": reported < 0,
        "batched": series.in_window(covered & ~single),
        "short_history": series.flags["short_history"],
        "incomplete": incomplete,
    }
    if choices.median_filter is not None and (settled := single & (share >= INCOMPLETE_SHARE)).any():
        unfiltered = totals.copy()
        totals[settled] = sliding_median(totals[settled], choices.median_filter)
        flags["filtered"] = series.in_window(totals != unfiltered)
    corrections = tuple(event for event in series.events if event.flag == "negative")
    return ReportedSeries(
        **vars(replace(series, reported=reported, flags=flags, events=corrections, known=series.in_window(covered))),
        totals=totals,
        rows_covered=rows_covered,
        followed=followed,
        daily_interval=daily,
        choices=choices,
        completeness=completeness,
        reporting=delay,
    )

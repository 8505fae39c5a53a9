"""A region's reports: each total, the rows that it covers, and how complete it is."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtjax.scheduler.checkpoints import digest
from rtjax.serial_interval import SerialInterval
from rtjax.series.completeness.share import Completeness
from rtjax.series.repair.backlogs import followed_peaks
from rtjax.series.repair.median import sliding_median
from rtjax.series.repair.reports import find_reports
from rtjax.series.series import Series, prepare
from rtjax.series.window import Region

LEAD_IN = 14  # days fitted before the window, at least, where the file has them
FEWEST_DAYS, FEWEST_LAGS = 88, 25  # shorter ones are padded to these, and so share the usual compiled program
FEWEST_WEEKS, FEWEST_DELAYS = 32, 28  # likewise
LONG_WEEKLY = 26  # weeks; a longer window has latent infections, which cost a tenth as much
# Shares reported so far, under which a count...
UNUSED_SHARE = 0.02  # is not used
UNSCALED_SHARE = 0.3  # is not scaled up for the first guess
INCOMPLETE_SHARE = 0.9  # is flagged, and never taken for part of a batch


def last(values: np.ndarray, days: int) -> np.ndarray:
    """The last ``days`` values, with zeros in front if there are fewer."""
    return np.pad(values[-days:], (max(days - len(values), 0), 0))


class Pooled(NamedTuple):
    """What a region takes from the others."""

    common: np.ndarray  # log R on the last steps
    own_share: float  # of the usual sd, by which its log R departs from that


@dataclass(frozen=True)
class ReportedSeries(Series):
    """Its repaired ``history`` only stands for the days before those fitted, and starts the chains.

    The model moves by steps, which are days. With latent infections they are rows, and so may be weeks.
    """

    totals: np.ndarray  # each report, on the last row that it covers
    rows_covered: np.ndarray  # by each report; 0 on the other rows
    followed: np.ndarray  # the reports that are peaks which others follow
    daily_weights: np.ndarray  # of the serial interval
    fitted_steps: int  # the same for every region of a run
    latent: bool
    delay: np.ndarray | None  # the weights of 0, 1, ... days from infection to the counted event
    completeness: Completeness | None  # over the history
    pooled: Pooled | None = None

    @property
    def stride(self) -> int:
        """Steps a row."""
        return 1 if self.latent else self.period

    @property
    def share(self) -> np.ndarray:
        """Over the history, the share reported so far."""
        return np.ones(len(self.history)) if self.completeness is None else self.completeness.share()

    def on_last_steps(self, values: np.ndarray) -> np.ndarray:
        """Each row's value on its last step, over the steps fitted."""
        return last(np.pad(values[:, None], [(0, 0), (self.stride - 1, 0)]).ravel(), self.fitted_steps)

    def on_all_steps(self, values: np.ndarray) -> np.ndarray:
        return last(np.repeat(values, self.stride), self.fitted_steps)

    def by_step(self, values: np.ndarray) -> np.ndarray:
        return values if self.latent else self.by_day(values)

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
        optional = (self.delay, *(self.completeness or ()), *(self.pooled or ()))
        arrays = self.totals, self.rows_covered, self.daily_weights, *(np.array(x) for x in optional if x is not None)
        return digest(super().key, f"{self.fitted_steps} {self.latent}", *arrays)


class Choices(NamedTuple):
    """The options that shape a series."""

    infer_batches: bool
    median_filter: float | None
    delay: np.ndarray | None
    pool: bool


def _padded(size: int, fewest: int) -> int:
    """There are eight lengths for each doubling."""
    return fewest if size <= fewest else size + -size % max(8, 1 << (size.bit_length() - 4))


def _padded_weights(weights: np.ndarray, fewest: int) -> np.ndarray:
    return np.pad(weights, (0, _padded(len(weights), fewest) - len(weights)))


def _scaled_up(region: Region) -> Region:
    if region.completeness is None:
        return region
    share = region.completeness.of_last(len(region.reported)).share()
    return region._replace(reported=np.where(share >= UNSCALED_SHARE, region.reported / share, np.nan))


def _reports(region: Region, series: Series, share: np.ndarray, infer_batches: bool) -> tuple[np.ndarray, ...]:
    """Over the history: the totals, the rows that each covers, the rows that any does, and the followed peaks."""
    reported, accumulated, _ = region.last_rows(len(share))
    settled = max(int(np.argmax(np.append(share, 0) < INCOMPLETE_SHARE)), 1)
    found = series.reports
    if region.completeness is not None:  # those were found among counts scaled up
        found = find_reports(
            reported[:settled], accumulated[:settled], region.period, infer_batches=infer_batches, drop_negatives=True
        )
    totals, rows_covered = found.totals()
    followed = (rows_covered > 0) & followed_peaks(found.groups, series.serial_interval)[found.groups.of_day]
    used = (reported[settled:] >= 0) & (share[settled:] >= UNUSED_SHARE)
    return (
        np.r_[totals, np.where(used, reported[settled:], 0)],
        np.r_[rows_covered, used],
        np.r_[~np.isnan(found.counts), used],
        np.r_[followed, np.zeros_like(used)],
    )


def prepare_reports(region: Region, daily: SerialInterval, choices: Choices) -> ReportedSeries:
    period = region.period
    series = prepare(
        _scaled_up(region),
        daily if period == 1 else daily.weekly(),
        spread_batches=choices.infer_batches,
        drop_backlogs=True,
        even_weekdays=choices.infer_batches,
        median_filter=choices.median_filter,
    )
    rows, reported = len(series.history), region.reported[-region.window :]
    completeness = None if region.completeness is None else region.completeness.of_last(rows)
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
    latent = choices.delay is not None or (period > 1 and (region.window > LONG_WEEKLY or choices.pool))
    fitted_rows = region.window + min(len(region.reported) - region.window, LEAD_IN // period)
    by_weeks = latent and period > 1
    return ReportedSeries(
        **vars(replace(series, reported=reported, flags=flags, events=corrections, known=series.in_window(covered))),
        totals=totals,
        rows_covered=rows_covered,
        followed=followed,
        daily_weights=_padded_weights(daily.weights, FEWEST_LAGS),
        fitted_steps=_padded(fitted_rows, FEWEST_WEEKS) if by_weeks else _padded(period * fitted_rows, FEWEST_DAYS),
        latent=latent,
        delay=None if choices.delay is None else _padded_weights(choices.delay, FEWEST_DELAYS),
        completeness=completeness,
    )

"""From a region's values as they were read to its `ReportedSeries`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rtjax.data.preparing.completeness.share import Delay
from rtjax.data.preparing.repair import Repairs, gaps
from rtjax.data.preparing.repair.backlogs import followed_peaks
from rtjax.data.preparing.repair.batches import runs
from rtjax.data.preparing.repair.median import sliding_median
from rtjax.data.preparing.repair.reports import find_reports
from rtjax.data.preparing.repair.spells import find_spells
from rtjax.data.preparing.series import Event, Series, last, prepare
from rtjax.data.preparing.window import Region
from rtjax.epidemiology.serial_interval import SerialInterval
from rtjax.models.calibrated import measures
from rtjax.models.calibrated.log_r import WEEK
from rtjax.models.calibrated.measures import Beside
from rtjax.models.calibrated.series import Choices, ReportedSeries
from rtjax.models.calibrated.signals import LAWS
from rtjax.models.calibrated.signals.count import LARGEST_BOUND, Count
from rtjax.models.calibrated.signals.part import Part
from rtjax.models.calibrated.signals.signal import continuing, last_rows
from rtjax.numerics.filters import running_mean

# Shares reported so far, under which a count...
UNUSED_SHARE = 0.02  # is not used
INCOMPLETE_SHARE = 0.9  # is flagged, and never taken for part of a batch
RECENT_SAMPLES = 100
STEADY_ROWS = 6  # before a run of zeros, which show how many events a share stands for
HABIT_REPORTS = 5  # the last ones, which show how often a region reports


def _scaled_up(region: Region, delay: Delay | None) -> Region:
    """With a first guess at the final counts."""
    if delay is None:
        return region
    share = delay.completeness.of_last(len(region.reported)).share()
    reported = np.where(share >= UNUSED_SHARE, region.reported, np.nan)
    # A count of which little is in leans on its neighbours'.
    nearby_count, nearby_share = (running_mean(np.nan_to_num(x), WEEK) for x in (reported, share + 0 * reported))
    expected = nearby_count / np.maximum(nearby_share, UNUSED_SHARE)
    # Where corrections are still to come, a small count stops at 0.
    return region._replace(reported=np.maximum(reported + (1 - share) * expected, np.minimum(reported, 0)))


def _reports(region: Region, series: Series, share: np.ndarray, infer_batches: bool) -> tuple[np.ndarray, ...]:
    """Over the history: the totals, the rows that each covers, the rows that any does, and the followed peaks."""
    reported, accumulated, _, withheld = region.last_rows(len(share))
    settled = max(int(np.argmax(np.append(share, 0) < INCOMPLETE_SHARE)), 1)
    found = series.reports
    if (share != 1).any():  # those were found among counts scaled up
        parts = reported[None, :settled], accumulated[None, :settled], withheld[None, :settled]
        (found,) = find_reports(*parts, region.period, infer_batches=infer_batches, drop_negatives=True)
    totals, rows_covered = found.totals()
    followed = (rows_covered > 0) & followed_peaks(found.groups, series.serial_interval)[found.groups.of_day]
    used = (reported[settled:] >= 0) & (share[settled:] >= UNUSED_SHARE)
    return (
        np.r_[totals, np.where(used, reported[settled:], 0)],
        np.r_[rows_covered, used],
        np.r_[~np.isnan(found.counts), used],
        np.r_[followed, np.zeros_like(used)],
    )


def _silence_rows(reported: np.ndarray, totals: np.ndarray, rows_covered: np.ndarray) -> int:
    """How many last zeros are true ones, although the region's habit would have them wait for a report.

    A busy region that falls silent has stopped reporting. A small outbreak that misses two reports has no cases.
    """
    zeros, last_reports = int(np.argmax(reported[::-1] != 0)), np.flatnonzero(rows_covered)[-HABIT_REPORTS:]
    if not zeros or not len(last_reports) or last_reports[-1] != len(reported) - zeros - 1:
        return 0
    is_overdue = zeros >= 2 * np.median(rows_covered[last_reports]) and totals[last_reports[-1]] < gaps.BUSY
    return zeros * bool(is_overdue)


def _low_spells(series: Series, totals: np.ndarray, is_single: np.ndarray, choices: Choices) -> np.ndarray:
    """Over the history. A spell of named holidays alone is none, since their effect is learned."""
    rows = len(totals)
    spells = find_spells(np.where(is_single, totals / series.weekday_factors, np.nan), last(choices.christmas, rows))
    is_holiday = np.isin(np.arange(1 - rows, 1), [] if choices.holidays is None else choices.holidays)
    for start, stop in runs(spells):
        spells[start:stop] = not is_holiday[start:stop].all()
    return spells


def _sought(region: Region, beside: Beside) -> Region:
    """Where nobody looked, a 0 says nothing."""
    if "totals" not in beside:
        return region
    unsought = (beside["totals"] == 0) & (region.reported == 0)
    return region._replace(reported=np.where(unsought, np.nan, region.reported))


def _midway(region: Region) -> Region:
    """A suppressed count is a report. Half its bound stands for it, wherever a number is needed."""
    bounds = np.where(region.bounds > LARGEST_BOUND, 0, region.bounds)
    return region._replace(reported=np.where(bounds > 0, bounds // 2, region.reported), bounds=bounds)


def _of_counts(
    region: Region, series: Series, beside: Beside, daily: SerialInterval, choices: Choices, delay: Delay | None
) -> ReportedSeries:
    """The region's reports as they are, beside its repaired ``series``."""
    period, reported, region = region.period, region.reported[-region.window :], _midway(_sought(region, beside))
    rows = len(series.history)
    completeness = delay and delay.completeness.of_last(rows)
    share = np.ones(rows) if completeness is None else completeness.share()
    totals, rows_covered, covered, followed = _reports(region, series, share, choices.infer_batches)
    spells = np.zeros(rows, bool)
    if choices.infer_batches and delay is None:
        if silence := _silence_rows(region.reported[-rows:], totals, rows_covered):
            rows_covered[-silence:], covered[-silence:] = 1, True
        if period == 1 and "totals" not in beside:
            spells = _low_spells(series, totals, (rows_covered == 1) & (region.bounds[-rows:] == 0), choices)
        # The days of a spell are one report, so that they are an outlier together or not at all.
        for start, stop in runs(spells):
            totals[stop - 1], rows_covered[stop - 1] = totals[start:stop].sum(), stop - start
            totals[start : stop - 1] = rows_covered[start : stop - 1] = 0
    bounds = region.bounds[-rows:] * (rows_covered == 1)
    single, incomplete = rows_covered == 1, series.in_window(share < INCOMPLETE_SHARE)
    flags = {
        "missing": ~series.in_window(covered) & ~(reported < 0) & (np.isnan(reported) | ~incomplete),
        "negative": reported < 0,
        "batched": series.in_window(covered & ~single & ~spells),
        "short_history": series.flags["short_history"],
        "incomplete": incomplete,
        "suppressed": series.in_window(bounds > 0),
        "shortfall": series.in_window(spells),
    }
    if choices.median_filter is not None and (settled := single & (share >= INCOMPLETE_SHARE)).any():
        unfiltered = totals.copy()
        totals[settled] = sliding_median(totals[settled], choices.median_filter)
        flags["filtered"] = series.in_window(totals != unfiltered)
    as_reported = region.reported[-min(rows, region.window + len(series.serial_interval.weights)) :][::-1]
    corrections = tuple(  # not those of ``series``, whose counts may have been scaled
        Event("negative", age, float(as_reported[age]), not covered[-1 - age])
        for age in np.flatnonzero(as_reported < 0).tolist()[::-1]
    )
    report_of = last_rows(continuing(rows_covered))
    beside = {role: x[-rows:] for role, x in beside.items()}
    measured = measures.of_counts(choices.measure, Count, totals[report_of], report_of, beside, period)._replace(
        bounds=bounds
    )
    series = replace(series, history=series.history / np.exp(sum(x.mean * x.covariate for x in measured.lasting)))
    return ReportedSeries(
        **vars(replace(series, reported=reported, flags=flags, events=corrections, known=series.in_window(covered))),
        totals=totals,
        rows_covered=rows_covered,
        followed=followed,
        daily_interval=daily,
        choices=choices,
        completeness=completeness,
        reporting=delay,
        measured=measured,
    )


def _outages(shares: np.ndarray, period: int) -> np.ndarray:
    """The runs of zeros that begin too suddenly for an epidemic, judged as the counts that would be as steady."""
    found, rows = np.zeros(len(shares), bool), np.flatnonzero(np.isfinite(shares))
    for start, stop in runs(shares[rows] == 0):
        if len(before := shares[rows[:start]][-STEADY_ROWS:]) == STEADY_ROWS and before.all():
            events = 1 / (np.mean(np.diff(np.log(before)) ** 2) / 2 + 1e-9)
            counts = np.r_[before / before.mean() * events, 0]
            found[rows[start:stop]] = gaps.is_sudden(
                gaps.Gap(STEADY_ROWS, STEADY_ROWS + stop - start, False), counts, period
            )
    return found


def _of_measurements(
    region: Region, series: Series, beside: Beside, daily: SerialInterval, choices: Choices, laboratories: int
) -> ReportedSeries:
    """Each value stands for its own row, and none is repaired. The history is a smooth curve in the law's unit."""
    law, rows = LAWS[choices.measure]["totals" in beside], len(series.history)
    values, beside = region.reported[-rows:], {role: x[-rows:] for role, x in beside.items()}
    if choices.measure == "share" and choices.infer_batches:
        values = np.where(_outages(values, region.period), np.nan, values)
    if law is Part:
        measured, values = measures.of_parts(values, beside)
        levels, is_under = (values + 1 / 2) / (measured.bounds - values + 1 / 2) / measured.unit, values < 0
    else:
        measured, values = measures.of_levels(choices.measure, law, values, beside, laboratories)
        is_under = values <= measured.bounds
        levels = np.where(is_under, np.maximum(measured.bounds / np.sqrt(2), 1e-3), values) / np.exp(measured.offset)
    known = np.isfinite(values)
    flags = {name: series.flags[name] for name in ("short_history", "incomplete", "batched")}
    flags |= {"missing": ~series.in_window(known), "below_limit": series.in_window(is_under)}
    has_weather = choices.measure == "concentration" and region.period == 1
    history = measures.smoothed(levels, measured.lasting, region.period)
    return ReportedSeries(
        **vars(replace(series, history=history, flags=flags, known=series.in_window(known))),
        totals=np.nan_to_num(values),
        rows_covered=1 * known,
        followed=np.zeros(rows, bool),
        daily_interval=daily,
        choices=choices,
        completeness=None,
        reporting=None,
        measured=measured,
        weather=measures.weather_of(np.log(levels[known][-RECENT_SAMPLES:])) if has_weather else 0.0,
    )


def prepare_reports(
    regions: Sequence[Region],
    beside: Sequence[Beside],
    daily: SerialInterval,
    choices: Choices,
    delays: Mapping[str, Delay],
    laboratories: int,
) -> list[ReportedSeries]:
    """``delays`` are by region. There is room for so many changes of laboratory."""
    interval, each = daily if regions[0].period == 1 else daily.weekly(), list(zip(regions, beside, strict=True))
    if LAWS[choices.measure]["totals" in beside[0]] is not Count:
        bare = prepare([x._replace(accumulated=np.zeros_like(x.accumulated)) for x in regions], interval, Repairs())
        return [
            _of_measurements(region, series, own, daily, choices, laboratories)
            for (region, own), series in zip(each, bare, strict=True)
        ]
    repairs = Repairs(choices.infer_batches, not choices.monthly, choices.infer_batches, choices.median_filter)
    final = [_scaled_up(_midway(_sought(region, own)), delays.get(region.name)) for region, own in each]
    return [
        _of_counts(region, series, own, daily, choices, delays.get(region.name))
        for (region, own), series in zip(each, prepare(final, interval, repairs), strict=True)
    ]

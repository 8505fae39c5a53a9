"""The learned forecast in this model: the weeks that it sees, and what it does to the renewal futures."""

from collections.abc import Sequence

import numpy as np

from rtjax.data.preparing.series import last
from rtjax.epidemiology.delays import mean_of
from rtjax.forecasts.blending import blended_logs, with_totals
from rtjax.forecasts.futures import LARGEST_MEAN, Paths
from rtjax.forecasts.learned.features import TYPICAL_WEEK, WEEKS, Weeks, mean
from rtjax.forecasts.learned.network import MIDDLE
from rtjax.forecasts.learned.outlook import outlooks
from rtjax.models.calibrated.futures import Run
from rtjax.models.calibrated.series import LearnedForecast, ReportedSeries
from rtjax.numerics.constants import WEEK

MOST_TEACHERS = 64  # regions that make up the file's common course
# The learned forecast's weight a week ahead, by the days of a time step. It sees no turn within the last week.
FIRST_WEIGHT = {1: 0.3, WEEK: 0.88}
MOST_WEIGHT, HANDOVER = 1.0, 10.0  # far ahead, and the weeks over which it gets most of the way there
FEWEST_WEEKS = 4  # with fewer, that first weight is held back
NEARLY_ALL = 1.001  # keeps the odds of a share of 1 finite


def past_of(window: slice, period: int) -> slice:
    """The time steps that the learned forecast sees."""
    return slice(max(window.stop - WEEKS * WEEK // period, 0), window.stop)


def teachers_among(regions: list[str]) -> list[str]:
    """Evenly spaced ones. They do not depend on which regions a run estimates, and so neither does a forecast."""
    return [regions[k] for k in np.unique(np.linspace(0, len(regions) - 1, MOST_TEACHERS).round().astype(int))]


def _level(weekly_sums: np.ndarray, series: ReportedSeries) -> np.ndarray:
    """A share is taken as its odds, so that its forecast stays under 1."""
    if series.choices.measure != "share":
        return weekly_sums
    shares = weekly_sums * series.period / WEEK
    return np.asarray(shares / (NEARLY_ALL - shares))


def _weekly_sums(levels: np.ndarray, series: ReportedSeries) -> np.ndarray:
    if series.choices.measure != "share":
        return levels
    return np.asarray(np.minimum(NEARLY_ALL * levels / (1 + levels), 1) * WEEK / series.period)


def _by_week(series: ReportedSeries, later: int) -> np.ndarray:
    """Its last weeks' levels, as if it went on for so many ``later`` time steps. Counts are as repaired and nowcast."""
    week, adds_up = WEEK // series.period, series.choices.adds_up
    known = np.r_[series.known, np.zeros(max(later, 0), bool)][: len(series.known) + later]
    values = np.resize(series.counts if adds_up else series.reported, len(known))
    is_there = np.maximum.accumulate(known) & (np.arange(len(known)) < len(series.known))
    known, values, is_there = (last(x, (WEEKS + 1) * week).reshape(-1, week) for x in (known, values, is_there))
    sums = np.where(is_there.all(1), values.sum(1), np.nan) if adds_up else week * mean(1.0 * values, 1, known > 0)
    return _level(np.where(known.any(1), sums, np.nan), series)


def _weeks(signals: Sequence[ReportedSeries], teaches: np.ndarray, later: int) -> tuple[Weeks, np.ndarray]:
    """One signal of all regions, and by region the level that counts as one case."""
    levels, is_count = np.array([_by_week(x, later) for x in signals]), signals[0].choices.adds_up
    means = mean(levels)
    units = np.where(is_count | ~(means > 0), 1, means / TYPICAL_WEEK)
    return Weeks(levels / units[:, None], is_count, teaches), units


def _learned(
    series: ReportedSeries, outlook: np.ndarray, values: np.ndarray, unit: float, lead: int
) -> LearnedForecast:
    """From a region's weekly ``values``. Its ``lead`` first weeks ahead are reported already."""
    week = WEEK // series.period  # it takes a nowcast at its word, whereas the renewal model knows the doubt
    settled = np.mean(last(np.minimum(series.share, 1), week) * last(series.known, week))
    first = FIRST_WEIGHT[series.period] * (settled * min(np.isfinite(values).sum() / FEWEST_WEEKS, 1)) ** 2
    # A few cases come by chance, and an outbreak may be over.
    cases = np.nan_to_num(mean(values[-3:])) + np.expm1(np.maximum(outlook[:, MIDDLE], 0))
    most = np.pad(np.nan_to_num(MOST_WEIGHT * cases / (cases + 1)), (lead, 0))
    return LearnedForecast(np.pad(np.nan_to_num(outlook), [(lead, 0), (0, 0)]), float(first), most, float(unit))


def _weight(learned: LearnedForecast, weeks: int, outlier: float) -> np.ndarray:
    """By week ahead. The latest weeks matter less and less, and so does the chance that they hold an ``outlier``."""
    rest = (1 - learned.first_weight * (1 - outlier)) * np.exp(-((np.arange(weeks) / HANDOVER) ** 2))
    return np.asarray(learned.most_weight[:weeks] * (1 - rest))


def learn_all(
    regions: Sequence[ReportedSeries], teachers: list[str], days: int
) -> dict[str, tuple[LearnedForecast | None, ...]]:
    """By region, for each signal. A concentration has none, nor has a further signal beside daily values."""
    main, teaches = regions[0], np.array([series.name in teachers for series in regions])
    by_signal = list(zip(*([series, *series.fitted.further.values()] for series in regions), strict=True))

    def weeks_of(signals: Sequence[ReportedSeries], ahead: int) -> tuple[Weeks, np.ndarray]:
        """Up to so many weeks after the main signal's last."""
        lead = 0 if signals[0] is main else main.lead * main.period - signals[0].early
        return _weeks(signals, teaches, round((WEEK * ahead - lead) / signals[0].period))

    found: list[list[LearnedForecast | None]] = []
    for signals in by_signal:
        is_main = signals[0] is main
        if not signals[0].follows_calendar or not (is_main or main.period == WEEK):
            found.append([None] * len(regions))
            continue
        lead = 0 if is_main else main.lead
        weeks, units = weeks_of(signals, lead)
        others = [weeks_of(x, lead + 1)[0] for x in (by_signal[1:] if is_main else by_signal[:1])]
        each = zip(signals, outlooks(weeks, others, -(-days // WEEK)), weeks.values, units, strict=True)
        found.append([_learned(*x, lead=lead) for x in each])
    return {series.name: own for series, own in zip(regions, zip(*found, strict=True), strict=True)}


def _by_weeks(values: np.ndarray, series: ReportedSeries) -> np.ndarray:
    """(week, time step, future)."""
    return values.reshape(-1, WEEK // series.period, values.shape[1])


def _blend(
    values: np.ndarray, means: np.ndarray, learned: LearnedForecast, series: ReportedSeries, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A signal's (time, future) values over whole weeks, and the (week, future) shifts of the logs of their means."""
    days, unit = _by_weeks(values, series), learned.unit
    logs = np.log1p(_level(days.sum(1), series) / unit)
    logs, shifts = blended_logs(logs, _by_weeks(means, series).sum(1), learned.outlook[: len(days)], weight)
    totals = _weekly_sums(unit * np.minimum(np.expm1(logs), LARGEST_MEAN), series)
    days = totals if series.period == WEEK else unit * with_totals(days / unit, totals / unit).reshape(values.shape)
    return as_reported(days, series), shifts


def as_reported(values: np.ndarray, series: ReportedSeries) -> np.ndarray:
    """Counts are whole, and a share is at most 1."""
    if series.choices.adds_up:  # rounding each day would lose the small ones
        return np.diff(np.rint(values.cumsum(0)), axis=0, prepend=0)
    return np.minimum(values, 1) if series.choices.measure == "share" else values


def _on_days(weekly: np.ndarray, days: np.ndarray) -> np.ndarray:
    """(time, future) between rows that stand a week apart, from day 0 on."""
    at = np.clip(days / WEEK, 0, len(weekly) - 1)
    return np.asarray(
        weekly[at.astype(int)] * (1 - at % 1)[:, None] + weekly[np.ceil(at).astype(int)] * (at % 1)[:, None]
    )


def following(r: np.ndarray, shifts: np.ndarray, series: ReportedSeries) -> np.ndarray:
    """R moved by as much as it takes to shift the weeks' log counts so, from nothing on the last day seen.

    The first week's shift is left out, since much of it is a difference over where the counts stand now.
    """
    days = series.period * (np.arange(len(r)) + 1 / 2) + mean_of(series.delay)
    growth = _on_days(np.diff(shifts, axis=0, prepend=shifts[:1]) / WEEK, days)
    return np.asarray(
        r * np.exp(series.last_interval.mean * growth * np.minimum(1 - mean_of(series.delay) / days, 1)[:, None])
    )


def _alongside(values: np.ndarray, shifts: np.ndarray, signal: ReportedSeries, main: ReportedSeries) -> np.ndarray:
    """A further signal without a learned forecast moves as the main one does, as much later as its events come."""
    days = main.period * (np.arange(len(values)) + 1 / 2) + WEEK / 2 - mean_of(signal.delay) + mean_of(main.delay)
    return as_reported(values * np.exp(_on_days(np.pad(shifts, [(1, 0), (0, 0)]), days)), signal)


def blend(renewal: Run, series: ReportedSeries, outlier: np.ndarray) -> Paths:
    """The renewal forecast over whole weeks, moved toward the learned one.

    ``outlier`` is the chance that each report is one. The networks would take the last week's at their word.
    """
    paths, (main, *others) = renewal.paths, series.learned or [None]
    if main is None or paths.means is None:
        return paths._replace(learned_weight=0.0)
    # Nor do they know of a population that runs out, or of cases that come from outside.
    used = _by_weeks(paths.counts, series).sum(1).cumsum(0) / max(series.uncounted_people, 1)
    trust, further = (renewal.local_share * (1 - np.minimum(used, 1).mean(1))) ** 2, []
    weight = trust * _weight(main, len(trust), outlier[-(WEEK // series.period) :].mean())
    counts, shifts = _blend(paths.counts, paths.means, main, series, weight)
    for (values, ratio), learned, signal in zip(paths.further, others, series.fitted.further.values(), strict=True):
        if learned is None:
            further.append((_alongside(values, shifts, signal, series), ratio))
        else:
            further.append((_blend(values, values, learned, signal, trust * _weight(learned, len(trust), 0))[0], ratio))
    return Paths(following(paths.r, shifts, series), counts, tuple(further), float(weight.mean()))


def blend_alike(scenario: Paths, renewal: Paths, blended: Paths, series: ReportedSeries) -> Paths:
    """A scenario of the ``renewal`` forecast, as one of the ``blended`` forecast: each future changes by its factor."""
    if not blended.learned_weight or scenario.means is None or renewal.means is None:
        return scenario
    counts = as_reported(blended.counts * (scenario.means / renewal.means), series)
    return Paths(blended.r * (scenario.r / renewal.r), counts)

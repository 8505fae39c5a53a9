"""What the learned forecast does to the renewal futures of each signal, to R and to scenarios."""

import numpy as np

from rtjax.epidemiology.delays import mean_of
from rtjax.forecasts.blending import blended_logs, with_totals
from rtjax.forecasts.futures import LARGEST_MEAN, Paths
from rtjax.models.calibrated.futures import Run
from rtjax.models.calibrated.outlooks import NEARLY_ALL, level_of
from rtjax.models.calibrated.series import LearnedForecast, ReportedSeries
from rtjax.numerics.constants import WEEK

HANDOVER = 10.0  # weeks, over which the learned forecast gets most of the way from its first weight to its greatest


def _weekly_sums(levels: np.ndarray, series: ReportedSeries) -> np.ndarray:
    if series.choices.measure != "share":
        return levels
    return np.asarray(np.minimum(NEARLY_ALL * levels / (1 + levels), 1) * WEEK / series.period)


def _weight(learned: LearnedForecast, weeks: int, outlier: float) -> np.ndarray:
    """By week ahead. The latest weeks matter less and less, and so does the chance that they hold an ``outlier``."""
    rest = (1 - learned.first_weight * (1 - outlier)) * np.exp(-((np.arange(weeks) / HANDOVER) ** 2))
    return np.asarray(learned.most_weight[:weeks] * (1 - rest))


def _by_weeks(values: np.ndarray, series: ReportedSeries) -> np.ndarray:
    """(week, time step, future)."""
    return values.reshape(-1, WEEK // series.period, values.shape[1])


def _blend(
    values: np.ndarray, means: np.ndarray, learned: LearnedForecast, series: ReportedSeries, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A signal's (time, future) values over whole weeks, and the (week, future) shifts of the logs of their means."""
    days, unit = _by_weeks(values, series), learned.unit
    logs = np.log1p(level_of(days.sum(1), series) / unit)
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

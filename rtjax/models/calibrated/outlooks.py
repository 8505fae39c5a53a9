"""The learned forecast in this model: the weeks that it is trained on, and what it does to the renewal futures."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rtjax.data.preparing.series import last
from rtjax.forecasts.blending import blended_logs, with_totals
from rtjax.forecasts.futures import LARGEST_MEAN, Paths
from rtjax.forecasts.learned.inputs import YEAR, Weeks
from rtjax.forecasts.learned.outlook import FEWEST_WEEKS, Outlook, learn
from rtjax.forecasts.learned.stand_in import RoughRenewal
from rtjax.models.calibrated.futures import growth_kept
from rtjax.models.calibrated.series import LearnedForecast, ReportedSeries
from rtjax.numerics.constants import WEEK

WEEKS_USED = 5 * YEAR
MOST_TEACHERS = 64  # regions that are learned from
TYPICAL_WEEK = 100.0  # a share or a concentration is scaled to this mean, and then taken as a count


class _Table(NamedTuple):
    """One signal of all regions."""

    weeks: Weeks
    units: np.ndarray  # by region, the value that counts as 1
    late: int  # the time steps at the end that hardly any region has reported


def past_of(window: slice, period: int) -> slice | None:
    """The time steps to learn from, if there are enough."""
    week = WEEK // period
    return slice(max(window.stop - WEEKS_USED * week, 0), window.stop) if window.stop > FEWEST_WEEKS * week else None


def teachers_among(regions: list[str]) -> list[str]:
    """Evenly spaced ones. They do not depend on which regions a run estimates, and so neither does a forecast."""
    return [regions[k] for k in np.unique(np.linspace(0, len(regions) - 1, MOST_TEACHERS).round().astype(int))]


def _table(
    signals: Sequence[ReportedSeries], teaches: np.ndarray, weeks: int, last_day: pd.Timestamp, is_main: bool
) -> _Table:
    """Counts are as repaired and nowcast. A further signal's weeks end with its own last reports."""
    is_count, week = signals[0].choices.adds_up, WEEK // signals[0].period
    known = np.transpose([x.known for x in signals])
    values = np.transpose([x.counts if is_count else x.reported for x in signals])
    reporting = known[::-1, teaches].sum(1)
    late = 0 if is_main else int(np.argmax(reporting >= reporting.max() / 2))

    def by_week(timesteps: np.ndarray) -> np.ndarray:
        timesteps = np.apply_along_axis(last, 0, timesteps[: len(timesteps) - late], weeks * week)
        return np.asarray(timesteps.reshape(weeks, week, -1).sum(1))

    moments = np.where(by_week(known) > 0, by_week(known), np.nan)
    totals = by_week(np.nan_to_num(values)) * (1 + 0 * moments if is_count else week / moments)
    means = np.nansum(totals, 0) / np.maximum(np.isfinite(totals).sum(0), 1)
    units = np.where(is_count | (means <= 0), 1, means / TYPICAL_WEEK)
    return _Table(Weeks.of(totals / units, last_day, teaches), units, late)


def _ahead(outlook: Outlook, weeks: int) -> Outlook:
    """For a signal whose reports reach so many weeks past the main one's, or stop short of them."""
    return Outlook(*(np.pad(x, (max(weeks, 0), 0))[max(-weeks, 0) :] for x in outlook))


def learn_all(
    regions: Sequence[ReportedSeries], teachers: list[str], last_day: pd.Timestamp, days: int, is_pooled: bool
) -> dict[str, tuple[LearnedForecast | None, ...]]:
    """By region, for each signal. A further one is learned where the main one is weekly. A concentration is not."""
    main, horizons = regions[0], -(-days // WEEK)
    weeks, kept = len(main.reported) * main.period // WEEK, growth_kept(main)
    by_signal = list(zip(*([series, *series.fitted.further.values()] for series in regions), strict=True))
    teaches = np.array([series.name in teachers for series in regions])
    tables = [_table(signals, teaches, weeks, last_day, signals[0] is main) for signals in by_signal]
    found: list[list[LearnedForecast | None]] = []
    for signals, table in zip(by_signal, tables, strict=True):
        is_main = signals[0] is main
        if not signals[0].follows_calendar or not (is_main or main.period == WEEK):
            found.append([None] * len(regions))
            continue
        lead, others = 0 if is_main else main.lead - table.late, [x.weeks for x in tables if x is not table]
        outlooks = learn(table.weeks, others, RoughRenewal.of(table.weeks, kept, is_pooled), max(horizons - lead, 0))
        found.append([])
        for series, unit, *parts in zip(signals, table.units, *outlooks, strict=True):
            outlook = _ahead(Outlook(*parts), lead)
            # It takes a nowcast at its word, whereas the renewal model knows the doubt.
            settled = np.minimum(series.share[-(WEEK // series.period) :], 1).mean()
            found[-1].append(LearnedForecast(outlook._replace(weight=settled**2 * outlook.weight), float(unit)))
    return {series.name: own for series, own in zip(regions, zip(*found, strict=True), strict=True)}


def _blend(
    values: np.ndarray, learned: LearnedForecast | None, series: ReportedSeries, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A signal's (time, future) values over whole weeks, and by week how far their logs have moved on average."""
    if learned is None or not learned.outlook.weight.any():
        return values, np.zeros(1)
    days = values.reshape(-1, WEEK // series.period, values.shape[1]) / learned.unit
    logs = np.log1p(days.sum(1))
    found = blended_logs(logs, Outlook(*(x[: len(days)] for x in learned.outlook)), rng)
    values = learned.unit * with_totals(days, np.minimum(np.expm1(found), LARGEST_MEAN)).reshape(values.shape)
    return _as_reported(values, series), (found - logs).mean(1)


def _as_reported(values: np.ndarray, series: ReportedSeries) -> np.ndarray:
    """Counts are whole, and a share is at most 1."""
    if series.choices.adds_up:  # rounding each day would lose the small ones
        return np.diff(np.rint(values.cumsum(0)), axis=0, prepend=0)
    return np.minimum(values, 1) if series.choices.measure == "share" else values


def _following(r: np.ndarray, shifts: np.ndarray, series: ReportedSeries) -> np.ndarray:
    """R moved by as much as it takes to shift the weeks' log counts so, from nothing on the last day seen.

    The first week's shift is left out, since much of it is a difference over where the counts stand now.
    """
    days = series.period * (np.arange(len(r)) + 1 / 2)
    weekly = np.diff(shifts, prepend=shifts[0]) / WEEK
    growth = np.interp(days, WEEK * np.arange(len(shifts)), weekly)
    return np.asarray(r * np.exp(series.last_interval.mean * growth)[:, None])


def blend(paths: Paths, series: ReportedSeries, rng: np.random.Generator) -> Paths:
    """The renewal forecast over whole weeks, moved toward the learned one as far as that has earned."""
    if not series.learned:
        return paths._replace(learned_weight=0.0)
    main, *others = series.learned
    counts, shifts = _blend(paths.counts, main, series, rng)
    further = tuple(
        (_blend(values, learned, signal, rng)[0], ratio)
        for (values, ratio), learned, signal in zip(paths.further, others, series.fitted.further.values(), strict=True)
    )
    weight = 0.0 if main is None else float(main.outlook.weight.mean())
    return Paths(_following(paths.r, shifts, series), counts, further, weight)


def blend_alike(scenario: Paths, renewal: Paths, blended: Paths, series: ReportedSeries) -> Paths:
    """A scenario of the ``renewal`` forecast, as one of the ``blended`` forecast: each future changes by its factor."""
    if not blended.learned_weight or scenario.means is None or renewal.means is None:
        return scenario
    counts = _as_reported(blended.counts * (scenario.means / renewal.means), series)
    return Paths(blended.r * (scenario.r / renewal.r), counts)

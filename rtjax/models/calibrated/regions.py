"""From the data of a run to each region's series, with its further signals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rtjax.data.preparing.aligning import aligned
from rtjax.data.preparing.repair.spells import around_christmas
from rtjax.data.preparing.window import cut_regions
from rtjax.data.reading.counts import Counts
from rtjax.epidemiology.holidays import holidays_of
from rtjax.epidemiology.serial_interval import SerialInterval, from_moments
from rtjax.errors import InputError
from rtjax.models.calibrated.beliefs import Beliefs
from rtjax.models.calibrated.checking import check_start, checked_law, is_ours
from rtjax.models.calibrated.completing import delays_of
from rtjax.models.calibrated.preparing import prepare_reports
from rtjax.models.calibrated.series import Preparation, ReportedSeries
from rtjax.models.calibrated.signals import usual_law
from rtjax.options.settings import Settings

LABORATORIES_BEFORE = 56  # days before the window in which an earlier laboratory is still allowed for


def later_intervals(settings: Settings) -> dict[pd.Timestamp, SerialInterval]:
    """By the date from which each holds."""
    return {pd.Timestamp(date): from_moments(mean, sd) for date, mean, sd in settings.si_change or ()}


def _uncounted_people(counts: Counts, names: Sequence[str], window: slice) -> dict[str, float]:
    """By region, the population less all the file's cases up to the window's end."""
    named = [name for name in names if name in counts.population and counts.adds_up]
    if not named:
        return {}
    cases = pd.concat([x[named][: window.stop] for x in (counts.table, counts.imported) if x is not None]).sum()
    return {name: max(float(np.floor(counts.population[name] - cases[name])), 0) for name in named}


def _one_signal(
    counts: Counts,
    names: Sequence[str],
    window: slice,
    interval: SerialInterval,
    choices: Preparation,
    settings: Settings,
) -> list[ReportedSeries]:
    dates = counts.table.index[: window.stop]
    holidays = holidays_of(settings.holidays, dates)
    delays = delays_of(counts, names, dates, holidays, settings)
    later = tuple(((dates[-1] - date).days // counts.period + 1, x) for date, x in later_intervals(settings).items())
    law = checked_law(counts.law or usual_law(counts.measure, "totals" in counts.beside), counts.measure)
    if delays and not law.branches():
        raise InputError(
            f"The law {law.__name__} cannot nowcast counts that are still being filled in. Drop it, or take the counts "
            "as complete: leave out their report dates and delays, and cut the doubtful dates off with end."
        )
    choices = choices._replace(later_intervals=later, christmas=around_christmas(dates), law=law)
    if settings.holidays is not None:
        choices = choices._replace(holidays=(holidays - counts.last_day_of(dates[-1])).days.to_numpy())
    beside, laboratories = {role: counts.beside_table(role)[: window.stop] for role in counts.roles}, 0
    if "labs" in beside:
        laboratories = (
            int(beside["labs"][max(window.start - LABORATORIES_BEFORE // counts.period, 0) :].nunique().max()) - 1
        )
    by_region = [{role: table[name].to_numpy(float) for role, table in beside.items()} for name in names]
    regions = prepare_reports(cut_regions(counts, names, window), by_region, interval, choices, delays, laboratories)
    for series in () if is_ours(law) else regions:
        if series.obstacle() is None:
            check_start(series)
    left = _uncounted_people(counts, names, window)
    return [replace(x, uncounted_people=left[x.name]) if x.name in left else x for x in regions]


def prepare_regions(
    counts: Counts,
    names: Sequence[str],
    window: slice,
    interval: SerialInterval,
    choices: Preparation,
    settings: Settings,
) -> list[ReportedSeries]:
    """The further signals are used up to the window's last time step."""
    regions = _one_signal(counts, names, window, interval, choices, settings)
    if not counts.signals:
        return regions
    main = counts.on(counts.table.index[: window.stop], counts.regions)
    # What the options say of the reports is about the main signal.
    settings = replace(settings, prior_noise=None, report_delay_mean=None, report_delay_sd=None, incomplete_days=0)
    for name, given in counts.signals.items():
        other, early = aligned(main, given)
        timesteps = -((window.start - window.stop) * main.period // other.period)
        # With a ratio that is free, zeros alone could only bend R toward the priors' tails.
        other = replace(other, table=other.table.loc[:, (other.table[-timesteps:] > 0).any()].reindex_like(other.table))
        delay = choices.delay if other.delay is None else other.delay
        own = choices._replace(
            delay=delay, beliefs=Beliefs.of(settings, other.measure, interval.mean), measure=other.measure
        )
        own = own._replace(monthly=other.monthly, infer_batches=settings.reporting == "auto" and not other.monthly)
        further = _one_signal(
            other, names, slice(len(other.table) - timesteps, len(other.table)), interval, own, settings
        )
        regions = [
            replace(series, further={**series.further, name: replace(signal, early=early)})
            for series, signal in zip(regions, further, strict=True)
        ]
    return regions


def with_later_timesteps(counts: Counts, stop: int, timesteps: int) -> Counts:
    """The first ``stop`` time steps, and then so many without any report."""
    dates = pd.date_range(counts.table.index[0], periods=stop + timesteps, freq=f"{counts.period}D")
    known_on = counts.known_on or counts.last_day_of(counts.table.index[-1])
    return replace(counts.on(dates[:stop], counts.regions).on(dates, counts.regions), known_on=known_on)


def limits_of(series: ReportedSeries) -> np.ndarray:
    """Over its window, what each suppressed count or undetected sample is under, and else NaN."""
    flag = "below_limit" if series.choices.measure == "concentration" else "suppressed"
    bounds = series.measured.own(series.in_window(series.measured.bounds))
    return np.where(series.flags.get(flag, False) & (bounds > 0), [float(f"{x:.12g}") for x in bounds], np.nan)

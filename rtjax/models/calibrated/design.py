"""From a region's reports to the arrays of the model, and a start for its sampler."""

import numpy as np

from rtjax.models.calibrated import noise, seasons, sketching
from rtjax.models.calibrated.inputs import Common, Partial, Reports
from rtjax.models.calibrated.latent.guiding import guided
from rtjax.models.calibrated.priors import BACKGROUND, LARGEST_STEP, PRIORS
from rtjax.models.calibrated.sampler import Start
from rtjax.models.calibrated.screening import first_guess
from rtjax.models.calibrated.series import ReportedSeries, last

EARLIER_GROWTH_RANGE = (-0.05, 0.15)  # a day
STEEP_START = 3  # the rise within the first week that no weekday pattern explains
LONGEST_EXTRAPOLATION = 60  # days
SPARSE_POWER, SPARSEST = 0.35, 0.05  # the largest step shrinks with the share of the days that bring cases


def _unseen_cases(rates: np.ndarray, days: int) -> np.ndarray:
    """Had the epidemic grown before the file began as it did at first; for the last ``days`` days."""
    growth = np.log((rates[7:14].sum() + 1) / (rates[:7].sum() + 1)) / 7 if len(rates) >= 14 else 0.0
    level = rates[:7].mean()
    if rates[3:7].sum() / 4 > STEEP_START * rates[:3].mean():
        level, growth = rates[0], EARLIER_GROWTH_RANGE[1]
    before_midweek = np.minimum(np.arange(days - len(rates), 0, -1) + 3, LONGEST_EXTRAPOLATION)
    cases = level * np.exp(-np.clip(growth, *EARLIER_GROWTH_RANGE) * before_midweek)
    return np.pad(cases, (0, days - len(cases)))


def _coverage(series: ReportedSeries) -> tuple[int, np.ndarray, np.ndarray]:
    """The first day that is modelled, the days that each report covers, and the days that continue a report.

    The region's first report, and one that reaches back past the days fitted, is given instead of explained.
    """
    days_covered = series.stride * series.on_last_steps(series.rows_covered)
    begins = np.arange(series.fitted_steps) + 1 - days_covered
    second_day = max(series.fitted_steps - series.stride * len(series.history) + 1, 0)
    given = np.flatnonzero((days_covered > 0) & (begins < second_day))
    first = max(second_day, given.max(initial=-1) + 1)
    days_covered[:first] = 0
    continues = np.zeros(series.fitted_steps)
    for day in np.flatnonzero(days_covered > 1):
        continues[begins[day] + 1 : day + 1] = 1
    return first, days_covered, continues


def first_modelled_step(series: ReportedSeries) -> int:
    return _coverage(series)[0]


def _partial(series: ReportedSeries) -> Partial | None:
    if series.completeness is None:
        return None
    remaining, doubt, scatter = series.completeness
    return Partial(np.array([series.on_all_steps(band) for band in remaining]), doubt, series.on_all_steps(scatter))


def first_design(series: ReportedSeries) -> Start:
    """Whole, unless the infections are latent."""
    by_weeks = series.stride < series.period
    weights = series.serial_interval.weights if by_weeks else series.daily_weights
    days, lags = series.fitted_steps, len(weights)
    first, days_covered, continues = _coverage(series)
    counts = np.where(days_covered > 0, series.on_last_steps(series.totals), 0)
    rates, last_days = series.by_step(series.history), sketching.last_days(continues)
    share_with_cases = np.count_nonzero(counts) / max(days - first, 1) * series.stride / series.period

    def load(cases: np.ndarray) -> np.ndarray:
        return np.convolve(cases, weights, "valid")[:-1]

    reports = Reports(
        counts=counts,
        days_covered=days_covered,
        length=np.maximum(days_covered[last_days], 1),
        continues=continues,
        peak=noise.poisson_peak(counts),
        imported_load=load(last(series.by_step(series.imported), lags + days)),
        modelled=np.arange(days) >= first,
        begun=np.arange(days) >= min(first, days - series.stride * (len(series.reported) - series.first)),
        known=last(rates, lags + days),
        unknown=_unseen_cases(rates, lags + days),
        weights=weights[::-1],
        jump_variance=None,
        gradual_share=None,
        followed=series.on_last_steps(series.followed),
        largest_step=LARGEST_STEP * max(share_with_cases, SPARSEST) ** SPARSE_POWER,
        pace=series.period**-0.5,
        typical_count=series.stride * np.median(rates[-days:]) + 1,
        contrasts=None,
        partial=_partial(series),
        common=series.pooled and Common(last(series.pooled.common, days), series.pooled.own_share),
    )
    cases = reports.known + reports.unknown * PRIORS.earlier_level.median
    guess = first_guess(reports, cases[lags:], load(cases) + reports.imported_load, last(series.flares, days))
    by_weekday = (days_covered > 0) * (cases[lags:] + BACKGROUND) * (not by_weeks)
    contrasts, weekday_share = seasons.informed_contrasts(last_days, reports.length, by_weekday, guess.weekday)
    reports = reports._replace(
        jump_variance=guess.jump_variance, gradual_share=guess.gradual_share, contrasts=contrasts
    )
    seen = guess.seen._replace(weekday=np.vecdot(contrasts, guess.weekday[:, None] - 1))
    return Start(reports, sketching.sketch_of(reports, seen, weekday_share), guess.normals, guess.noise_normals)


def design(series: ReportedSeries) -> Start:
    start = first_design(series)
    return guided(series, start) if series.latent else start

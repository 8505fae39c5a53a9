"""From a region's reports to the parts of its model, and a start for its chains."""

from typing import Any

import numpy as np

from rtjax.delays import mean_of
from rtjax.guided.sampler import Start
from rtjax.models.calibrated import first_guess
from rtjax.models.calibrated.infections.branching import CLUSTERING, Branching
from rtjax.models.calibrated.infections.latent import Latent, still_to_infect
from rtjax.models.calibrated.infections.renewal import EARLIER_LEVEL, Infections, Renewal
from rtjax.models.calibrated.log_r import LogR
from rtjax.models.calibrated.posterior import Position, Posterior, Seen
from rtjax.models.calibrated.series import ReportedSeries, last
from rtjax.models.calibrated.signals.signal import Signal
from rtjax.models.forecast import RECENT_IMPORTS

UNSKETCHED: Any = None  # stands in for what the first guess is yet to give


def coverage(series: ReportedSeries) -> tuple[int, np.ndarray]:
    """The first row that is modelled, and how many rows each report that the model explains covers.

    In the branching process, the region's first report is given instead of explained. So is one that reaches back
    past the rows fitted.
    """
    rows_covered = last(series.rows_covered, series.fitted_rows)
    begins, first = np.arange(series.fitted_rows) + 1 - rows_covered, series.fitted_rows - len(series.history)
    if series.latent:
        return max(first - series.delay_rows, 0), rows_covered * (begins >= series.delay_rows)
    given = np.flatnonzero((rows_covered > 0) & (begins <= max(first, -1)))
    first = max(first + 1, given.max(initial=-1) + 1)
    return first, rows_covered * (begins >= first)


def delay_kernel(weights: np.ndarray, period: int) -> np.ndarray:
    """(rows back, day of the row): what a day adds to a later row's total. ``weights`` start at 0 days."""
    backs = np.arange(-(-(len(weights) - 1) // period) + 1)
    lags = period * backs[:, None, None] + np.arange(period) - np.arange(period)[:, None]
    return np.asarray(np.pad(weights, (0, 2 * period))[np.where(lags < 0, -1, lags)].sum(2))


def signal_of(series: ReportedSeries) -> Signal:
    """The series as the main signal, which counts the infections in its own unit. It has yet to be sketched."""
    rows, (_, rows_covered) = series.fitted_rows, coverage(series)
    continues = np.zeros(rows)
    for row in np.flatnonzero(rows_covered > 1):
        continues[row + 2 - rows_covered[row] : row + 1] = 1
    return Signal(
        law=series.choices.law.of(np.where(rows_covered > 0, last(series.totals, rows), 0)),
        rows_covered=rows_covered,
        continues=continues,
        delay=delay_kernel(series.delay, series.period),
        ascertainment=np.array([1.0, 0.0]),
        usual_noise=np.array(series.choices.beliefs.noise),
        contrasts=UNSKETCHED,
        completeness=series.completeness and series.completeness.of_last(rows),
        sketch=UNSKETCHED,
        holidays=None if series.choices.holidays is None else series.holidays(rows).reshape(rows, -1).mean(1),
    )


def log_r_of(series: ReportedSeries) -> LogR:
    """The user's prior, around whatever the other regions say. Only the branching process could show a step."""
    first = min(coverage(series)[0], series.fitted_rows - len(series.reported) + series.first)
    prior = series.choices.beliefs.log_r(series.fitted_rows, first, series.period, with_steps=not series.latent)
    if series.pooled is None:
        return prior
    common, own = series.pooled
    scales = {name: own * getattr(prior, name) for name in ("pace", "daily_pace", "spread")}
    return prior._replace(centre=prior.centre + common, **scales)


def imports_of(series: ReportedSeries, days: int, ahead: int = 0) -> np.ndarray:
    """By day of infection, on so many last ``days`` and those ``ahead``. Those not yet counted go on as they were."""
    imports = series.by_day(series.imported)
    later = np.full(round(mean_of(series.delay)) + ahead, imports[-RECENT_IMPORTS:].mean())
    return last(np.r_[imports, later], days + ahead)


def infections_of(series: ReportedSeries) -> tuple[Infections, np.ndarray]:
    """The form that suits the series, yet to be sketched, and a first guess at each day's infections."""
    rows, period, intervals = series.fitted_rows, series.period, tuple(x[::-1] for x in series.intervals)
    days = period * (rows + -(-max(len(intervals[0]), len(series.delay) - 1) // period))
    if series.latent:
        known, unknown = np.zeros(days), first_guess.latent_infections(series, days) / EARLIER_LEVEL.median
    else:
        known, unknown = last(series.history, days), first_guess.before_the_file(series.history, days)
    modelled = np.arange(rows) >= coverage(series)[0]
    renewal = Renewal(intervals, series.era(rows), UNSKETCHED, modelled, known, unknown)
    renewal = renewal._replace(imported_load=renewal.load(imports_of(series, days), period))
    guess = known + unknown * EARLIER_LEVEL.median
    if series.latent:
        return Latent(renewal, tuple(map(still_to_infect, intervals)), UNSKETCHED), guess
    return Branching(renewal, last(series.followed, rows), UNSKETCHED, UNSKETCHED, UNSKETCHED), guess


def sketched(log_r: LogR, infections: Infections, signals: list[Signal], daily: np.ndarray) -> tuple[Start, Seen]:
    """The model of these parts, sketched about a guess at the ``daily`` infections, and what that guess shows."""
    course, expected = first_guess.course(log_r, infections, daily, signals[0].delay.shape[1])
    calendared, reports, normals = zip(*(first_guess.reports(signal, expected) for signal in signals), strict=True)
    outlier = (signals[0].rows_covered > 0) - reports[0].trust
    course = course._replace(outlier=outlier, infects=np.exp(reports[0].log_share) * CLUSTERING.median)
    position = Position(np.zeros(len(outlier)), log_r.typical(), infections.typical(), normals)
    seen = Seen(position.log_r, course, reports)
    posterior = Posterior(log_r, infections, calendared, UNSKETCHED, UNSKETCHED).sketched(seen)
    log_odds = posterior.step_odds(seen)
    return Start(posterior._replace(log_odds=log_odds), position, first_guess.steps(log_odds, posterior.reach)), seen


def design(series: ReportedSeries) -> tuple[Start, Seen]:
    """The region's model with where its chains start, and the first guess behind that."""
    infections, daily = infections_of(series)
    return sketched(log_r_of(series), infections, [signal_of(series)], daily)

"""What an investigator asks of the model: the terms of R and the scenarios that the options name, by region and day."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rtjax.data.reading.counts import Counts
from rtjax.data.side_tables import read_covariates
from rtjax.errors import InputError
from rtjax.models.calibrated.checking import check_terms
from rtjax.models.calibrated.series import ReportedSeries
from rtjax.models.calibrated.term_sums import RegionTerms
from rtjax.models.calibrated.terms import Covariate, Intervention, Proportional, Term
from rtjax.numerics.constants import WEEK
from rtjax.options.settings import Settings

TERMS = ("interventions", "covariates", "terms")  # the options that give them
DAY = pd.Timedelta(days=1)


def stated_terms(settings: Settings) -> list[Term]:
    """All but the covariates of a table, which take the counts' regions to read."""
    return [*(Intervention(name, *dates) for name, dates in settings.interventions or ()), *(settings.terms or ())]


def _terms(settings: Settings, counts: Counts, names: Sequence[str], days: pd.DatetimeIndex) -> list[Term]:
    terms = stated_terms(settings)
    if settings.covariates is not None:
        terms += [Covariate(*x) for x in read_covariates(settings.covariates, names, days, counts.week_starts).items()]
    check_terms(terms)
    for term in terms:
        if isinstance(term, Proportional):
            term.check(days, names)
    return terms


def _factors(
    name: str, changes: Sequence[tuple[str, float]], ahead: pd.DatetimeIndex, last: pd.Timestamp
) -> np.ndarray:
    """On the days ``ahead``, of which the forecast shows those up to the ``last``."""
    dates, factors = zip(*changes, strict=True)
    for date in [x for x in pd.to_datetime(dates) if not ahead[0] <= x <= last]:
        raise InputError(
            f"--scenario {name} changes R on {date:%Y-%m-%d}, but the days still to come run from {ahead[0]:%Y-%m-%d} "
            f"to {last:%Y-%m-%d}. Choose one of those, or a longer --forecast. For a past date, use --intervention."
        )
    return np.asarray(np.r_[1, factors][pd.to_datetime(dates).searchsorted(ahead, "right")])


def with_questions(
    regions: list[ReportedSeries], counts: Counts, window: slice, lead: int, settings: Settings
) -> list[ReportedSeries]:
    """The ``regions`` are fitted for ``lead`` time steps after the window."""
    if not settings.changed_flags([*TERMS, "scenarios"]):
        return regions
    period, end = counts.period, counts.last_day_of(counts.table.index[window.stop - 1])
    days = pd.date_range(end=end, periods=period * (window.stop - window.start))
    ahead = pd.date_range(end + (period * lead + 1) * DAY, periods=settings.forecast + -settings.forecast % WEEK)
    last = end + (settings.forecast + -settings.forecast % period) * DAY
    scenarios = tuple((name, _factors(name, changes, ahead, last)) for name, changes in settings.scenarios or ())
    terms = _terms(settings, counts, [series.name for series in regions], days)

    def asked(series: ReportedSeries) -> ReportedSeries:
        if not terms or series.obstacle():
            return replace(series, scenarios=scenarios)
        modelled = np.arange(series.fitted_timesteps * period).reshape(-1, period) >= series.coverage()[0] * period
        dates = pd.date_range(end=end + (period * lead + len(ahead)) * DAY, periods=modelled.sum() + len(ahead))
        return replace(series, scenarios=scenarios, terms=RegionTerms.of(terms, series.name, dates, modelled))

    return list(map(asked, regions))

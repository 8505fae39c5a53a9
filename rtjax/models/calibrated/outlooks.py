"""The learned forecast in this model: the weeks that it sees, and how far it can be trusted."""

from collections.abc import Sequence

import numpy as np

from rtjax.data.preparing.series import last
from rtjax.forecasts.learned.features import TYPICAL_WEEK, WEEKS, Weeks, mean
from rtjax.forecasts.learned.network import MIDDLE
from rtjax.forecasts.learned.outlook import outlooks
from rtjax.models.calibrated.series import LearnedForecast, ReportedSeries
from rtjax.numerics.constants import WEEK

MOST_TEACHERS = 64  # regions that make up the file's common course
# The learned forecast's weight a week ahead, by the days of a time step. It sees no turn within the last week.
FIRST_WEIGHT = {1: 0.3, WEEK: 0.88}
MOST_WEIGHT = 1.0  # far ahead
FEWEST_WEEKS = 4  # with fewer, that first weight is held back
NEARLY_ALL = 1.001  # keeps the odds of a share of 1 finite


def past_of(window: slice, period: int) -> slice:
    """The time steps that the learned forecast sees."""
    return slice(max(window.stop - WEEKS * WEEK // period, 0), window.stop)


def teachers_among(regions: list[str]) -> list[str]:
    """Evenly spaced ones. They do not depend on which regions a run estimates, and so neither does a forecast."""
    return [regions[k] for k in np.unique(np.linspace(0, len(regions) - 1, MOST_TEACHERS).round().astype(int))]


def level_of(weekly_sums: np.ndarray, series: ReportedSeries) -> np.ndarray:
    """A share is taken as its odds, so that its forecast stays under 1."""
    if series.choices.measure != "share":
        return weekly_sums
    shares = weekly_sums * series.period / WEEK
    return np.asarray(shares / (NEARLY_ALL - shares))


def _at_usual_totals(series: ReportedSeries) -> np.ndarray:
    """Its values without what a change in their totals is expected to do to them, which is no growth."""
    measured, is_share = series.measured, series.choices.measure == "share"
    values = series.counts if series.choices.adds_up else series.reported
    if not (effects := measured.passing if is_share else measured.lasting):
        return values
    factors = np.exp(last(np.sum([x.mean * x.covariate for x in effects], 0), len(values)))
    return np.asarray(values / (values + (1 - values) * factors if is_share else factors))


def _by_week(series: ReportedSeries, later: int) -> np.ndarray:
    """Its last weeks' levels, as if it went on for so many ``later`` time steps. Counts are as repaired and nowcast."""
    week, adds_up = WEEK // series.period, series.choices.adds_up
    known = np.r_[series.known, np.zeros(max(later, 0), bool)][: len(series.known) + later]
    values = np.resize(_at_usual_totals(series), len(known))
    is_there = np.maximum.accumulate(known) & (np.arange(len(known)) < len(series.known))
    known, values, is_there = (last(x, (WEEKS + 1) * week).reshape(-1, week) for x in (known, values, is_there))
    sums = np.where(is_there.all(1), values.sum(1), np.nan) if adds_up else week * mean(1.0 * values, 1, known > 0)
    return level_of(np.where(known.any(1), sums, np.nan), series)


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

"""A region that is the sum of the others, such as a nation among its states. Its futures are the sums of theirs."""

from collections.abc import Sequence

import numpy as np

from rtjax.forecasts.futures import Paths
from rtjax.forecasts.summing import Sum
from rtjax.models.calibrated.blend import as_reported, following
from rtjax.models.calibrated.series import ReportedSeries
from rtjax.numerics.constants import WEEK

SUM_TOLERANCE, FEWEST_SUMMED = 0.03, 100  # of a total against its parts, and the cases that prove it


def find_totals(reported: np.ndarray | Sequence[np.ndarray]) -> list[int]:
    """Of (region, time) values, the regions that are the sum of all the smaller ones."""
    counts = np.nan_to_num(reported)
    order, totals = list(np.argsort(counts.sum(1))), []
    while len(order) > 2:
        largest = order.pop()
        size = counts[largest].sum()
        if size < FEWEST_SUMMED or np.abs(counts[largest] - counts[order].sum(0)).sum() > SUM_TOLERANCE * size:
            break
        totals.append(int(largest))
    return totals


def recent_cases(series: ReportedSeries) -> np.ndarray:
    """Of each signal, those of the last four weeks. A signal that does not add up has NaN."""
    signals = [series, *series.fitted.further.values()]
    return np.array([np.nansum(x.reported[-4 * WEEK // x.period :]) if x.choices.adds_up else np.nan for x in signals])


def as_sum(own: Paths, parts: Sum, series: ReportedSeries) -> Paths:
    """Each signal whose latest cases the ``parts`` with a forecast nearly make up, scaled to the whole. R follows."""
    scales = (recent_cases(series) + 1) / (parts.recent + 1)
    is_covered, week = np.abs(scales - 1) < 3 * SUM_TOLERANCE, WEEK // series.period

    def summed(own: Paths, counts: np.ndarray) -> Paths:
        counts, starts = as_reported(scales[0] * counts, series), np.arange(0, len(counts), week)
        before, after = (
            np.log1p(np.median(np.add.reduceat(x, starts), 1, keepdims=True)) for x in (own.counts, counts)
        )
        return own._replace(r=following(own.r, after - before, series), counts=counts)

    if not is_covered[0]:
        return own
    further = tuple(
        (np.rint(scales[k] * parts.signals[k]) if is_covered[k] else values, ratio)
        for k, (values, ratio) in enumerate(own.further, 1)
    )
    scenarios = tuple((name, summed(x, parts.scenarios[k])) for k, (name, x) in enumerate(own.scenarios))
    return summed(own, parts.signals[0])._replace(further=further, scenarios=scenarios)

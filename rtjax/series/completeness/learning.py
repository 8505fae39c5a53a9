"""The reporting delay, learned from the report dates of all regions together."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from rtjax.reading.counts import Revisions
from rtjax.scheduler.cores import cores
from rtjax.series.completeness.fitting import fit, fit_region
from rtjax.series.completeness.hazard import Hazard
from rtjax.series.completeness.intervals import Intervals
from rtjax.series.completeness.share import Delay
from rtjax.series.completeness.summary import DelayTable, completeness_of
from rtjax.series.completeness.triangle import Triangle, arrange, pooled

FEW_FALLS = 20.0  # corrected cases at which a region's own rate counts for half
MOST_FALLING = 0.5  # of a count, in one row


def _fall_rates(intervals: Intervals, triangle: Triangle, shared: np.ndarray | None = None) -> np.ndarray:
    """By delay: the share of a count that corrections take away. Delays between two knots are taken together."""
    knots, delays = intervals.hazard.delay_knots, np.arange(intervals.hazard.calendar.delays)

    def by_delay(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(np.searchsorted(knots, intervals.delay), intervals.is_evidence * values, len(knots))
        return np.asarray(sums[np.searchsorted(knots, delays)])

    falls = by_delay(intervals.totals(triangle.falls))
    exposed = by_delay(intervals.before(triangle) * np.diff(intervals.delay, prepend=0))
    if shared is None:
        return np.minimum(falls / (exposed + FEW_FALLS), MOST_FALLING)
    return np.minimum(shared * (falls + FEW_FALLS) / (exposed * shared + FEW_FALLS), MOST_FALLING)


def _falls_after(rates: np.ndarray) -> np.ndarray:
    """By delay: minus the log of the share that later corrections leave."""
    logs = -np.log1p(-rates)
    return np.asarray(logs.sum() - logs.cumsum())


def learn(
    revisions: Revisions,
    period: int,
    dates: pd.DatetimeIndex,
    names: Sequence[str],
    holidays: Sequence[pd.Timestamp] = (),
    withheld: pd.DatetimeIndex | None = None,
) -> dict[str, Delay]:
    """Of the last of ``dates``, for those of the regions named that have report dates."""
    calendar, triangles = arrange(revisions, period)
    hazard = Hazard(calendar, np.array([(calendar.today - day).days // period for day in holidays]))
    report_ages, ages = calendar.report_ages(), calendar.ages_of(dates[-calendar.delays :])
    silences = {name: int(report_ages[x.seen].min(initial=calendar.ages)) for name, x in triangles.items()}
    if withheld is not None:
        every_age = np.arange(calendar.ages)
        is_used = ~np.isin(every_age, calendar.ages_of(withheld)) | (every_age > calendar.oldest_report)
        triangles = {name: x._replace(seen=x.seen & is_used[:, None]) for name, x in triangles.items()}
    # A region whose feed has stopped would make the others' last reports look slow.
    usual_silence = min(silences.values())
    together = pooled([x for name, x in triangles.items() if silences[name] == usual_silence])

    with threadpool_limits(1), ThreadPoolExecutor(cores()) as threads:
        usual = Intervals(hazard, together.seen)
        shared, shared_rates, table = fit(usual, together), _fall_rates(usual, together), DelayTable(hazard)
        late_cases = float(usual.totals(together.rises)[usual.is_evidence].sum())

        def learned(name: str) -> Delay:
            triangle, fitted, rates = triangles[name], shared, shared_rates
            intervals = usual if np.array_equal(triangle.seen, together.seen) else Intervals(hazard, triangle.seen)
            if len(triangles) > 1:
                fitted = fit_region(intervals, triangle, shared)
                rates = _fall_rates(intervals, triangle, shared_rates)
            falls = _falls_after(rates)
            completeness = completeness_of(intervals, triangle, fitted, falls, ages)
            return Delay(completeness, table.shares(fitted, falls), silences[name], late_cases)

        wanted = [name for name in names if name in triangles]
        return dict(zip(wanted, threads.map(learned, wanted), strict=True))

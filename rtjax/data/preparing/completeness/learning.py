"""The reporting delay, learned from the report dates of all regions together."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
from loky import cpu_count
from threadpoolctl import threadpool_limits

from rtjax.data.preparing.completeness.fitting import fit, fit_region
from rtjax.data.preparing.completeness.hazard import Hazard
from rtjax.data.preparing.completeness.intervals import Intervals
from rtjax.data.preparing.completeness.share import NOTHING_YET, Delay
from rtjax.data.preparing.completeness.summary import DelayTable, completeness_of
from rtjax.data.preparing.completeness.tail import DelayTotals, Tail, settling_delays
from rtjax.data.preparing.completeness.triangle import REPORTS_USED, Calendar, Triangle, arrange, pooled
from rtjax.data.preparing.repair.rhythm import weekday_factors
from rtjax.data.preparing.repair.spells import around_christmas, find_spells
from rtjax.data.reading.counts import Revisions

OWN_CHANGES = 0.8  # the variance of a region's own changes of reporting, over that of the shared ones


def _slow_reports(triangle: Triangle, calendar: Calendar) -> np.ndarray:
    """The ages of those in a spell that suddenly brought far fewer cases. They are taken as holidays are."""
    ages = calendar.report_ages()
    if calendar.period > 1 or not triangle.seen.any():
        return np.zeros(0)
    sizes = np.bincount(ages[triangle.seen], triangle.rises[triangle.seen])[:REPORTS_USED][::-1]
    sizes = np.where(sizes > 0, sizes / weekday_factors(sizes[None], sizes[None] > 0)[0], np.nan)
    return np.flatnonzero(
        find_spells(sizes, around_christmas(pd.date_range(end=calendar.today, periods=len(sizes))))[::-1]
    )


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
    report_ages, ages = calendar.report_ages(), calendar.ages_of(dates[-calendar.delays :])
    silences = {name: int(report_ages[x.seen].min(initial=calendar.ages)) for name, x in triangles.items()}
    if withheld is not None:
        every_age = np.arange(calendar.ages)
        is_used = ~np.isin(every_age, calendar.ages_of(withheld)) | (every_age > calendar.oldest_report)
        triangles = {name: x._replace(seen=x.seen & is_used[:, None]) for name, x in triangles.items()}
    # A region whose feed has stopped would make the others' last reports look slow.
    usual_silence = min(silences.values())
    together = pooled([x for name, x in triangles.items() if silences[name] == usual_silence])
    tally = DelayTotals.of(together, calendar)
    settling = calendar.up_to(settling_delays(tally, calendar))
    named = [(calendar.today - day).days // period for day in holidays]
    slow = _slow_reports(together, calendar)
    hazard = Hazard(settling, np.r_[named, slow])
    # Where most cases come at once, older dates cannot show how slow a spell is, so its counts are lower bounds.
    is_waiting = ages < np.sum(slow == np.arange(len(slow)))
    largest = max(x.rises.sum() for x in triangles.values()) + 1
    together = together.within(settling)

    with threadpool_limits(1), ThreadPoolExecutor(cpu_count()) as threads:
        usual = Intervals(hazard, together.seen)
        shared, table = fit(usual, together), DelayTable(hazard)
        followed = float(together.known()[together.is_later().any(1), -1].sum())

        def learned(name: str) -> Delay:
            whole, triangle = triangles[name], triangles[name].within(settling)
            intervals = usual if np.array_equal(triangle.seen, together.seen) else Intervals(hazard, triangle.seen)
            fitted = fit_region(intervals, triangle, shared) if len(triangles) > 1 else shared
            tail = Tail.of(DelayTotals.of(whole, calendar), tally, calendar, settling.delays)
            # A small region's habits change by themselves too, whereas a whole country's even out.
            fickleness = np.sqrt(1 + OWN_CHANGES * (1 - whole.rises.sum() / largest))
            completeness = completeness_of(intervals, triangle, fitted, tail, ages, fickleness)
            completeness = completeness._replace(log_odds=np.where(is_waiting, NOTHING_YET, completeness.log_odds))
            return Delay(completeness, table.shares(fitted, tail), silences[name], followed, fitted.is_found)

        wanted = [name for name in names if name in triangles]
        return dict(zip(wanted, threads.map(learned, wanted), strict=True))

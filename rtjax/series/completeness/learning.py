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
from rtjax.series.completeness.tail import Tail, Tally, settling_delays
from rtjax.series.completeness.triangle import arrange, pooled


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
    tally = Tally.of(together, calendar)
    settling = calendar.up_to(settling_delays(tally, calendar))
    hazard = Hazard(settling, np.array([(calendar.today - day).days // period for day in holidays]))
    together = together.within(settling)

    with threadpool_limits(1), ThreadPoolExecutor(cores()) as threads:
        usual = Intervals(hazard, together.seen)
        shared, table = fit(usual, together), DelayTable(hazard)
        late_cases = float(usual.totals(together.rises)[usual.is_evidence].sum())

        def learned(name: str) -> Delay:
            whole, triangle = triangles[name], triangles[name].within(settling)
            intervals = usual if np.array_equal(triangle.seen, together.seen) else Intervals(hazard, triangle.seen)
            fitted = fit_region(intervals, triangle, shared) if len(triangles) > 1 else shared
            tail = Tail.of(Tally.of(whole, calendar), tally, calendar, settling.delays)
            completeness = completeness_of(intervals, triangle, fitted, tail, ages)
            return Delay(completeness, table.shares(fitted, tail), silences[name], late_cases, fitted.is_found)

        wanted = [name for name in names if name in triangles]
        return dict(zip(wanted, threads.map(learned, wanted), strict=True))

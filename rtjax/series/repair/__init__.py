"""From counts as reported to counts that the renewal model can use."""

from typing import NamedTuple

import numpy as np

from rtjax.serial_interval import SerialInterval
from rtjax.series.repair import rhythm
from rtjax.series.repair.backlogs import OFFSPRING_SEEN, find_backlogs
from rtjax.series.repair.median import sliding_median
from rtjax.series.repair.reports import FoundReports, fill_gaps, find_reports

LOOK_BACK = 84  # days before the first one needed that still shape its repair


class Repaired(NamedTuple):
    """A series with its batches shared out and its faults mended."""

    counts: np.ndarray  # never negative or NaN
    known: np.ndarray  # False where the count is only filled in, for Φ
    flags: dict[str, np.ndarray]
    weekday_factors: np.ndarray  # what each count was divided by
    reports: FoundReports


def repair(
    reported: np.ndarray,
    accumulated: np.ndarray,
    interval: SerialInterval,
    *,
    withheld: np.ndarray | None = None,
    spread_batches: bool = True,
    drop_backlogs: bool = True,
    even_weekdays: bool = True,
    median_filter: float | None = None,
) -> Repaired:
    """Repair one series. With all switches off, negative days become 0, as in the papers."""
    negative, period = reported < 0, interval.period
    withheld = np.zeros(len(reported), bool) if withheld is None else withheld
    reports = find_reports(
        reported, accumulated, withheld, period, infer_batches=spread_batches, drop_negatives=drop_backlogs
    )
    counts, groups = reports
    backlog = np.zeros(len(counts), bool)
    if drop_backlogs:
        backlog = find_backlogs(groups, interval)
    counts = groups.spread(backlog)
    batched = groups.length[groups.of_day] > 1
    left_out = backlog & (reported == groups.largest(reported))
    too_early = np.arange(len(counts))[::-1] < interval.rows_to(OFFSPRING_SEEN)
    flags = {
        "missing": np.isnan(counts) & ~negative & ~backlog,
        "negative": negative,
        "batched": batched & ~np.isnan(counts),
        "backlog": left_out & ~too_early,
        "spike": left_out & too_early,
    }
    flags["missing"] |= backlog & ~left_out
    known = ~np.isnan(counts)
    counts = fill_gaps(counts)
    for start, stop in rhythm.stretches(batched, known) if spread_batches and period == 1 else ():
        counts[start:stop] = rhythm.weekly_average(counts[start:stop])
        flags["batched"][start:stop] = known[start:stop]
    factors = np.ones(len(counts))
    if even_weekdays and period == 1:
        factors = rhythm.weekday_factors(counts, known & ~flags["batched"])
        flags["weekday"], counts = factors != 1, counts / factors
    if median_filter is not None:
        filtered = sliding_median(counts, median_filter)
        flags["filtered"], counts = (filtered != counts) & known, filtered
    return Repaired(counts, known, flags, factors, reports)

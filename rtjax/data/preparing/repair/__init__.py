"""From counts as reported to counts that the renewal model can use."""

from typing import NamedTuple

import numpy as np

from rtjax.data.preparing.repair import rhythm
from rtjax.data.preparing.repair.backlogs import OFFSPRING_SEEN, find_backlogs
from rtjax.data.preparing.repair.median import sliding_median
from rtjax.data.preparing.repair.reports import FoundReports, fill_gaps, find_reports
from rtjax.epidemiology.serial_interval import SerialInterval

LOOK_BACK = 84  # days before the first one needed that still shape its repair


class Repairs(NamedTuple):
    """Which to make. With all of them off, negative days become 0, as in the papers."""

    spread_batches: bool = False
    drop_backlogs: bool = False
    even_weekdays: bool = False
    median_filter: float | None = None  # its threshold


class Repaired(NamedTuple):
    """A series with its batches shared out and its faults mended."""

    counts: np.ndarray  # never negative or NaN
    known: np.ndarray  # False where the count is only filled in, for Φ
    flags: dict[str, np.ndarray]
    weekday_factors: np.ndarray  # what each count was divided by
    reports: FoundReports


def _shared_out(
    reported: np.ndarray, reports: FoundReports, interval: SerialInterval, spread_batches: bool, drop_backlogs: bool
) -> Repaired:
    """One region, with its backlogs left out and each batch shared between its days."""
    negative, groups = reported < 0, reports.groups
    backlog = find_backlogs(groups, interval) if drop_backlogs else np.zeros(len(reported), bool)
    counts = groups.spread(backlog)
    known, batched = ~np.isnan(counts), groups.length[groups.of_day] > 1
    left_out = backlog & (reported == groups.largest(reported))
    too_early = np.arange(len(counts))[::-1] < interval.timesteps_to(OFFSPRING_SEEN)
    flags = {
        "missing": (~known & ~negative & ~backlog) | (backlog & ~left_out),
        "negative": negative,
        "batched": batched & known,
        "backlog": left_out & ~too_early,
        "spike": left_out & too_early,
    }
    counts = fill_gaps(counts)
    for start, stop in rhythm.stretches(batched, known) if spread_batches and interval.period == 1 else ():
        counts[start:stop] = rhythm.weekly_average(counts[start:stop])
        flags["batched"][start:stop] = known[start:stop]
    return Repaired(counts, known, flags, np.ones(len(counts)), reports)


def _without_weekdays(regions: list[Repaired]) -> list[Repaired]:
    usable = np.array([x.known & ~x.flags["batched"] for x in regions])
    by_region = rhythm.weekday_factors(np.array([x.counts for x in regions]), usable)
    return [
        x._replace(counts=x.counts / factors, flags=x.flags | {"weekday": factors != 1}, weekday_factors=factors)
        for x, factors in zip(regions, by_region, strict=True)
    ]


def _filtered(repaired: Repaired, threshold: float) -> Repaired:
    counts = sliding_median(repaired.counts, threshold)
    flags = repaired.flags | {"filtered": (counts != repaired.counts) & repaired.known}
    return repaired._replace(counts=counts, flags=flags)


def repair(
    reported: np.ndarray, accumulated: np.ndarray, withheld: np.ndarray, interval: SerialInterval, repairs: Repairs
) -> list[Repaired]:
    """Each region of these (region, time) arrays. None has a bearing on another."""
    batches, backlogs = repairs.spread_batches, repairs.drop_backlogs
    found = find_reports(
        reported, accumulated, withheld, interval.period, infer_batches=batches, drop_negatives=backlogs
    )
    regions = [_shared_out(*own, interval, batches, backlogs) for own in zip(reported, found, strict=True)]
    if repairs.even_weekdays and interval.period == 1:
        regions = _without_weekdays(regions)
    return regions if repairs.median_filter is None else [_filtered(x, repairs.median_filter) for x in regions]

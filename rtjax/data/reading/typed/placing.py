"""Dates for the cases that have only a report date so far."""

import numpy as np

from rtjax.data.reading.typed.dates import NO_DATE

FEWEST_DONORS, USUAL_DONORS, DONOR_DAYS = 5, 200, 7
GOLDEN = (5**0.5 - 1) / 2  # its multiples fill the unit interval evenly


def placed(days: np.ndarray, reports: np.ndarray) -> np.ndarray:
    """``days`` with each blank dated back from its report, by the delays of the dated cases reported just before.

    No later report is looked at, so a replay gives the same dates. A blank with too few such cases stays.
    """
    has_report, days = reports != NO_DATE, days.copy()
    donors, pending = (np.flatnonzero(has_report & x) for x in (days != NO_DATE, days == NO_DATE))
    donors, pending = (x[np.argsort(reports[x], kind="stable")] for x in (donors, pending))
    donor_reports, delays = reports[donors], np.maximum(reports[donors] - days[donors], 0)
    report_days, starts = np.unique(reports[pending], return_index=True)
    for day, rows in zip(report_days, np.split(np.arange(len(pending)), starts[1:]), strict=False):
        start, stop = np.searchsorted(donor_reports, [day - DONOR_DAYS, day], "right")
        if stop >= FEWEST_DONORS:
            start = np.searchsorted(donor_reports, donor_reports[max(min(start, stop - USUAL_DONORS), 0)])
            seen = np.sort(delays[start:stop])
            days[pending[rows]] = day - seen[((rows + 1) * GOLDEN % 1 * len(seen)).astype(int)]
    return days

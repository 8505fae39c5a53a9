"""Which dates each report covers, and which dates no report does. No count is shared out here."""

from typing import NamedTuple

import numpy as np

from rtjax.data.preparing.repair import batches


def fill_gaps(counts: np.ndarray) -> np.ndarray:
    """Straight lines across gaps, and the last week's mean after the last report."""
    known = np.flatnonzero(~np.isnan(counts))
    if len(known) in (0, len(counts)):
        return np.nan_to_num(counts)
    recent = counts[known[known > known[-1] - 7]].mean()
    return np.interp(np.arange(len(counts)), known, counts[known], right=recent)


class FoundReports(NamedTuple):
    """The reports of a series, and which time steps each of them covers."""

    counts: np.ndarray  # NaN on time steps that no report covers
    groups: batches.Groups

    def totals(self) -> tuple[np.ndarray, np.ndarray]:
        """Each report's total and the number of its dates, both on its last date and 0 elsewhere."""
        groups = self.groups
        known = ~np.isnan(groups.total)
        last = (groups.start + groups.length - 1)[known]
        totals, timesteps = np.zeros(len(self.counts)), np.zeros(len(self.counts), int)
        totals[last], timesteps[last] = groups.total[known], groups.length[known]
        return totals, timesteps


def find_reports(
    reported: np.ndarray,
    accumulated: np.ndarray,
    withheld: np.ndarray,
    period: int,
    *,
    infer_batches: bool,
    drop_negatives: bool,
) -> list[FoundReports]:
    """From (region, time) arrays. Without ``infer_batches``, a report covers earlier dates only where the file says."""
    counts, waiting = np.maximum(reported, 0), np.zeros(reported.shape, bool)
    for region in np.flatnonzero(np.isnan(counts).any(1)):
        closing = accumulated[region] | (infer_batches and batches.hidden_accumulations(counts[region]))
        waiting[region] = batches.gaps_before(np.isnan(counts[region]) & ~withheld[region], closing & ~withheld[region])
    counts[waiting] = 0
    if infer_batches:
        waiting, unknown = batches.find(np.array([fill_gaps(x) for x in counts]), reported, waiting, period)
        counts[unknown] = np.nan
    elif drop_negatives:
        counts[reported < 0] = np.nan
    waiting &= ~np.isnan(counts)
    return [FoundReports(own, batches.Groups(waits, own)) for own, waits in zip(counts, waiting, strict=True)]

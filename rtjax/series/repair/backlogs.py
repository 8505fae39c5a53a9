"""Backlogs: single reports that tower over their neighbours."""

import numpy as np

from rtjax.series.repair.batches import Groups

RATIO = 2.5  # times the second-highest neighbour, so that two spikes do not hide each other
RATIO_AT_THE_END = 4.0  # with nothing after it, a spike could be the start of fast growth


def find_backlogs(groups: Groups, period: int) -> np.ndarray:
    """The days of every report that is a backlog."""
    reports = np.flatnonzero(~np.isnan(groups.total))
    rate, length = (groups.total / groups.length)[reports], groups.length[reports]
    is_backlog = np.zeros(len(groups.total), bool)
    if len(reports) < 5:
        return is_backlog[groups.of_day]
    lower_neighbour = np.minimum(np.r_[rate[1], rate[:-1]], np.r_[rate[1:], rate[-2]])
    for k in np.flatnonzero((rate > RATIO * lower_neighbour) & (rate * length >= 30)).tolist():
        # The nearest 14 days hold each weekday twice. Weeks and batches need fewer neighbours.
        reach = 7 if period * length[k] < 4 else 2
        first = max(min(k - reach, len(rate) - 2 * reach - 1), 0)
        neighbours = np.sort(np.delete(rate[first : first + 2 * reach + 1], k - first))
        high = neighbours[-2]
        ratio = RATIO if k < len(rate) - 1 else RATIO_AT_THE_END
        if period * length[k] >= 4:  # a week leaves time for real growth
            ratio, high = 1.6 * ratio, max(high, rate[k - 1] if k == len(rate) - 1 else 0)
        amid_cases = neighbours[(len(neighbours) - 1) // 2] > 0  # otherwise it is a cluster, and all there is
        is_backlog[reports[k]] = amid_cases and rate[k] > max(ratio * high, high + 6 * np.sqrt(high + 1))
    return is_backlog[groups.of_day]

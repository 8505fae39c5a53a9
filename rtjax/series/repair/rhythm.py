"""The weekly rhythm of reporting, which says nothing about R but would pull an L1 fit off the mean."""

import numpy as np

from rtjax.series.repair.batches import runs

LONGEST_PAUSE = 8  # days without a batch that do not end a stretch
SHORTEST_STRETCH = 14
SEASON = 91  # days that share one weekday pattern
EVIDENCE = 5.0  # the F statistic of a pattern; noise alone reaches it less than once in 1,000


def stretches(batched: np.ndarray, known: np.ndarray) -> list[tuple[int, int]]:
    """Spans of at least two weeks in which no more than about a week passes without a batch."""
    inside = batched.copy()
    end = len(known) - int(np.argmax(known[::-1]))
    for start, stop in runs(~batched[:end]):
        inside[start:stop] = start > 0 and stop - start <= LONGEST_PAUSE
    return [(start, stop) for start, stop in runs(inside) if stop - start >= SHORTEST_STRETCH]


def weekly_average(counts: np.ndarray) -> np.ndarray:
    """A centred 7-day mean with the same total. Past each end, the nearest week repeats at its growth."""

    def continued(values: np.ndarray) -> np.ndarray:
        growth = (values[-7:].sum() + 5) / (values[-14:-7].sum() + 5)
        return values[-7:-4] * np.clip(growth, 0.5, 2)

    means = np.convolve(np.r_[continued(counts[::-1])[::-1], counts, continued(counts)], np.ones(7) / 7, "valid")
    return means * (counts.sum() / max(means.sum(), 1e-300))


def weekday_factors(counts: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """What to divide each count by to even out a plain weekday pattern. Each season keeps its total."""
    factors = np.ones(len(counts))
    if len(counts) < 28:
        return factors
    level = np.pad(np.convolve(counts, np.ones(7) / 7, "valid"), 3)
    for stop in range(len(counts), 0, -SEASON):
        season = np.arange(max(stop - SEASON, 0), stop)
        season = season[usable[season]]
        days = season[level[season] >= 5]
        sizes = np.bincount(days % 7, minlength=7)
        if sizes.min() < 3:
            continue
        ratio = np.minimum(counts[days] / level[days], 3)
        means = np.bincount(days % 7, ratio) / sizes
        between = (sizes * (means - ratio.mean()) ** 2).sum() / 6
        within = ((ratio - means[days % 7]) ** 2).sum() / (len(days) - 7)
        if between > EVIDENCE * within and np.ptp(means) > 0.1:
            pattern = np.maximum(1 + (1 - within / between) * (means / means.mean() - 1), 0.15)[season % 7]
            factors[season] = pattern * (counts[season] / pattern).sum() / counts[season].sum()
    return factors

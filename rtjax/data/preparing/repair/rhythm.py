"""The weekly rhythm of reporting, which says nothing about R but would pull an L1 fit off the mean."""

import numpy as np

from rtjax.data.preparing.repair.batches import runs

LONGEST_PAUSE = 8  # days without a batch that do not end a stretch
SHORTEST_STRETCH = 14
SEASON = 91  # days that share one weekday pattern
LEAST_LEVEL, FEWEST_OF_A_WEEKDAY = 5, 3  # cases a day, and days with so many, that can show one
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


def _weekday_pattern(ratio: np.ndarray, used: np.ndarray, weekday: np.ndarray) -> np.ndarray:
    """(region, weekday), from each day's count over its week's. It is NaN in the regions that show none."""

    def by_weekday(values: np.ndarray) -> np.ndarray:
        cells = 7 * np.arange(len(used))[:, None] + weekday
        return np.bincount(cells[used], values[used], 7 * len(used)).reshape(-1, 7)

    def over_week(values: np.ndarray) -> np.ndarray:
        return np.asarray(values.sum(1, keepdims=True))

    sizes = by_weekday(used)
    sizes = np.where(sizes < FEWEST_OF_A_WEEKDAY, np.nan, sizes)
    means = by_weekday(ratio) / sizes
    between = over_week(sizes * (means - over_week(sizes * means) / over_week(sizes)) ** 2) / 6
    within = over_week(by_weekday((ratio - means[:, weekday]) ** 2)) / (over_week(sizes) - 7)
    is_plain = (between > EVIDENCE * within) & (np.ptp(means, axis=1, keepdims=True) > 0.1)
    between, usual = (np.where(is_plain, x, np.nan) for x in (between, over_week(means) / 7))
    return np.asarray(np.maximum(1 + (1 - within / between) * (means / usual - 1), 0.15))


def weekday_factors(counts: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """What to divide each (region, day) count by to even out a plain weekday pattern. Each season keeps its total."""
    factors, days = np.ones(counts.shape), counts.shape[1]
    if days < 28:
        return factors
    level = np.pad(sum(counts[:, first : days - 6 + first] for first in range(7)) / 7, [(0, 0), (3, 3)])
    ratio = np.minimum(counts / np.maximum(level, LEAST_LEVEL), 3)
    for stop in range(days, 0, -SEASON):
        season = np.s_[:, max(stop - SEASON, 0) : stop]
        weekday, cases = np.arange(days)[season[1]] % 7, counts[season] * usable[season]
        pattern = _weekday_pattern(ratio[season], usable[season] & (level[season] >= LEAST_LEVEL), weekday)[:, weekday]
        pattern *= (cases / pattern).sum(1, keepdims=True) / cases.sum(1, keepdims=True)
        factors[season] = np.where(usable[season] & ~np.isnan(pattern), pattern, 1)
    return factors

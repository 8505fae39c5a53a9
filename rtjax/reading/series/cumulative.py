"""Telling running totals from new cases, and turning the first into the second."""

import numpy as np
import pandas as pd

from rtjax.errors import InputError
from rtjax.reading.grid import Caution
from rtjax.reading.vocabulary import Hint

SMALL_FIRST_TOTAL = 10
EARLY_TOTALS = 8  # set the pace that a first total is judged by
FEWEST_TELLING_RISES = 5  # noise alone often rises a few times in a row
SERIES_JUDGED = 100


def is_cumulative(values: np.ndarray, hint: Hint, notes: list[str]) -> bool:
    """Judge series (one a row) together. New cases never fall either while an outbreak grows, so rising is no proof."""
    if hint is Hint.NEW:
        return False
    series = [row[~np.isnan(row)] for row in values[:: 1 + len(values) // SERIES_JUDGED]]
    steps = np.concatenate([np.diff(row) for row in series])
    levels = np.concatenate([row[:-1] for row in series])
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    mostly_rising = falls <= 0.2 * (rises + falls)
    if hint is Hint.CUMULATIVE:
        if mostly_rising or falls <= 2:
            return True
        raise InputError(
            "The column names suggest running totals, but the counts often fall. Use --cumulative if they are "
            "running totals, --no-cumulative if they are new cases, or choose another --count-column."
        )
    levels_off = hint is not Hint.LEANS_NEW and sum(map(_levels_off, series)) > len(series) / 2
    if not mostly_rising and not levels_off:
        return False
    if hint is Hint.LEANS_CUMULATIVE:
        return True
    if rises < FEWEST_TELLING_RISES:
        return False
    if hint is not Hint.LEANS_NEW and not falls and _rises_like_counts(steps, levels):
        notes.append(Caution("The counts are too steady for new cases. If they are new cases, use --no-cumulative."))
        return True
    if falls <= 0.05 * (rises + falls) and _is_rough(steps):
        if _too_steady_for_noise(steps, levels) or sum(map(_wave_has_passed, series)) > len(series) / 2:
            return True
    elif not levels_off and falls >= 3 and np.median(-steps[steps < 0] / np.maximum(levels[steps < 0], 1)) > 0.03:
        return False  # the falls are the size of noise, not of corrections
    if hint is Hint.LEANS_NEW:
        return False
    raise InputError(
        "The counts hardly ever fall, so they may be running totals or the new cases of a growing outbreak. "
        "Say which with --cumulative or --no-cumulative."
    )


def _is_rough(steps: np.ndarray) -> bool:
    """A curve from a formula or a smoother has no noise to judge by."""
    return int((np.abs(np.diff(steps)) > 1.5 + 0.25 * np.abs(steps[1:])).sum()) >= 5


def _too_steady_for_noise(steps: np.ndarray, levels: np.ndarray) -> bool:
    """New cases that often rise by less than their Poisson noise would often fall too."""
    large = levels >= 10
    quiet = int((large & (steps >= 0) & (steps**2 < levels)).sum())
    return quiet >= max(20, 0.3 * large.sum(), 15 * (large & (steps < 0)).sum())


def _rises_like_counts(steps: np.ndarray, levels: np.ndarray) -> bool:
    """Whether small rises have the noise of counts, while the level has far less than that of its own size."""
    if len(steps) < 20 or np.median(levels) < 20 * np.median(steps):
        return False
    variance = np.median(np.diff(steps) ** 2) / 0.45  # of a normal variable, from the median of its square
    return bool(0.3 * 2 * np.median(steps) < variance < 0.1 * 6 * np.median(levels))


def _levels_off(row: np.ndarray) -> bool:
    """Whether it climbs through its larger values, hardly falling, and ends on a plateau. Small totals often dip."""
    steps = np.diff(row[row >= row.max(initial=0) / 20])
    if len(steps) < 8 or row[-1] < row.max() or row[-1] < 20 * max(row[0], 1):
        return False
    return bool((steps < 0).mean() <= 0.1 and steps[-3:].max() < steps.max() / 3)


def _wave_has_passed(row: np.ndarray) -> bool:
    """Whether the rises died down for weeks after a peak, when new cases would have begun to fall."""
    fortnights = row[14:] - row[:-14]
    peaks = np.maximum.accumulate(fortnights)
    return int(((fortnights >= 0) & (fortnights < peaks / 4)).sum()) >= 14


def carried_forward(totals: np.ndarray) -> np.ndarray:
    return pd.DataFrame(totals.T).ffill().to_numpy().T if np.isnan(totals).any() else totals


def holds_only_new_cases(first: np.ndarray, later: np.ndarray, rows_between: np.ndarray) -> np.ndarray:
    """Whether a first total is small beside the pace after it. A larger one holds the cases of many earlier days."""
    pace = (later - first) / np.maximum(rows_between, 1)
    return np.asarray(first <= np.maximum(SMALL_FIRST_TOTAL, 2 * pace))


def difference(totals: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """New counts, whether each also covers a gap before it, and how many first totals were left out."""
    reported = ~np.isnan(totals)
    before = np.full_like(totals, np.nan)
    before[:, 1:] = carried_forward(totals)[:, :-1]
    counts = totals - before
    accumulated = ~np.isnan(counts)
    accumulated[:, 1:] &= ~reported[:, :-1]
    left_out = 0
    for row in np.flatnonzero(reported.any(axis=1)):
        early = np.flatnonzero(reported[row])[:EARLY_TOTALS]
        first = totals[row, early[0]]
        if holds_only_new_cases(first, totals[row, early[-1]], early[-1] - early[0]):
            counts[row, early[0]] = first
        else:
            left_out += 1
    return counts, accumulated, left_out

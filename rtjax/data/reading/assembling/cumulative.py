"""Telling running totals from new cases, and turning the first into the second."""

import numpy as np
import pandas as pd

from rtjax.data.reading.grid import Caution
from rtjax.data.reading.questions import AmbiguityError
from rtjax.data.reading.vocabulary import Hint

SMALL_FIRST_TOTAL = 10
EARLY_TOTALS = 8  # set the pace that a first total is judged by
FEWEST_TELLING_RISES = 5  # noise alone often rises a few times in a row
SERIES_JUDGED = 100
LARGEST_CORRECTION = 0.25  # of a total
USUAL_BEND, CHANCE_BEND = 0.52, 1.8  # the mean of a χ² variable that is cut off at 1, and some sds of that mean


def is_cumulative(values: np.ndarray, hint: Hint, is_named: bool, notes: list[str]) -> bool:
    """Judge series (one a row) together. New cases never fall either while an outbreak grows, so rising is no proof."""
    series = [row[~np.isnan(row)] for row in values[:: 1 + len(values) // SERIES_JUDGED]]
    is_proved = hint is not Hint.LEANS_NEW and _are_too_steady(series)
    if hint is Hint.NEW:
        if is_proved and is_named:
            notes.append(
                Caution("The counts rise too steadily for new cases. If they are running totals, use --cumulative.")
            )
        return False
    steps = np.concatenate([np.diff(row) for row in series])
    levels = np.concatenate([row[:-1] for row in series])
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    mostly_rising = falls <= 0.2 * (rises + falls)
    if hint is Hint.CUMULATIVE:
        if mostly_rising or falls <= 2 or is_proved:
            return True
        problem = "The column names suggest running totals, but the counts often fall."
        raise AmbiguityError(problem, "Give --cumulative or --no-cumulative, or choose another --count-column.")
    levels_off = hint is not Hint.LEANS_NEW and sum(map(_levels_off, series)) > len(series) / 2
    if not (mostly_rising or levels_off or is_proved):
        return False
    if hint is Hint.LEANS_CUMULATIVE:
        return True
    # New cases of any size would not stay exactly as they were on most dates.
    unchanged = ((steps == 0) & (levels >= SMALL_FIRST_TOTAL)).sum()
    stands_still = rises > 0 and unchanged > max(len(steps) / 2, FEWEST_TELLING_RISES)
    if rises < FEWEST_TELLING_RISES and not stands_still:
        return False
    hardly_falls = falls <= 0.05 * (rises + falls) and _is_rough(steps)
    if hardly_falls and sum(map(_wave_has_passed, series)) > len(series) / 2:
        return True
    if is_proved or (hardly_falls and _too_steady_for_noise(steps, levels)):
        if not all(row[0] <= SMALL_FIRST_TOTAL for row in series if len(row)) or not hardly_falls:
            notes.append(
                Caution("The counts are too steady for new cases. If they are new cases, use --no-cumulative.")
            )
        return True
    falls_back = falls >= 3 and steps.sum() < steps[steps > 0].sum() / 2  # no corrections undo so much
    if hint is Hint.LEANS_NEW or falls_back:
        return False
    problem = "The counts hardly ever fall, so they may be running totals or the new cases of a growing outbreak."
    raise AmbiguityError(problem, "Give --cumulative or --no-cumulative.")


def _rises_dominate(row: np.ndarray) -> bool:
    """Whether it falls little beside its rises, and never far beside its level."""
    steps = np.diff(row)
    falls = np.maximum(-steps, 0)
    return bool(0 < steps.sum() >= falls.sum() and (falls <= LARGEST_CORRECTION * row[:-1] + 3).all())


def _are_too_steady(series: list[np.ndarray]) -> bool:
    """Whether, in most regions, rises dominate and have the noise of counts, while the level lacks its own.

    The bends of new cases have at least 6 times their level as a variance. Those of a total have twice its steps.
    """
    changing = [row for row in series if len(row) > 3 and np.ptp(row)]
    rising = [row for row in changing if _rises_dominate(row)]
    if 2 * len(rising) <= len(changing):
        return False
    bends, levels, steps = np.hstack([[np.diff(row, 2) ** 2, row[1:-1], np.abs(np.diff(row[1:]))] for row in rising])
    shares = np.minimum(bends / (6 * np.maximum(levels, 1)), 1)[levels >= SMALL_FIRST_TOTAL]
    if len(shares) < 8 or bends.mean() < 0.6 * np.median(steps):  # a smoother leaves no noise at all
        return False
    return bool(shares.mean() < min(USUAL_BEND - CHANCE_BEND / np.sqrt(len(shares)), USUAL_BEND / 2))


def _is_rough(steps: np.ndarray) -> bool:
    """A curve from a formula or a smoother has no noise to judge by."""
    return int((np.abs(np.diff(steps)) > 1.5 + 0.25 * np.abs(steps[1:])).sum()) >= 5


def _too_steady_for_noise(steps: np.ndarray, levels: np.ndarray) -> bool:
    """New cases that often rise by less than their Poisson noise would often fall too."""
    large = levels >= 10
    quiet = int((large & (steps >= 0) & (steps**2 < levels)).sum())
    return quiet >= max(20, 0.3 * large.sum(), 15 * (large & (steps < 0)).sum())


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
    """(region, date) running totals, with each gap filled by the last one known."""
    return pd.DataFrame(totals.T).ffill().to_numpy().T if np.isnan(totals).any() else totals


def holds_only_new_cases(first: np.ndarray, later: np.ndarray, rows_between: np.ndarray) -> np.ndarray:
    """Whether a first total is small beside the pace after it. A larger one holds the cases of many earlier days."""
    pace = (later - first) / np.maximum(rows_between, 1)
    return np.asarray(first <= np.maximum(SMALL_FIRST_TOTAL, 2 * pace))


def difference(totals: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[float]]:
    """New counts, whether each also covers a gap before it, and the first totals that were left out."""
    reported = ~np.isnan(totals)
    before = np.full_like(totals, np.nan)
    before[:, 1:] = carried_forward(totals)[:, :-1]
    counts = totals - before
    accumulated = ~np.isnan(counts)
    accumulated[:, 1:] &= ~reported[:, :-1]
    left_out = []
    for row in np.flatnonzero(reported.any(axis=1)):
        early = np.flatnonzero(reported[row])[:EARLY_TOTALS]
        first = totals[row, early[0]]
        if holds_only_new_cases(first, totals[row, early[-1]], early[-1] - early[0]):
            counts[row, early[0]] = first
        else:
            left_out.append(float(first))
    return counts, accumulated, left_out

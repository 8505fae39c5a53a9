"""Columns that follow from the date or from another column, and so are neither counts nor regions."""

from functools import reduce
from itertools import permutations

import numpy as np

from rtjax.data.reading.grid import combine
from rtjax.data.reading.number_spelling import is_number
from rtjax.data.reading.roles.behaviour import MOSTLY, Behaviour, behaviour_of
from rtjax.data.reading.typed.dates import as_dates
from rtjax.data.reading.typed.timeline import Timeline

FEWEST_ROWS = 6  # that bear a relation out
MOST_COLUMNS = 12  # among which one is sought; a table with more is one of regions


def is_calendar_number(timeline: Timeline, column: int) -> bool:
    """Whether it counts the days, weeks or months, from any start and perhaps afresh each year."""
    days, first = np.unique(timeline.days, return_index=True)
    codes = timeline.grid.codes[:, column]
    if len(days) < FEWEST_ROWS or (codes != codes[first][np.searchsorted(days, timeline.days)]).any():
        return False
    values = behaviour_of(timeline.grid, column, every_row=True).values[first]
    dates, steps = as_dates(days), np.diff(values)
    counts_on = [(steps == np.diff(days) / unit).mean() >= MOSTLY for unit in (1, 7)]
    is_week = (np.abs(values - dates.isocalendar()["week"].to_numpy(float)) <= 1).mean() >= MOSTLY and days[-1] > days[
        0
    ] + 21
    return bool(
        any(counts_on)
        or (is_week and (steps >= 0).mean() >= MOSTLY)
        or any((values == x).all() for x in (dates.year, dates.month))
    )


def _is_running_sum(total: np.ndarray, new: np.ndarray, follows: np.ndarray) -> bool:
    telling = follows & ((new[1:] > 0) | (np.diff(total) > 0))
    return bool(telling.sum() >= FEWEST_ROWS and (np.diff(total) == new[1:])[telling].mean() >= MOSTLY)


def _is_rate(rate: np.ndarray, counts: np.ndarray, series: np.ndarray) -> bool:
    known = np.isfinite(rate + counts)
    rate, counts, series = rate[known], counts[known], series[known]
    if len(rate) < FEWEST_ROWS or not Behaviour(counts).like_counts or not np.ptp(rate):
        return False
    factors = np.bincount(series, rate * counts) / np.maximum(np.bincount(series, counts**2), 1)
    return bool(((rate - factors[series] * counts) ** 2).sum() < 1e-3 * (rate**2).sum())


def _is_population(people: np.ndarray, counts: np.ndarray, follows: np.ndarray) -> bool:
    is_steady = follows.sum() >= FEWEST_ROWS and (np.diff(people) == 0)[follows].all()
    return bool(is_steady and (people > 10 * np.nan_to_num(counts)).all() and Behaviour(counts).varies)


def followers(timeline: Timeline, measures: list[int], labels: list[int]) -> dict[int, int | None]:
    """The running sums, each with the column that it sums; and with None, the rates and the populations."""
    grid = timeline.grid
    if not 1 < len(measures) <= MOST_COLUMNS:
        return {}
    telling = (grid.column(j).codes for j in labels if 2 * len(grid.column(j).levels) <= len(grid))
    series = reduce(combine, telling, np.zeros(len(grid), np.int64))
    order = np.lexsort((timeline.days, series))
    series, values = series[order], {j: behaviour_of(grid, j, every_row=True).values[order] for j in measures}
    follows, found = np.diff(series) == 0, dict[int, int | None]()
    is_marked = {
        j: not all(text.lstrip("-").isdecimal() for text in grid.sample(j) if is_number(text)) for j in measures
    }
    for j, other in permutations(measures, 2):
        if _is_running_sum(values[j], values[other], follows):
            found[j] = other
        is_rate = is_marked[j] > is_marked[other] and _is_rate(values[j], values[other], series)
        if is_rate or _is_population(values[j], values[other], follows):
            found.setdefault(j, None)
    return found

"""What a column's values say about it, whatever its name."""

from functools import reduce

import numpy as np

from rtjax.data.reading import vocabulary
from rtjax.data.reading.grid import Grid, combine
from rtjax.data.reading.number_spelling import readings_of, rough_value
from rtjax.data.reading.questions import AmbiguityError
from rtjax.data.reading.typed.dates import as_dates
from rtjax.data.reading.typed.timeline import Timeline
from rtjax.data.reading.vocabulary import words

ROWS_JUDGED = 3000
MOSTLY = 0.9
FLAG_VALUES = (-9, -1, 0, 1)
FEWEST_TELLING, FEWEST_ROWS = 4, 6  # values before a constant one says anything, and rows that bear a relation out


def values_of(grid: Grid, column: int, every_row: bool = True) -> np.ndarray:
    """As they seem, on all rows or on a sample. NaN where there is no number."""
    labels = grid.column(column, 1 if every_row else 1 + len(grid) // ROWS_JUDGED)
    marked = {k: readings_of(text) for k, text in enumerate(labels.levels) if not text.isdecimal()}
    values = np.array([np.nan if k in marked else rough_value(text) for k, text in enumerate(labels.levels)])
    mark = next((next(iter(found)) for found in marked.values() if len(found) == 1), None)  # which 0.25 shows
    for k, found in marked.items():
        values[k] = found[mark] if mark in found else rough_value(labels.levels[k]) if found else np.nan
    return np.asarray(values[labels.codes])


def varies(grid: Grid, column: int) -> bool:
    """Whether it is more than a constant or a flag."""
    known = (values := values_of(grid, column, every_row=False))[np.isfinite(values)]
    return not (len(known) >= FEWEST_TELLING and not np.ptp(known)) and not np.isin(known, FLAG_VALUES).all()


def is_calendar_number(timeline: Timeline, column: int) -> bool:
    """Whether it counts the days, weeks or months, from any start and perhaps afresh each year."""
    days, first = np.unique(timeline.days, return_index=True)
    codes = timeline.grid.codes[:, column]
    if len(days) < FEWEST_ROWS or (codes != codes[first][np.searchsorted(days, timeline.days)]).any():
        return False
    values, dates = values_of(timeline.grid, column)[first], as_dates(days)
    is_week = np.abs(values - dates.isocalendar()["week"].to_numpy(float)) <= 1
    shares = [(np.diff(values) == np.diff(days) / unit).mean() for unit in (1, 7)]
    shares += [min(is_week.mean(), (np.diff(values) >= 0).mean()) * (days[-1] > days[0] + 21)]
    return bool(max(shares) >= MOSTLY or any((values == x).all() for x in (dates.year, dates.month)))


class Steps:
    """The rows of each series in the order of time. The ``labels`` are the columns that tell the series apart."""

    def __init__(self, timeline: Timeline, labels: list[int]) -> None:
        self.grid = grid = timeline.grid
        telling = (grid.column(j).codes for j in labels if 2 * len(grid.column(j).levels) <= len(grid))
        series = reduce(combine, telling, np.zeros(len(grid), np.int64))
        self.order = np.lexsort((timeline.days, series))
        self.series, self.days = series[self.order], timeline.days[self.order]

    def _beside(self, total: int, new: int) -> tuple[np.ndarray, np.ndarray]:
        """By row, what the one column gains and what the other holds."""
        gains = np.diff(values_of(self.grid, total)[self.order], prepend=np.nan)
        return np.where(np.diff(self.series, prepend=-1) == 0, gains, np.nan), values_of(self.grid, new)[self.order]

    def _is_over(self, new: np.ndarray) -> np.ndarray:
        last = np.zeros(self.series.max() + 1, int)
        np.maximum.at(last, self.series, self.days * (new > 0))
        return np.asarray(self.days > last[self.series])

    def is_running_sum(self, total: int, new: int) -> bool:
        """For as long as the ``new`` column has any cases."""
        gains, cases = self._beside(total, new)
        telling = np.isfinite(gains + cases) & ((cases > 0) | (gains > 0)) & ~self._is_over(cases)
        return bool(telling.sum() >= FEWEST_ROWS and (gains == cases)[telling].mean() >= MOSTLY)

    def later_gains(self, total: int, new: int) -> tuple[float, bool]:
        """What the running sums gain after their series' last new cases, and whether any does after the file's last."""
        gains, cases = self._beside(total, new)
        is_lost = self._is_over(cases) & (gains > 0)
        return float(gains[is_lost].sum()), bool((self.days[is_lost] > self.days[cases > 0].max(initial=0)).any())


def refuse_rates(values: np.ndarray, name: str, trusted: bool) -> None:
    """Fractions pass only under a name that says they are cases, or from a ``trusted`` caller: estimates of counts."""
    nonzero = values[np.isfinite(values) & (values != 0)]
    fractional = np.abs(nonzero - np.rint(nonzero)) > 1e-6
    found = words(name)
    says_cases = found & (vocabulary.CASES | vocabulary.ADMISSIONS | vocabulary.DEATHS | vocabulary.PLAIN_AMOUNT)
    if len(nonzero) and found & vocabulary.CONCENTRATION and not says_cases:
        kind, cure = "measurements", "--measure concentration"
    elif not len(nonzero) or fractional.mean() < 0.5:
        return
    elif np.abs(nonzero).max() <= 1:
        kind, cure = "proportions", "--measure share"
    elif found & vocabulary.RATE or not (trusted or says_cases or not name):
        kind, cure = "rates or measurements", "--measure share --percent or --measure concentration"
    else:
        return
    examples = ", ".join(f"{value:.4g}" for value in (nonzero if kind == "measurements" else nonzero[fractional])[:3])
    problem = f"The values{f' of {name!r}' * bool(name)} ({examples}) are {kind}, not counts."
    raise AmbiguityError(problem, f"Give {cure}. If another column holds counts, name it with --count-column.")

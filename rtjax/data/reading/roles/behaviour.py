"""What a column's values say about it, whatever its name."""

from typing import NamedTuple

import numpy as np

from rtjax.data.reading import vocabulary
from rtjax.data.reading.advice import AmbiguityError, Choice
from rtjax.data.reading.grid import Grid
from rtjax.data.reading.number_spelling import readings_of, rough_value
from rtjax.data.reading.vocabulary import words

ROWS_JUDGED = 3000
MOSTLY = 0.9
FLAG_VALUES = (-9, -1, 0, 1)
FEWEST_TELLING = 4  # values, before a constant one says anything


class Behaviour(NamedTuple):
    """What a column's numbers are like, by which its role is judged where its name says nothing."""

    values: np.ndarray  # of rows from all along the table, NaN where there is no number

    @property
    def known(self) -> np.ndarray:
        return self.values[np.isfinite(self.values)]

    @property
    def varies(self) -> bool:
        """Whether it is more than a constant or a flag."""
        known = self.known
        is_constant = len(known) >= FEWEST_TELLING and not np.ptp(known)
        return len(known) > 0 and not is_constant and not np.isin(known, FLAG_VALUES).all()

    @property
    def like_counts(self) -> bool:
        known = self.known
        return self.varies and min((known % 1 == 0).mean(), (known >= 0).mean()) >= MOSTLY

    def exceeds(self, other: "Behaviour") -> bool:
        return self.varies and bool((self.values < other.values).mean() <= 1 - MOSTLY)

    def may_include(self, other: "Behaviour") -> bool:
        """Whether it is larger and moves with the other, as cases do with admissions."""
        both = np.isfinite(self.values + other.values)
        ours, theirs = self.values[both], other.values[both]
        if both.sum() < FEWEST_TELLING or not (np.ptp(ours) and np.ptp(theirs)):
            return False
        return bool(self.exceeds(other) and np.corrcoef(ours, theirs)[0, 1] > 0.5)


def behaviour_of(grid: Grid, column: int, every_row: bool = False) -> Behaviour:
    """From a sample of the column's rows, or from all."""
    labels = grid.column(column, 1 if every_row else 1 + len(grid) // ROWS_JUDGED)
    marked = {k: readings_of(text) for k, text in enumerate(labels.levels) if not text.isdecimal()}
    values = np.array([np.nan if k in marked else rough_value(text) for k, text in enumerate(labels.levels)])
    mark = next((next(iter(found)) for found in marked.values() if len(found) == 1), None)  # which 0.25 shows
    for k, found in marked.items():
        values[k] = found[mark] if mark in found else rough_value(labels.levels[k]) if found else np.nan
    return Behaviour(values[labels.codes])


def refuse_rates(values: np.ndarray, name: str, trusted: bool) -> None:
    """Fractions pass only under a name that says they are cases, or from a ``trusted`` caller: estimates of counts."""
    nonzero = values[np.isfinite(values) & (values != 0)]
    fractional = np.abs(nonzero - np.rint(nonzero)) > 1e-6
    found = words(name)
    says_cases = found & (vocabulary.CASES | vocabulary.ADMISSIONS | vocabulary.DEATHS | vocabulary.PLAIN_AMOUNT)
    choices: list[Choice] = [{"measure": "concentration"}]
    if len(nonzero) and found & vocabulary.CONCENTRATION and not says_cases:
        kind = "measurements"
    elif not len(nonzero) or fractional.mean() < 0.5:
        return
    elif np.abs(nonzero).max() <= 1:
        kind, choices = "proportions", [{"measure": "share"}]
    elif found & vocabulary.RATE or not (trusted or says_cases or not name):
        kind, choices = "rates or measurements", [{"measure": "share", "percent": True}, *choices]
    else:
        return
    examples = ", ".join(f"{value:.4g}" for value in (nonzero if kind == "measurements" else nonzero[fractional])[:3])
    problem = f"The values{f' of {name!r}' * bool(name)} ({examples}) are {kind}, not counts."
    raise AmbiguityError(problem, choices, "If another column holds counts, name it with --count-column.")

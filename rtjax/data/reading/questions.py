"""Refusals that an option settles. A question shows what the file holds, and offers no first choice."""

import shlex
from collections.abc import Iterable, Sequence

from rtjax.data.reading.date_spelling import looks_like_date
from rtjax.data.reading.grid import Grid, clean, quoted
from rtjax.errors import InputError

COLUMNS_SHOWN, VALUES_SHOWN, ROWS_SEARCHED, LONGEST_VALUE = 60, 3, 200, 24
LABELS_OFFERED = 6


class AmbiguityError(InputError):
    """A doubt about the source, and the options that settle it."""

    def __init__(self, problem: str, cure: str) -> None:
        self.problem = problem
        super().__init__(f"{problem} {cure}")


def either(flag: str, values: Iterable[str]) -> str:
    """The flag with each of these values, as it is typed."""
    return " or ".join(f"{flag} {shlex.quote(value)}" for value in values)


def keeping_one(column: str, labels: Sequence[str]) -> str:
    """How to keep the rows with one of these labels."""
    if len(labels) <= LABELS_OFFERED:
        return f"keep one with {either('--where', (f'{column}={label}' for label in labels))}"
    return f"keep one of {quoted(labels, 12)} with --where {shlex.quote(f'{column}=LABEL')}"


def about_columns(grid: Grid, problem: str, cure: str) -> AmbiguityError:
    """A question on a role, with each column's first values."""

    def shown(column: int) -> str:
        texts = dict.fromkeys(filter(None, map(clean, grid.texts[grid.codes[:ROWS_SEARCHED, column]])))
        values = [text[:LONGEST_VALUE] for text in list(texts) or grid.sample(column)][:VALUES_SHOWN]
        return f"\n  {quoted([grid.title(column)])}: {', '.join(values) or '(empty)'}"

    dated = [j for j, name in enumerate(grid.names) if looks_like_date(name)]
    chosen = sorted(set(range(len(grid.names))) - set(dated[VALUES_SHOWN:]))[:COLUMNS_SHOWN]
    more = f"\n  and {len(grid.names) - len(chosen):,} more" * (len(grid.names) > len(chosen))
    columns = "".join(map(shown, chosen))
    return AmbiguityError(problem, f"{cure} The columns are:{columns}{more}")

"""Where the counts are: in one column, in a sum of columns, in one column a region, or in the number of rows."""

from dataclasses import dataclass

import numpy as np

from rtjax.errors import InputError
from rtjax.reading import vocabulary
from rtjax.reading.columns import holds_numbers, is_keyword, names_label
from rtjax.reading.cumulative import Hint, hint_from_name
from rtjax.reading.grid import Grid, clean, quoted
from rtjax.reading.timeline import Timeline
from rtjax.reading.vocabulary import Measure, Rank, count_rank, names_measure, words

_CASE_NUMBER = frozenset({"case", "cas", "caso", "fall", "no", "num", "number", "numero"})
_NO_RANK = Rank(Measure.NONE, False, 0, False)


@dataclass(frozen=True)
class CountColumns:
    columns: list[int]  # none for a line list
    one_per_region: bool = False
    hint: Hint = Hint.NONE


def named_counts(grid: Grid, name: str | None) -> CountColumns | None:
    """What --count-column asks for."""
    if name is None:
        return None
    if is_keyword(grid, name, "rows"):
        return CountColumns([])
    parts = [name] if clean(str(name)) in grid.names else str(name).split("+")
    columns = [grid.find(part, "--count-column") for part in parts]
    return CountColumns(columns, hint=hint_from_name(" ".join(grid.names[j] for j in columns)))


def choose_counts(timeline: Timeline, free: list[int], region: int | None, notes: list[str]) -> CountColumns:
    grid, names = timeline.grid, timeline.grid.names
    numeric = [j for j in free if names[j] and holds_numbers(grid, j)]
    identifiers = [j for j in free if _identifies_rows(grid, j)]
    measures = [j for j in numeric if not names_label(names[j]) and j not in identifiers]
    unknown = [j for j in measures if not names_measure(names[j])]
    best = [measures[k] for k in vocabulary.best_count([names[j] for j in measures])]
    rank = (count_rank(names[best[0]]) if best else None) or _NO_RANK
    says_count = rank.measure >= Measure.AMOUNT

    if not says_count and (stock := _stock_and_exits(grid, measures)):
        return CountColumns(stock, hint=Hint.CUMULATIVE)
    if not (says_count and rank.plain) and _is_line_list(timeline, region, bool(identifiers), bool(measures)):
        if says_count:  # such as a patient's "ct_value"
            raise _unclear(grid, measures)
        return CountColumns([])
    # Among regions, "ID" is Idaho, "DC" is no count of deaths and "N" is no number of cases.
    states = [j for j in measures if len(names[j]) == 2 and names[j].isupper()]
    if region is None and max(len(unknown), len(states)) >= 2:
        all_codes = all(len(names[j]) <= 2 and names[j].isupper() for j in numeric)
        mostly_unknown = len(unknown) >= max(5, 0.8 * len(measures)) and not (says_count and rank.plain)
        if all_codes or mostly_unknown or len(unknown) == len(measures):
            regions = [
                j for j in numeric if (j in measures and "population" not in words(names[j])) or len(names[j]) < 3
            ]
            if ignored := sorted(set(numeric) - set(regions)):
                notes.append(f"Did not take {quoted(names[j] for j in ignored)} for a region.")
            return CountColumns(regions, one_per_region=True)
    if len(best) == 1 and (rank.measure > Measure.DEATHS or not unknown):
        hint = hint_from_name(names[best[0]])
        totals = [count_rank(names[j]) or _NO_RANK for j in measures if hint_from_name(names[j]) is Hint.CUMULATIVE]
        beside_total = any(total.measure == rank.measure for total in totals)
        return CountColumns(best, hint=Hint.NEW if hint is Hint.NONE and beside_total else hint)
    if len(unknown) == 1 and not best:
        return CountColumns(unknown)
    if measures:
        raise _unclear(grid, best if len(best) > 1 else measures)
    for j in free:
        if count_rank(names[j]) or (not names[j] and grid.sample(j) and holds_numbers(grid, j)):
            return CountColumns([j])  # if it holds text, reading it points to the cell
    raise InputError(
        f"No column holds counts; the columns are {quoted(names, 12)}. "
        "Name one with --count-column, or use --count-column rows if each row is one case."
    )


def _unclear(grid: Grid, candidates: list[int]) -> InputError:
    return InputError(
        f"It is unclear which column holds the counts: {quoted((grid.names[j] for j in candidates), 12)}. "
        "Choose with --count-column; a+b adds two columns, and 'rows' counts each row as one case."
    )


def _identifies_rows(grid: Grid, column: int) -> bool:
    found = words(grid.names[column])
    if found & vocabulary.IDENTIFIER:
        return len(grid.column(column).levels) > 0.9 * len(grid)
    if not found or not found <= _CASE_NUMBER or len(grid) < 4:
        return False
    return set(grid.column(column).levels) == {str(row + 1) for row in range(len(grid))}


def _is_line_list(timeline: Timeline, region: int | None, identified: bool, has_measures: bool) -> bool:
    if has_measures and not identified:
        return False
    places = 0 if region is None else timeline.grid.column(region).codes
    rows_a_date = np.unique(places * (timeline.days.max() + 1) + timeline.days, return_counts=True)[1]
    # A table that lost its counts has the same number of rows on every date, as cases do not.
    return len(np.unique(rows_a_date)) > 1 or (identified and not has_measures)


def _stock_and_exits(grid: Grid, measures: list[int]) -> list[int]:
    """Those in hospital (or still ill), recovered and dead, who add up to all who were ever admitted (or ill)."""
    totals = [j for j in measures if not words(grid.names[j]) & (vocabulary.NEW | vocabulary.DERIVED)]
    meanings = (vocabulary.IN_HOSPITAL | vocabulary.ACTIVE, vocabulary.RECOVERED, vocabulary.DEATHS)
    found = [[j for j in totals if words(grid.names[j]) & meaning] for meaning in meanings]
    if any(len(columns) != 1 for columns in found) or words(grid.names[found[0][0]]) & vocabulary.CUMULATIVE:
        return []
    return [columns[0] for columns in found]

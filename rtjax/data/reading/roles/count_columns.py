"""Where the counts are: in one column, in a sum of columns, in one column a region, or in the number of rows."""

from dataclasses import dataclass

import pandas as pd

from rtjax.data.reading import vocabulary
from rtjax.data.reading.advice import AmbiguityError
from rtjax.data.reading.grid import Caution, Grid, clean, combine, is_keyword, quoted
from rtjax.data.reading.number_spelling import is_number
from rtjax.data.reading.roles.behaviour import behaviour_of, refuse_rates
from rtjax.data.reading.roles.case_lists import (
    counts_one_each,
    identifies_rows,
    is_line_list,
    names_people,
)
from rtjax.data.reading.roles.columns import EACH_COLUMN, holds_numbers, names_label
from rtjax.data.reading.roles.relations import followers, is_calendar_number
from rtjax.data.reading.roles.rivals import NO_RANK, against_rivals, best_named, unclear_counts
from rtjax.data.reading.roles.wide import check_regions, delay_columns, places_of
from rtjax.data.reading.typed.timeline import Timeline
from rtjax.data.reading.vocabulary import Hint, Measure, count_rank, hint_from_name, names_measure, words
from rtjax.options.reading import Options


@dataclass(frozen=True)
class CountColumns:
    """Several columns are added up, unless they are regions or delays."""

    columns: list[int]  # none for a line list
    one_per_region: bool = False
    hint: Hint = Hint.NONE
    regions: tuple[str, ...] = ()  # where they are not the columns' whole names
    by_delay: bool = False


def named_counts(grid: Grid, name: str | None) -> CountColumns | None:
    """What --count-column asks for."""
    if name is None:
        return None
    if is_keyword(grid, name, "rows"):
        return CountColumns([])
    parts = [name] if clean(str(name)) in grid.names else str(name).split("+")
    columns = [grid.find(part, "--count-column") for part in parts]
    return CountColumns(columns, hint=hint_from_name(" ".join(grid.names[j] for j in columns)))


def _lists_cases(
    timeline: Timeline, region: int | None, free: list[int], measures: list[int], notes: list[str]
) -> bool:
    grid, best = timeline.grid, best_named(timeline.grid, measures)
    rank = (count_rank(grid.names[best[0]]) if best else None) or NO_RANK
    says_count = rank.measure >= Measure.AMOUNT
    identifiers = [j for j in free if identifies_rows(grid, j)]
    measures = [j for j in measures if j not in identifiers]
    if says_count and rank.plain:
        return len(best) == 1 and counts_one_each(timeline, region, best[0])
    is_said = identifiers or words(grid.names[timeline.columns[0]]) & vocabulary.ONSET
    if (best and not is_said) or not is_line_list(timeline, region, free, identifiers, measures):
        return False
    if says_count and behaviour_of(grid, best[0]).like_counts and not names_people(grid, identifiers):
        raise unclear_counts(grid, measures, rows="first")  # such as a patient's "ct_value"
    if measures and not names_people(grid, identifiers):
        notes.append(Caution("Took each row for one case. If a column holds counts, name it with --count-column."))
    return True


def _has_unnamed_regions(timeline: Timeline, labels: list[int]) -> bool:
    """Whether a column of texts, under a name that says nothing, tells the rows of a date apart."""
    grid, dates = timeline.grid, pd.factorize(timeline.days)[0]
    unknown = (j for j in labels if not words(grid.names[j]) & vocabulary.STRATUM and not holds_numbers(grid, j))
    return any(combine(dates, grid.column(j).codes).max() > 1.5 * dates.max() + 1 for j in unknown)


def _of_regions(grid: Grid, numeric: list[int], measures: list[int], unknown: list[int], is_plain: bool) -> list[int]:
    """The columns that are regions, if their names allow it. ``is_plain`` says that one plainly names a count."""
    names = grid.names
    # Among regions, "ID" is Idaho, "DC" is no count of deaths and "N" is no number of cases.
    states = [j for j in measures if len(names[j]) == 2 and names[j].isupper()]
    states += [j for j in unknown if states and j not in states and not names[j][0].islower()]
    all_codes = all(len(names[j]) <= 2 and names[j].isupper() for j in numeric)
    mostly_unknown = len(unknown) >= max(5, 0.8 * len(measures)) and not is_plain
    named = [j for j in measures if j not in unknown and not is_place_code(names[j])]
    if max(len(unknown), len(states)) < 2 or not (all_codes or mostly_unknown or not named):
        return []
    return [j for j in numeric if (j in measures and "population" not in words(names[j])) or len(names[j]) < 3]


def choose_counts(
    timeline: Timeline, free: list[int], region: int | None, options: Options, notes: list[str]
) -> CountColumns:
    """By the names of the ``free`` columns, and by how their values behave and go together."""
    grid, names = timeline.grid, timeline.grid.names
    numeric = [j for j in free if names[j] and holds_numbers(grid, j)]
    measures = [j for j in numeric if not names_label(names[j]) and not identifies_rows(grid, j)]
    if delays := delay_columns(timeline, numeric):
        return CountColumns(delays, hint=Hint.NEW, by_delay=True)
    calendar = [j for j in measures if not names_measure(names[j]) and is_calendar_number(timeline, j)]
    if len(calendar) < len(measures):
        measures, free = ([j for j in x if j not in calendar] for x in (measures, free))
    if is_keyword(grid, options.region_column, EACH_COLUMN) and measures:
        return CountColumns(measures, one_per_region=True)
    best = best_named(grid, measures)
    rank = (count_rank(names[best[0]]) if best else None) or NO_RANK
    says_count = rank.measure >= Measure.AMOUNT
    if not says_count and (stock := _stock_and_exits(grid, measures)):
        return CountColumns(stock, hint=Hint.CUMULATIVE)
    if _lists_cases(timeline, region, free, measures, notes):
        return CountColumns([])
    if region is None and (places := places_of(grid, best, measures)):
        return CountColumns(best, True, hint_from_name(names[best[0]].replace(places[0], "")), tuple(places))

    unknown = [j for j in measures if not names_measure(names[j])]
    unknown = [j for j in unknown if any(map(is_number, grid.sample(j))) or not names_place_or_code(names[j])]
    labels = [j for j in (*free, region) if j is not None and j not in measures]
    following = (
        followers(timeline, measures, labels) if unknown and not (rank.measure == Measure.CASES and rank.plain) else {}
    )
    may_be_wide = region is None and len(measures) > 1 and not following and not _has_unnamed_regions(timeline, labels)
    candidates = [j for j in numeric if j in free]
    if may_be_wide and (regions := _of_regions(grid, candidates, measures, unknown, says_count and rank.plain)):
        check_regions(grid, regions, notes)
        if ignored := sorted(set(numeric) - set(regions)):
            notes.append(f"Did not take {quoted(names[j] for j in ignored)} for a region.")
        return CountColumns(regions, one_per_region=True)
    measures = [j for j in measures if j not in following or j not in unknown]
    unknown = [j for j in unknown if j not in following]
    if len(best) == 1 and (rank.measure > Measure.DEATHS or not unknown):
        chosen = against_rivals(grid, best[0], measures, unknown, notes)
        hint = hint_from_name(names[chosen])
        totals = [count_rank(names[j]) or NO_RANK for j in measures if hint_from_name(names[j]) is Hint.CUMULATIVE]
        beside_total = any(total.measure == rank.measure for total in totals)
        return CountColumns([chosen], hint=Hint.NEW if hint is Hint.NONE and beside_total else hint)
    if len(unknown) == 1 and not best:
        return CountColumns(unknown, hint=Hint.NEW if unknown[0] in following.values() else Hint.NONE)
    if measures and all(words(names[j]) & vocabulary.RATE for j in measures):
        refuse_rates(behaviour_of(grid, measures[0]).known, names[measures[0]], trusted=False)
    if measures:
        others = [j for j in measures if j not in best and (len(best) < 2 or behaviour_of(grid, j).like_counts)]
        raise unclear_counts(grid, best + others)
    for j in free:
        if count_rank(names[j]) or (not names[j] and grid.sample(j) and holds_numbers(grid, j)):
            return CountColumns([j])  # if it holds text, reading it points to the cell
    problem = f"No column holds counts; the columns are {quoted(names, 12)}."
    raise AmbiguityError(problem, [{"count_column": "rows"}], "If one does, name it with --count-column.")


def choose_measurements(grid: Grid, free: list[int], region: int | None, measure: str | None) -> CountColumns:
    """Of shares or concentrations: the only column that could hold them, or else one for each region."""
    numeric = [j for j in free if grid.names[j] and holds_numbers(grid, j) and not names_label(grid.names[j])]
    meaning = vocabulary.RATE if measure == "share" else vocabulary.CONCENTRATION
    named = [j for j in numeric if words(grid.names[j]) & meaning]
    if len(named or numeric) == 1:
        return CountColumns(named or numeric)
    if region is None and numeric and not named and not any(count_rank(grid.names[j]) for j in numeric):
        return CountColumns(numeric, one_per_region=True)
    candidates = quoted([grid.names[j] for j in named or numeric] or grid.names, 12)
    choices = [{"count_column": grid.names[j]} for j in named or numeric]
    raise AmbiguityError(
        f"It is unclear which column holds the {measure}: {candidates}.", choices, "Or choose with --count-column."
    )


def is_place_code(name: str) -> bool:
    """Such as NB for New Brunswick."""
    return len(name) in (2, 3) and name.isupper() and not words(name) & (vocabulary.CASES | vocabulary.OTHER_MEASURE)


def names_place_or_code(name: str) -> bool:
    """Whether a column without any number was meant for labels, and is no region that has yet to report."""
    return "_" in name or bool(words(name) & (vocabulary.KNOWN | {"name", "note", "notes", "comment", "comments"}))


def _stock_and_exits(grid: Grid, measures: list[int]) -> list[int]:
    """Those in hospital (or still ill), recovered and dead, who add up to all who were ever admitted (or ill)."""
    totals = [j for j in measures if not words(grid.names[j]) & (vocabulary.NEW | vocabulary.DERIVED)]
    meanings = (vocabulary.IN_HOSPITAL | vocabulary.ACTIVE, vocabulary.RECOVERED, vocabulary.DEATHS)
    found = [[j for j in totals if words(grid.names[j]) & meaning] for meaning in meanings]
    if any(len(columns) != 1 for columns in found) or words(grid.names[found[0][0]]) & vocabulary.CUMULATIVE:
        return []
    return [columns[0] for columns in found]

"""Where the counts are: in one column, in a sum of columns, in one column a region, or in the number of rows.

Each is taken only on evidence. Otherwise there is a question.
"""

from dataclasses import dataclass

from rtjax.data.reading import vocabulary
from rtjax.data.reading.grid import Caution, Grid, is_keyword, quoted
from rtjax.data.reading.questions import AmbiguityError, about_columns, either
from rtjax.data.reading.roles.behaviour import Steps, is_calendar_number, refuse_rates, values_of, varies
from rtjax.data.reading.roles.case_lists import identifies_rows, is_uneven, names_people
from rtjax.data.reading.roles.columns import EACH_COLUMN, has_numbers, holds_numbers, names_label
from rtjax.data.reading.roles.places import is_no_place
from rtjax.data.reading.roles.wide import by_place, delay_columns, region_columns
from rtjax.data.reading.typed.timeline import Timeline
from rtjax.data.reading.vocabulary import Hint, Measure, best_count, count_rank, hint_from_name, names_measure, words
from rtjax.options.reading import Options

MOST_RELATED = 12  # columns, among which a running sum is sought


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
    columns = grid.find_all(name, "--count-column")
    return CountColumns(columns, hint=hint_from_name(" ".join(grid.names[j] for j in columns)))


def _unclear(grid: Grid, measures: list[int], region: int | None, what: str = "counts") -> AmbiguityError:
    found = frozenset[str]().union(*(words(grid.names[j]) for j in measures))
    cure = ["Name it with --count-column NAME."]
    if what == "counts":
        cure.append("That also takes a+b for a sum, and --count-column rows if each row is one case.")
        if found & vocabulary.CONCENTRATION or any((values_of(grid, j, False) % 1 > 0).any() for j in measures):
            cure.append("For values that are no counts, add --measure concentration or --measure share.")
    if found & vocabulary.DISEASES:
        cure.append("Diseases are no regions, and R is of one at a time.")
    elif region is None and len(measures) > 1:
        cure.append("If each column is a place, give --region-column columns, and --ignore-column NAME for any other.")
    return about_columns(grid, f"It is unclear which column holds the {what}.", " ".join(cure))


def _measures(timeline: Timeline, free: list[int]) -> list[int]:
    """The columns of numbers that neither describe their rows, nor number them or their dates."""
    grid, names = timeline.grid, timeline.grid.names
    numeric = [j for j in free if names[j] and holds_numbers(grid, j)]
    # Among the codes of states, ID is Idaho.
    are_codes = sum(len(names[j]) == 2 and names[j].isupper() for j in numeric) > max(len(numeric) / 2, 1)
    found = [
        j
        for j in numeric
        if (are_codes and len(names[j]) == 2) or not (names_label(names[j]) or identifies_rows(grid, j))
    ]
    found = [j for j in found if has_numbers(grid, j) or not ("_" in names[j] or words(names[j]) & vocabulary.REMARKS)]
    return [j for j in found if names_measure(names[j]) or not is_calendar_number(timeline, j)] or found


def _best_named(grid: Grid, measures: list[int]) -> list[int]:
    """The columns that tie for the best name. A constant or a flag yields to real counts of the same thing."""
    best = [measures[k] for k in best_count([grid.names[j] for j in measures])]
    if not best or not (idle := [j for j in best if not varies(grid, j)]):
        return best
    top, rest = count_rank(grid.names[best[0]]), [j for j in measures if j not in idle]
    alike = [
        j
        for j in rest
        if top and (x := count_rank(grid.names[j])) and x.measure == top.measure and x.timing >= min(top.timing, 2)
    ]
    return _best_named(grid, rest) if any(varies(grid, j) for j in alike) else best


def _is_plain(name: str) -> bool:
    """Whether the name leaves no doubt, unlike ``n``, ``value``, or a word inside a longer name."""
    rank, says_more = count_rank(name), vocabulary.PLAIN_AMOUNT | vocabulary.NEW | vocabulary.CUMULATIVE | {"i"}
    return bool(
        rank
        and rank.plain
        and (rank.measure == Measure.CASES or (rank.measure == Measure.AMOUNT and words(name) & says_more))
    )


def _is_rival(name: str, chosen: str) -> bool:
    """Whether a column could be the counts as well as the ``chosen`` one, whose name is not plain."""
    rank, own = count_rank(name), count_rank(chosen)
    if own is None:
        return not words(name) & vocabulary.POPULATION
    if rank is None:
        return not (names_measure(name) or words(name) & vocabulary.SITES) or bool(words(name) & vocabulary.ACTIVE)
    is_its_total = rank.measure == own.measure and rank.timing < 2 <= own.timing
    return not is_its_total and (own.measure == Measure.AMOUNT or (not own.plain and rank.measure > Measure.DEATHS))


def _lists_cases(timeline: Timeline, region: int | None, free: list[int], measures: list[int], best: list[int]) -> bool:
    """Each row has a case's own number, or nothing else could be the counts."""
    grid = timeline.grid
    if len(best) == 1 and _is_plain(grid.names[best[0]]):
        return grid.column(best[0]).levels == ["1"] and is_uneven(timeline, region)
    identifiers = [j for j in free if identifies_rows(grid, j)]
    is_bare = not best and not any(has_numbers(grid, j) for j in measures)
    return names_people(grid, identifiers) or (is_bare and (bool(identifiers) or is_uneven(timeline, region)))


def _refuse_abandoned(steps: Steps, new: int, totals: list[int], notes: list[str]) -> None:
    """A publisher may stop filling the column of new cases, and go on with its running total."""
    for total, (cases, is_latest) in ((j, steps.later_gains(j, new)) for j in totals):
        own, other = steps.grid.names[new], steps.grid.names[total]
        problem = f"The new cases in {own!r} stop, while their running total {other!r} gains {cases:,.0f} more."
        cure = f"To include those, give {either('--count-column', [other])} --cumulative."
        if is_latest:
            raise AmbiguityError(problem, f"{cure} To end where they stop, give {either('--count-column', [own])}.")
        if cases:
            notes.append(Caution(f"{problem} That is so in some regions only. {cure}"))


def _one_column(
    timeline: Timeline, labels: list[int], measures: list[int], best: list[int], notes: list[str]
) -> CountColumns | None:
    """The column whose name is plain, or beside which no other could be the counts."""
    grid, names = timeline.grid, timeline.grid.names
    measures = [j for j in measures if j in best or has_numbers(grid, j)]
    unknown = [j for j in measures if not names_measure(names[j])]
    chosen, sums = best or unknown, dict[int, int]()
    related = [j for j in measures if j in unknown or count_rank(names[j])]
    if 1 < len(related) <= MOST_RELATED and timeline.reports is None:
        steps = Steps(timeline, labels)
        sums = {j: new for new in chosen for j in related if j != new and steps.is_running_sum(j, new)}
    if len(chosen := [j for j in chosen if j not in sums]) != 1:
        return None
    (column,), hint = chosen, hint_from_name(names[chosen[0]])
    totals = [j for j in sums if sums[j] == column]
    others = [j for j in measures if j not in (column, *totals)]
    if not _is_plain(names[column]) and any(_is_rival(names[j], names[column]) for j in others):
        return None
    if not varies(grid, column) and any(
        varies(grid, j) for j in related if j in others and hint_from_name(names[j]) is not Hint.CUMULATIVE
    ):
        return None  # it may be a flag
    if totals:
        _refuse_abandoned(steps, column, totals, notes)
    rank = count_rank(names[column])
    named = [x for j in measures if hint_from_name(names[j]) is Hint.CUMULATIVE and (x := count_rank(names[j]))]
    is_new = totals or (hint is Hint.NONE and rank and any(x.measure == rank.measure for x in named))
    return CountColumns(chosen, hint=Hint.NEW if is_new else hint)


def _each_a_region(grid: Grid, measures: list[int], options: Options, notes: list[str]) -> CountColumns | None:
    if is_keyword(grid, options.region_column, EACH_COLUMN):
        places = [j for j in measures if not is_no_place(grid.names[j])]
        columns = places if 2 * len(places) > len(measures) else measures
    else:
        columns = region_columns(grid, measures, notes)
    if columns and (others := [grid.names[j] for j in measures if j not in columns]):
        notes.append(f"Did not take {quoted(others)} for a region.")
    return CountColumns(columns, one_per_region=True) if columns else None


def choose_counts(
    timeline: Timeline, free: list[int], region: int | None, options: Options, notes: list[str]
) -> CountColumns:
    """Among the ``free`` columns."""
    grid, names, measures = timeline.grid, timeline.grid.names, _measures(timeline, free)
    if delays := delay_columns(timeline, [j for j in free if names[j] and holds_numbers(grid, j)]):
        return CountColumns(delays, hint=Hint.NEW, by_delay=True)
    best = _best_named(grid, measures)
    if not is_keyword(grid, options.region_column, EACH_COLUMN):
        if not any(_is_plain(names[j]) for j in best) and (stock := _stock_and_exits(grid, measures)):
            return CountColumns(stock, hint=Hint.CUMULATIVE)
        if _lists_cases(timeline, region, free, measures, best):
            return CountColumns([])
    if region is None and (places := by_place(grid, measures, notes)):
        column, place = next(iter(places.items()))
        return CountColumns(list(places), True, hint_from_name(names[column].replace(place, "")), (*places.values(),))
    if region is None and (wide := _each_a_region(grid, measures, options, notes)):
        return wide
    labels = [j for j in (*free, region) if j is not None and j not in measures]
    found = _one_column(timeline, labels, measures, best, notes)
    # In a list of cases, a column of any name but a plain one is more likely an age or a coded answer.
    if found and (_is_plain(names[found.columns[0]]) or not _may_list_cases(timeline, region, free, found.columns[0])):
        return found
    if measures and all(words(names[j]) & vocabulary.RATE for j in measures):
        refuse_rates(values_of(grid, measures[0], every_row=False), names[measures[0]], trusted=False)
    for j in () if measures else free:
        if count_rank(names[j]) or (not names[j] and grid.sample(j) and holds_numbers(grid, j)):
            return CountColumns([j])  # if it holds text, reading it points to the cell
    raise _unclear(grid, measures, region)


def _may_list_cases(timeline: Timeline, region: int | None, free: list[int], column: int) -> bool:
    grid = timeline.grid
    is_said = not count_rank(grid.names[column]) or any(identifies_rows(grid, j) for j in free)
    return is_said and timeline.reports is None and is_uneven(timeline, region)


def choose_measurements(
    timeline: Timeline, free: list[int], region: int | None, options: Options, notes: list[str]
) -> CountColumns:
    """Of shares or concentrations: the only column that could hold them, or else one for each region."""
    grid, measures = timeline.grid, _measures(timeline, free)
    meaning = vocabulary.RATE if options.measure == "share" else vocabulary.CONCENTRATION
    named = [j for j in measures if words(grid.names[j]) & meaning]
    if len(named or measures) == 1 and options.region_column != EACH_COLUMN:
        return CountColumns(named or measures)
    if region is None and (wide := _each_a_region(grid, measures, options, notes)):
        return wide
    raise _unclear(grid, named or measures, region, str(options.measure))


def _stock_and_exits(grid: Grid, measures: list[int]) -> list[int]:
    """Those in hospital (or still ill), recovered and dead, who add up to all who were ever admitted (or ill)."""
    totals = [j for j in measures if not words(grid.names[j]) & (vocabulary.NEW | vocabulary.DERIVED)]
    meanings = (vocabulary.IN_HOSPITAL | vocabulary.ACTIVE, vocabulary.RECOVERED, vocabulary.DEATHS)
    found = [[j for j in totals if words(grid.names[j]) & meaning] for meaning in meanings]
    if any(len(columns) != 1 for columns in found) or words(grid.names[found[0][0]]) & vocabulary.CUMULATIVE:
        return []
    return [columns[0] for columns in found]

"""Where the counts are: in one column, in a sum of columns, in one column a region, or in the number of rows."""

from dataclasses import dataclass

from rtjax.errors import InputError
from rtjax.reading import vocabulary
from rtjax.reading.grid import Caution, Grid, clean, is_keyword, quoted
from rtjax.reading.number_spelling import is_number
from rtjax.reading.roles.behaviour import behaviour_of, refuse_rates
from rtjax.reading.roles.case_lists import identifies_rows, is_line_list, names_people, remark_on_repeats
from rtjax.reading.roles.columns import holds_numbers, names_label
from rtjax.reading.roles.rivals import NO_RANK, against_rivals, best_named, unclear_counts
from rtjax.reading.typed.timeline import Timeline
from rtjax.reading.vocabulary import Hint, Measure, count_rank, hint_from_name, names_measure, words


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
    identifiers = [j for j in free if identifies_rows(grid, j)]
    measures = [j for j in numeric if not names_label(names[j]) and j not in identifiers]
    unknown = [j for j in measures if not names_measure(names[j])]
    best = best_named(grid, measures)
    rank = (count_rank(names[best[0]]) if best else None) or NO_RANK
    says_count = rank.measure >= Measure.AMOUNT

    if not says_count and (stock := _stock_and_exits(grid, measures)):
        return CountColumns(stock, hint=Hint.CUMULATIVE)
    if not (says_count and rank.plain) and is_line_list(timeline, region, identifiers, measures):
        if says_count and behaviour_of(grid, best[0]).like_counts and not names_people(grid, identifiers):
            raise unclear_counts(grid, measures)  # such as a patient's "ct_value"
        if measures and not names_people(grid, identifiers):
            notes.append(Caution("Took each row for one case. If a column holds counts, name it with --count-column."))
        remark_on_repeats(grid, identifiers, notes)
        return CountColumns([])
    # Among regions, "ID" is Idaho, "DC" is no count of deaths and "N" is no number of cases.
    states = [j for j in measures if len(names[j]) == 2 and names[j].isupper()]
    states += [j for j in unknown if states and j not in states and not names[j][0].islower()]
    unknown = [j for j in unknown if any(map(is_number, grid.sample(j))) or not names_place_or_code(names[j])]
    if region is None and max(len(unknown), len(states)) >= 2:
        all_codes = all(len(names[j]) <= 2 and names[j].isupper() for j in numeric)
        mostly_unknown = len(unknown) >= max(5, 0.8 * len(measures)) and not (says_count and rank.plain)
        named = [j for j in measures if j not in unknown and not is_place_code(names[j])]
        if all_codes or mostly_unknown or not named:
            regions = [
                j for j in numeric if (j in measures and "population" not in words(names[j])) or len(names[j]) < 3
            ]
            if ignored := sorted(set(numeric) - set(regions)):
                notes.append(f"Did not take {quoted(names[j] for j in ignored)} for a region.")
            return CountColumns(regions, one_per_region=True)
    if len(best) == 1 and (rank.measure > Measure.DEATHS or not unknown):
        chosen = against_rivals(grid, best[0], measures, unknown, notes)
        hint = hint_from_name(names[chosen])
        totals = [count_rank(names[j]) or NO_RANK for j in measures if hint_from_name(names[j]) is Hint.CUMULATIVE]
        beside_total = any(total.measure == rank.measure for total in totals)
        return CountColumns([chosen], hint=Hint.NEW if hint is Hint.NONE and beside_total else hint)
    if len(unknown) == 1 and not best:
        return CountColumns(unknown)
    if measures and all(words(names[j]) & vocabulary.RATE for j in measures):
        refuse_rates(behaviour_of(grid, measures[0]).known, names[measures[0]], trusted=False)
    if measures:
        others = [j for j in measures if j not in best and (len(best) < 2 or behaviour_of(grid, j).like_counts)]
        raise unclear_counts(grid, best + others)
    for j in free:
        if count_rank(names[j]) or (not names[j] and grid.sample(j) and holds_numbers(grid, j)):
            return CountColumns([j])  # if it holds text, reading it points to the cell
    raise InputError(
        f"No column holds counts; the columns are {quoted(names, 12)}. "
        "Name one with --count-column, or use --count-column rows if each row is one case."
    )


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
    raise InputError(f"It is unclear which column holds the {measure}: {candidates}. Choose with --count-column.")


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

"""Why a region has several rows for one date, and what to do with them."""

import shlex

import numpy as np

from rtjax.data.reading import limits, vocabulary
from rtjax.data.reading.assembling.duplicates import merge_duplicates
from rtjax.data.reading.assembling.records import Records
from rtjax.data.reading.assembling.regions import qualified, told_apart, unified
from rtjax.data.reading.assembling.totals import names_part, overlapping_ages, subtotals, total_rows
from rtjax.data.reading.grid import Caution, combine, quoted
from rtjax.data.reading.questions import AmbiguityError, keeping_one
from rtjax.data.reading.roles.columns import holds_numbers, names_label
from rtjax.data.reading.roles.places import are_listed, holds_places
from rtjax.data.reading.vocabulary import place_level, words
from rtjax.options.reading import Options


def resolve_repeats(records: Records, free: list[int], options: Options, notes: list[str]) -> None:
    """Leave one row a slot, using the `free` columns to explain the repeats."""
    regions = told_apart(records.grid, records.region_column, records.regions, records.days, notes)
    records.regions, records.parts = regions, regions.codes
    slots = records.slots()
    if slots.max() + 1 == len(slots):
        return
    grid = records.grid
    labelled = [j for j in free if names_label(grid.names[j]) or not holds_numbers(grid, j)]
    if not options.adds_up:
        return _resolve_measurements(records, labelled, options, notes)

    def order(column: int) -> tuple[bool, ...]:
        labels = grid.sample(column)
        return not _lists_measures(labels), not _lists_strata(labels), holds_numbers(grid, column)

    unexplained = []
    for column in sorted(labelled, key=order):
        if combine(slots, records.grid.column(column).codes).max() == slots.max():
            continue
        if not _split(records, column, labelled, options, notes):
            unexplained.append(column)
        slots = records.slots()
        if slots.max() + 1 == len(slots):
            return
    unexplained = [j for j in unexplained if combine(slots, records.grid.column(j).codes).max() > slots.max()]
    if not _take_for_regions(records, unexplained, options, notes):
        merge_duplicates(records, unexplained, options, notes)


def _take_for_regions(records: Records, telling: list[int], options: Options, notes: list[str]) -> bool:
    """A column of an unknown name, if its labels are places. With --region-column none they are added up instead."""
    if records.region_column is not None or options.duplicates or (options.region_column and not options.adds_up):
        return False
    for column in sorted(telling, key=lambda j: holds_numbers(records.grid, j)):
        labels = unified(records.grid, column, records.days, said := list[str]())
        is_whole = combine(records.slots(), labels.codes).max() + 1 == len(records.days) and all(labels.levels)
        if is_whole and (options.region_column or holds_places(records.grid, column)):
            records.parts = combine(records.parts, labels.codes)
            notes += said
            if options.region_column is None:
                records.regions, records.region_column = labels, column
            else:
                notes.append(f"Added up the rows of each date over {records.grid.names[column]!r}.")
            return True
    return False


def _resolve_measurements(records: Records, labelled: list[int], options: Options, notes: list[str]) -> None:
    """Parts cannot be added up."""
    slots, grid = records.slots(), records.grid
    told = {j: combine(slots, grid.column(j).codes).max() for j in labelled}
    telling = sorted((j for j in told if told[j] > slots.max()), key=lambda j: (-told[j], holds_numbers(grid, j)))
    if telling and options.duplicates:
        name = grid.names[telling[0]]
        cure = f"If they are sites, one that is late will pass for a change: use --site-column {shlex.quote(name)}."
        notes.append(Caution(f"Several rows share a region and a date, and {name!r} tells them apart. {cure}"))
    if not _take_for_regions(records, telling, options, notes):
        merge_duplicates(records, telling, options, notes)


def _lists_measures(labels: list[str]) -> bool:
    return sum(map(vocabulary.names_measure, labels)) >= max(2, len(labels) / 2)


def _lists_strata(labels: list[str]) -> bool:
    """Whether they are sexes or age bands, beside a total and an unknown one at most."""
    return sum(map(names_part, labels)) >= max(2, len(labels) - 2)


def _without_subtotals(records: Records, column: int, notes: list[str]) -> None:
    name, labels = records.grid.names[column], records.grid.column(column)
    sizes = (records.values[:, :1] if records.imported_label else records.values).sum(axis=1)
    if sums := subtotals(labels, records.slots(), sizes):
        shown = quoted(labels.levels[k] for k in sums)
        notes.append(f"Left out {shown} in {name!r}, as the sums show that other rows hold the same cases.")
        records.keep(~np.isin(labels.codes, sums), f"subtotals in {name!r}")


def _split(records: Records, column: int, labelled: list[int], options: Options, notes: list[str]) -> bool:
    """Act on a column that tells repeated rows apart. False if its meaning is unknown."""
    name, labels = records.grid.names[column], records.grid.column(column)
    if _lists_measures(labels.levels) and place_level(name) is None and not are_listed(labels.levels):
        return _keep_measure(records, column, labelled, options.duplicates, notes)

    level = place_level(name)
    own_level = None if records.region_column is None else place_level(records.grid.names[records.region_column])
    if level is not None and own_level is not None and level < own_level:
        records.regions, records.parts = qualified(records.regions, labels), combine(records.parts, labels.codes)
        notes.append(f"Regions of the same name are told apart by {name!r}.")
        return True

    slots = combine(records.slots(), labels.codes)
    has_regions = options.region_column is not None or records.region_column is not None
    has_regions |= any(combine(slots, records.grid.column(j).codes).max() > slots.max() for j in labelled)
    is_stratum = bool(words(name) & vocabulary.STRATUM) or _lists_strata(labels.levels)
    may_be_regions = not (has_regions or is_stratum or level is not None)
    if not may_be_regions:  # a region may well be the sum of others
        _without_subtotals(records, column, notes)
        labels = records.grid.column(column)
    sizes = np.nansum(np.abs(records.values[:, :1] if records.imported_label else records.values), axis=1)
    totals = total_rows(name, labels, records.regions, records.moments(), sizes, may_be_regions, notes)
    if totals.any():
        _refuse_partial_totals(records, totals, [j for j in labelled if j != column])
        notes.append(f"Kept the totals ({quoted(labels.take(totals).levels, 3)} in {name!r}) and left out their parts.")
        keep = totals | ~np.isin(records.regions.codes, records.regions.codes[totals])
        if may_be_regions:
            notes.append(Caution(f"If the others are regions, keep them with --region-column {shlex.quote(name)}."))
        records.keep(keep, f"parts of a total in {name!r}")
        labels, slots = labels.take(keep), records.slots()
        if combine(slots, labels.codes).max() == slots.max():
            return True
    is_code_of_region = bool(words(name) & vocabulary.CODE) and records.region_column is not None
    if (level is None and not is_stratum) or (is_code_of_region and level == own_level):
        return False
    if level is None and (overlap := overlapping_ages(labels.levels)):
        problem = f"{quoted(overlap)} in {name!r} overlap, so they cannot be added."
        raise AmbiguityError(problem, f"Remove the rows of one from the file, or {keeping_one(name, labels.levels)}.")
    records.parts = combine(records.parts, labels.codes)
    limits.check_shape(int(records.parts.max()) + 1, 1)
    notes.append(f"Added up the rows of each region over {name!r}.")
    return True


def _keep_measure(records: Records, column: int, labelled: list[int], duplicates: str | None, notes: list[str]) -> bool:
    """Keep the rows of the cases, with those of the imported cases beside them. False if all rows are cases."""
    name, labels = records.grid.names[column], records.grid.column(column)
    imported = [k for k, label in enumerate(labels.levels) if words(label) & vocabulary.IMPORTED]
    # All the cases come before the local ones, which leave out those of unknown origin.
    wholes = ["" if words(label) & vocabulary.LOCAL else label for label in labels.levels]
    best, whole = vocabulary.best_count(labels.levels), vocabulary.best_count(wholes)
    if imported and len(whole) == 1 and words(wholes[whole[0]]) & vocabulary.CASES:
        best = whole
    # The dead among other outcomes are no series of their own.
    is_outcome = len(best) == 1 and bool(words(labels.levels[best[0]]) & vocabulary.DEATHS)
    if len(best) != 1 or (is_outcome and not all(map(vocabulary.names_measure, labels.levels))):
        if duplicates == "sum" and is_outcome:
            return False
        adding = ", or give --duplicates sum if all are cases" * is_outcome
        raise AmbiguityError(
            f"The column {name!r} mixes measures.", f"You can {keeping_one(name, labels.levels)}{adding}."
        )
    kept = labels.codes == best[0]
    if len(imported) == 1 and records.values.shape[1] == 1 and records.days.any():
        cells = records.slots()
        for other in labelled:
            both = combine(cells, records.grid.column(other).codes)
            cells = both if np.isin(both[labels.codes == imported[0]], both[kept]).any() else cells
        sums = np.bincount(cells, np.nan_to_num(records.values[:, 0]) * (labels.codes == imported[0]))
        records.values, records.imported_label = np.c_[records.values, sums[cells]], labels.levels[imported[0]]
    records.count_label = labels.levels[best[0]]
    records.keep(kept, f"another {name!r} than {records.count_label!r}")
    note = f"Kept the rows where {name!r} is {records.count_label!r}; --where chooses others."
    may_lose_cases = is_outcome or any(words(label) & vocabulary.UNCONFIRMED for label in labels.levels)
    notes.append(Caution(note) if may_lose_cases else note)
    return True


def _refuse_partial_totals(records: Records, totals: np.ndarray, others: list[int]) -> None:
    """The total of one pathogen must not hide the rows of another."""
    beside = np.isin(records.regions.codes, records.regions.codes[totals])
    dates = len(np.unique(records.days))
    for column in others:
        name, labels = records.grid.names[column], records.grid.column(column)
        with_total = np.unique(labels.codes[totals])
        texts = [labels.levels[k] for k in with_total]
        if place_level(name) is not None or not all(texts) or any(map(vocabulary.means_total, texts)):
            continue
        hidden = np.bincount(labels.codes[beside & ~np.isin(labels.codes, with_total)], minlength=1)
        if 2 * hidden.max() >= dates and np.isin(with_total, labels.codes[~totals]).any():
            problem = f"The column {name!r} mixes {quoted(labels.levels)}, and only {quoted(texts, 3)} has a total."
            raise AmbiguityError(problem, f"You can {keeping_one(name, labels.levels)}.")

"""Why a region has several rows for one date, and what to do with them."""

import numpy as np

from rtjax.errors import InputError
from rtjax.reading import limits, vocabulary
from rtjax.reading.grid import Column, quoted
from rtjax.reading.options import Options
from rtjax.reading.roles.columns import holds_numbers, names_label
from rtjax.reading.series.duplicates import merge_duplicates
from rtjax.reading.series.records import Records, combine
from rtjax.reading.series.totals import overlapping_ages, total_rows
from rtjax.reading.vocabulary import place_level, words


def resolve_repeats(records: Records, free: list[int], options: Options, notes: list[str]) -> None:
    """Leave one row a slot, using the `free` columns to explain the repeats."""
    slots, duplicates = records.slots(), options.duplicates
    if slots.max() + 1 == len(slots):
        return
    grid = records.grid
    labelled = [j for j in free if names_label(grid.names[j]) or not holds_numbers(grid, j)]
    if not options.adds_up:
        return _resolve_measurements(records, labelled, duplicates, notes)
    unexplained = []
    for column in sorted(labelled, key=lambda j: (not _lists_measures(grid.sample(j)), holds_numbers(grid, j))):
        if combine(slots, records.grid.column(column).codes).max() == slots.max():
            continue
        if not _split(records, column, labelled, notes):
            unexplained.append(column)
        slots = records.slots()
        if slots.max() + 1 == len(slots):
            return
    unexplained = [j for j in unexplained if combine(slots, records.grid.column(j).codes).max() > slots.max()]
    if unexplained and records.region_column is None and len(records.regions.levels) == 1 and not duplicates:
        for column in unexplained:
            labels = records.grid.column(column)
            if combine(slots, labels.codes).max() + 1 == len(slots) and _is_panel(labels, records.days):
                records.regions, records.parts = labels, combine(records.parts, labels.codes)
                records.region_column = column
                return
    merge_duplicates(records, unexplained, free, duplicates, notes)


def _resolve_measurements(records: Records, labelled: list[int], duplicates: str | None, notes: list[str]) -> None:
    """Parts cannot be added up. Only rows that nothing tells apart are taken for replicates."""
    slots, labels = records.slots(), {j: records.grid.column(j) for j in labelled}
    telling = {j: told for j in labelled if (told := combine(slots, labels[j].codes).max()) > slots.max()}
    if telling and not duplicates:
        column = max(telling, key=telling.__getitem__)
        name, levels = records.grid.names[column], labels[column].levels
        is_whole = telling[column] + 1 == len(slots) and all(levels) and not _lists_measures(levels)
        if records.region_column is not None or not is_whole or words(name) & vocabulary.STRATUM:
            raise InputError(
                f"Several rows share a region and a date, and {name!r} ({quoted(levels, 4)}) tells them apart. "
                f"{_keep_one(name, levels[0])} If they are places, use --region-column {name!r}, and if they are "
                "replicates, --duplicates mean."
            )
        records.regions, records.parts, records.region_column = labels[column], labels[column].codes, column
        return
    merge_duplicates(records, [], [], duplicates or "mean", notes)


def _is_panel(labels: Column, days: np.ndarray) -> bool:
    """Whether the labels come back date after date, as regions do and remarks do not."""
    return all(labels.levels) and len(labels.levels) * (np.unique(days).size) <= 2 * len(days)


def _lists_measures(labels: list[str]) -> bool:
    return sum(map(vocabulary.names_measure, labels)) >= max(2, len(labels) / 2)


def _split(records: Records, column: int, labelled: list[int], notes: list[str]) -> bool:
    """Act on a column that tells repeated rows apart. False if its meaning is unknown."""
    name, labels = records.grid.names[column], records.grid.column(column)
    if _lists_measures(labels.levels):
        _keep_measure(records, column, labelled, notes)
        return True

    level = place_level(name)
    own_level = None if records.region_column is None else place_level(records.grid.names[records.region_column])
    if level is not None and own_level is not None and level < own_level:
        _qualify(records, labels)
        notes.append(f"Regions of the same name are told apart by {name!r}.")
        return True

    sizes = np.nansum(np.abs(records.values[:, :1] if records.imported_label else records.values), axis=1)
    totals = total_rows(name, labels, records.regions, records.moments(), sizes, notes)
    if totals.any():
        _refuse_partial_totals(records, totals, [j for j in labelled if j != column])
        notes.append(f"Kept the totals ({quoted(labels.take(totals).levels, 3)} in {name!r}) and left out their parts.")
        keep = totals | ~np.isin(records.regions.codes, records.regions.codes[totals])
        records.keep(keep)
        labels, slots = labels.take(keep), records.slots()
        if combine(slots, labels.codes).max() == slots.max():
            return True
    is_code_of_region = bool(words(name) & vocabulary.CODE) and records.region_column is not None
    if (level is None and not words(name) & vocabulary.STRATUM) or (is_code_of_region and level == own_level):
        return False
    if level is None and (overlap := overlapping_ages(labels.levels)):
        raise InputError(f"{quoted(overlap)} in {name!r} overlap, so they cannot be added. Keep one with --where.")
    records.parts = combine(records.parts, labels.codes)
    limits.check_shape(int(records.parts.max()) + 1, 1)
    notes.append(f"Added up the rows of each region over {name!r}.")
    return True


def _keep_measure(records: Records, column: int, labelled: list[int], notes: list[str]) -> None:
    """Keep the rows of the cases, with those of the imported cases beside them."""
    name, labels = records.grid.names[column], records.grid.column(column)
    imported = [k for k, label in enumerate(labels.levels) if words(label) & vocabulary.IMPORTED]
    # All the cases come before the local ones, which leave out those of unknown origin.
    wholes = ["" if words(label) & vocabulary.LOCAL else label for label in labels.levels]
    best, whole = vocabulary.best_count(labels.levels), vocabulary.best_count(wholes)
    if imported and len(whole) == 1 and words(wholes[whole[0]]) & vocabulary.CASES:
        best = whole
    if len(best) != 1:
        raise InputError(f"The column {name!r} mixes {quoted(labels.levels)}. {_keep_one(name, labels.levels[0])}")
    kept = labels.codes == best[0]
    if len(imported) == 1 and records.values.shape[1] == 1 and records.days.any():
        cells = records.slots()
        for other in labelled:
            both = combine(cells, records.grid.column(other).codes)
            cells = both if np.isin(both[labels.codes == imported[0]], both[kept]).any() else cells
        sums = np.bincount(cells, np.nan_to_num(records.values[:, 0]) * (labels.codes == imported[0]))
        records.values, records.imported_label = np.c_[records.values, sums[cells]], labels.levels[imported[0]]
    records.count_label = labels.levels[best[0]]
    records.keep(kept)
    notes.append(f"Kept the rows where {name!r} is {records.count_label!r}; --where chooses others.")


def _keep_one(name: str, value: str) -> str:
    return f"Keep one, as in --where {f'{name}={value}'!r}."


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
            raise InputError(
                f"The column {name!r} mixes {quoted(labels.levels)}, and only {quoted(texts, 3)} has a total. "
                f"{_keep_one(name, texts[0])}"
            )


def _qualify(records: Records, parents: Column) -> None:
    """Turn Washington into "Washington, Ohio" and "Washington, Utah"."""
    pairs = combine(records.regions.codes, parents.codes)
    rows = np.unique(pairs, return_index=True)[1]
    names = [
        ", ".join(filter(None, (records.regions.levels[region], parents.levels[parent])))
        for region, parent in zip(records.regions.codes[rows], parents.codes[rows], strict=True)
    ]
    records.regions, records.parts = Column.merged(pairs, names), combine(records.parts, parents.codes)

"""Which columns hold the regions, the counts and the imported cases."""

import shlex
from functools import reduce

import numpy as np

from rtjax.data.reading import vocabulary
from rtjax.data.reading.grid import UNCALCULATED, Caution, Column, Grid, clean, combine, is_keyword, quoted
from rtjax.data.reading.number_spelling import is_missing, is_number
from rtjax.data.reading.questions import AmbiguityError, either
from rtjax.data.reading.vocabulary import CODE, fold, place_level, words
from rtjax.errors import InputError, suggest
from rtjax.options.reading import Options

EACH_COLUMN = "columns"  # as --region-column
KINDS_OF_CASE = 12  # a column with more labels is no classification
_ABROAD = {"travel", "traveled", "travelled", "abroad", "overseas", "international", "internationally"}
_CALENDAR = vocabulary.YEAR | vocabulary.MONTH | vocabulary.WEEK | vocabulary.DATE
_LABEL_WORDS = _CALENDAR | CODE | vocabulary.STRATUM | vocabulary.IDENTIFIER
_LABEL_FILLERS = {
    "name",
    "nom",
    "nome",
    "denominazione",
    "group",
    "class",
    "cl",
    "weekday",
    "long",
    "of",
    "no",
    "years",
}
_ALWAYS_LABELS = CODE | vocabulary.STRATUM | {"admin", "unnamed"}
_LABEL_NAMES = _LABEL_WORDS.union(*vocabulary.PLACES, _LABEL_FILLERS)


def keep_matching(grid: Grid, options: Options, notes: list[str]) -> Grid:
    """Apply --where."""
    for name, value in (options.where or {}).items():
        column, wanted = grid.column(grid.find(name, "--where")), clean(str(value))
        matches = [level == wanted for level in column.levels]
        if not any(matches):
            matches = [fold(level) == fold(wanted) for level in column.levels]
        if not any(matches):
            raise InputError(f"--where: no row has {wanted!r} in {name!r}. {suggest(wanted, column.levels)}")
        grid = grid.take(column.rows_where(matches), f"another {name!r} than {wanted!r}", are_series=True)
        notes.append(f"Kept the rows where {name!r} is {wanted!r}.")
    return grid


def holds_numbers(grid: Grid, column: int) -> bool:
    """Whether most of a column is numbers, as an empty column's is."""
    texts = [text for text in grid.sample(column) if not is_missing(text) and text != UNCALCULATED]
    return 2 * sum(map(is_number, texts)) >= len(texts)


def has_numbers(grid: Grid, column: int) -> bool:
    """The same of a column that is not empty."""
    return holds_numbers(grid, column) and not all(map(is_missing, grid.sample(column)))


def names_label(name: str) -> bool:
    """Whether a column describes its row, as an age or a code does, even if it holds numbers."""
    found = words(name)
    if vocabulary.names_measure(name):
        return bool(found & vocabulary.IDENTIFIER)
    # "Capital Region" and "District 9" can head a column of counts.
    return bool(found) and (found <= _LABEL_NAMES or bool(found & _ALWAYS_LABELS))


def names_only_places(name: str) -> bool:
    """Unlike "country of birth" or "hospital district"."""
    return words(name) <= CODE.union(*vocabulary.PLACES, _LABEL_FILLERS)


def with_joined_regions(grid: Grid, options: Options) -> Grid:
    """For --region-column a+b, with a column of that name."""
    name = options.region_column
    if name is None or "+" not in str(name) or len(joined := grid.find_all(name, "--region-column")) == 1:
        return grid
    parts = [grid.column(j) for j in joined]
    codes = reduce(combine, (part.codes for part in parts))
    rows = np.unique(codes, return_index=True)[1]
    names = [", ".join(filter(None, (part.levels[part.codes[row]] for part in parts))) for row in rows]
    return grid.with_column(clean(name), Column(codes, names))


def choose_region(grid: Grid, free: list[int], options: Options) -> int | None:
    """The column of places with the most names."""
    if options.region_column is not None:
        ignored = any(is_keyword(grid, options.region_column, word) for word in ("none", EACH_COLUMN))
        return None if ignored else grid.find(options.region_column, "--region-column")
    places = [j for j in free if place_level(grid.names[j]) is not None and grid.sample(j)]
    places = [j for j in places if names_label(grid.names[j]) or not holds_numbers(grid, j)]
    # In Spanish, a patient's state has the same word.
    places = [
        j
        for j in places
        if "estado" not in words(grid.names[j]) or not any(map(vocabulary.names_measure, grid.sample(j)))
    ]

    def preference(j: int) -> tuple[int, ...]:
        column = grid.column(j)
        blank = (~column.is_filled()).mean()
        names = [level for level in column.levels if level]
        is_code = bool(words(grid.names[j]) & CODE) or all(map(is_number, names[:50]))
        several = len(names) > 1
        countries = several and place_level(grid.names[j]) == vocabulary.COUNTRY
        return (
            blank < 0.02,
            several,
            not is_code,
            countries,
            len(names),
            place_level(grid.names[j]) or 0,
            sum(map(len, names)),
        )

    return max(places, key=preference) if len(places) > 1 else next(iter(places), None)


def choose_imported(grid: Grid, free: list[int], options: Options) -> int | None:
    """The column of cases infected elsewhere, if there is one among the ``free`` ones."""
    if options.imported_column is not None:
        ignored = is_keyword(grid, options.imported_column, "none")
        return None if ignored else grid.find(options.imported_column, "--imported-column")
    other_measures = vocabulary.DERIVED | vocabulary.DEATHS | {"from", "country"}
    found = [
        j for j in free if words(grid.names[j]) & vocabulary.IMPORTED and not words(grid.names[j]) & other_measures
    ]
    if len(found) > 1:
        names = [grid.names[j] for j in found]
        raise AmbiguityError(
            f"{quoted(names)} may each hold the imported cases.",
            f"Give {either('--imported-column', [*names, 'none'])}.",
        )
    return found[0] if found else None


def _says_imported(label: str) -> bool:
    """Unlike "import-related", which is a local case of an imported one's chain."""
    found = words(label)
    return bool(found & vocabulary.IMPORTED) and found <= vocabulary.IMPORTED | vocabulary.PERSON | _ABROAD


def _says_no(label: str) -> bool:
    return is_missing(label) or bool({fold(label), *words(label)} & vocabulary.NO)


def marking_imports(grid: Grid, free: list[int], notes: list[str]) -> int | None:
    """In a line list, the column whose labels call some cases imported. One that only tells of travel is named."""
    few = [j for j in free if len(grid.sample(j)) <= KINDS_OF_CASE]
    if marking := [j for j in few if any(map(_says_imported, grid.column(j).levels))]:
        return marking[0]
    for column in few:
        name = grid.names[column]
        if words(name) & _ABROAD and set(map(fold, grid.sample(column))) & vocabulary.YES:
            if_so = f"If so, give --imported-column {shlex.quote(name)}, or R is too high."
            question = f"Were the cases with a yes in {name!r} infected elsewhere?"
            notes.append(Caution(f"{question} {if_so} If not, give --imported-column none."))
    return None


def imported_flags(grid: Grid, column: int, notes: list[str]) -> np.ndarray:
    """Which cases of a line list were infected elsewhere."""
    labels = grid.column(column)
    flags = [fold(label) in vocabulary.YES or _says_imported(label) for label in labels.levels]
    others = [code for code, label in enumerate(labels.levels) if not flags[code] and not _says_no(label)]
    if others and not any(map(_says_imported, labels.levels)):
        problem = f"{grid.cell(int(np.argmax(labels.codes == others[0])), column)}, which is neither yes nor no."
        raise AmbiguityError(problem, "Correct it, or give --imported-column none.")
    if others:
        named = quoted(labels.levels[code] for code in others)
        notes.append(Caution(f"Took the cases whose {grid.names[column]!r} is {named} for local ones."))
    return labels.rows_where(flags)

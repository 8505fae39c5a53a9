"""Values that are no plain counts, and the columns beside them: totals, flow, detection limits and laboratories."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rtjax.data.reading import vocabulary
from rtjax.data.reading.assembling.assembly import DIFFERENCED, assemble
from rtjax.data.reading.assembling.layout import read_series
from rtjax.data.reading.counts import Counts
from rtjax.data.reading.grid import Column, Grid, clean
from rtjax.data.reading.number_spelling import bound_of, is_missing, is_number
from rtjax.data.reading.questions import AmbiguityError
from rtjax.data.reading.sources.checking import as_read
from rtjax.data.reading.sources.population import population_of
from rtjax.data.reading.sources.sites import read_sites
from rtjax.data.reading.typed.numbers import SUPPRESSED
from rtjax.data.reading.vocabulary import Hint, fold
from rtjax.errors import InputError
from rtjax.options.reading import Options

_NOT_DETECTED = re.compile(r"n\.? ?[dn]\.?|no[nt]?[- ]?detect(ed|s)?|undetected|bdl|(<|below) ?[a-z]+", re.IGNORECASE)
_UNDER = re.compile(r"[<≤] ?(\d.*)")
SAME_PEOPLE = 0.05  # by which a revised population may differ
SUBSTITUTE = 0.5  # of its limit, which publishers write for a value that they flag as under it
_FLAGS = {
    "totals": "--total-column",
    "flow": "--flow-column",
    "limit": "--detection-limit",
    "lab": "--lab-column",
    "population": "--population",
    "served": "--served-column",
}


def read_table(grid: Grid, options: Options, notes: list[str], in_memory: bool = False) -> Counts:
    """The values, with whatever the options name beside them."""

    def read(grid: Grid, options: Options) -> Counts:
        plain = replace(options, site_column=None, served_column=None)
        return as_read(_read_series(grid, plain, options.beside(), notes, in_memory), options.fixed_limit)

    defaults = Options()
    given = {name: x for name, x in vars(options).items() if x != getattr(defaults, name)}
    ignored = [j for name in options.ignore_column or () for j in _all_named(grid, name)]
    unused = {grid.names[j]: "not used, as --ignore-column says" for j in ignored}
    grid, options = grid.without_columns(ignored), replace(options, ignore_column=None)
    counts = read(grid, options) if options.site_column is None else read_sites(grid, options, notes, read)
    stated = {name: x for name, x in counts.stated.items() if x is not None and options.site_column is None}
    if "ignore_column" in stated:
        given["ignore_column"] = [*given.get("ignore_column", ()), *stated["ignore_column"]]
    beside = {name: f"used as {_FLAGS[role]} says" for role, name in options.beside().items()}
    return replace(counts, stated=stated | given, columns={**counts.columns, **beside, **unused})


def _all_named(grid: Grid, name: str) -> list[int]:
    found = [j for j, other in enumerate(grid.names) if other == clean(str(name))]
    return found or [grid.find(name, "--ignore-column")]


def _read_series(grid: Grid, options: Options, named: dict[str, str], notes: list[str], in_memory: bool) -> Counts:
    """The columns beside the values are ``named`` by their roles."""
    if options.adds_up and not named:
        series = read_series(grid, options, notes)
        return _with_bounds(assemble(series, options, notes, in_memory), grid, options, series.name)
    places = {role: _place(grid, options, _FLAGS[role], name) for role, name in named.items()}
    own = grid.without_columns(places.values())
    as_number = _without_percent_sign if options.percent else _AS_NUMBERS.get(options.measure)
    series = read_series(own if as_number is None else _rewritten(own, as_number), options, notes)
    has_signs = options.percent is None and any(x.endswith("%") and x[0].isdigit() for x in own.texts)
    counts = assemble(series, replace(options, percent=False) if has_signs else options, notes, in_memory)
    plain = options.plain(count_column=series.name or None, imported_column="none")
    counts, beside = _with_bounds(counts, own, options, series.name), {}
    for role, place in places.items():
        try:
            beside[role] = _read_beside(grid, role, place, plain)
            if role == "totals" and _is_needlessly_differenced(beside[role], counts, options):
                beside[role] = _read_beside(grid, role, place, replace(plain, cumulative=False))
        except InputError as error:
            said = error.problem if isinstance(error, AmbiguityError) else str(error)
            advice = said.replace("--count-column", _FLAGS[role]).replace("Every count", "Every value")
            raise InputError(f"For {_FLAGS[role]}: {advice}") from None
    notes_beside = [f"Took {_FLAGS[role]} from {name!r}." for role, name in named.items()]
    if "totals" in beside and _is_differenced(beside["totals"]):
        counts = counts.told(f"{options.total_column!r} was taken for running totals.", not _is_differenced(counts))
    if "limit" in places and _holds_flags(grid, places["limit"]):
        beside["limit"] = replace(counts, table=beside["limit"].table * counts.table / SUBSTITUTE, revisions=None)
        notes_beside.append("A value that is flagged as under the limit is taken to be half that limit.")
    elif "limit" not in places and options.measure == "concentration" and any(map(_UNDER.match, own.texts)):
        limits = _read(_rewritten(own, _as_limit), plain)
        beside["limit"] = replace(limits, table=limits.table.where(counts.table == 0), revisions=None)
    if "lab" in places and not _holds_flags(grid, places["lab"]):
        beside["labs"] = labs = replace(beside["lab"], revisions=None)
        beside["lab"] = replace(labs, table=1.0 * (labs.table.ffill().diff().fillna(0) != 0))
    if "population" in beside:
        people = beside.pop("population").table.where(lambda table: table > 0).ffill().iloc[-1].dropna()
        counts = replace(counts, population=population_of(people, counts.regions))
    return replace(counts, beside=beside, notes=(*counts.notes, *notes_beside))


def _with_bounds(counts: Counts, grid: Grid, options: Options, column: str) -> Counts:
    """The file is read once more, with each suppressed count at the most that it can be.

    A suppressed running total bounds no day's count, and a month or a snapshot has no place for a bound.
    """
    is_plain = counts.adds_up and counts.revisions is None and not counts.monthly and not _is_differenced(counts)
    if not is_plain or not counts.table.isna().any(axis=None) or not any(SUPPRESSED in x for x in counts.notes):
        return counts
    # However few cells now hold numbers, their spacing must raise no question.
    plain = options.plain(count_column=column or None, cumulative=False, covers_gaps=options.absent != "zero")
    most = _read(_rewritten(grid, _as_most), plain).table.reindex_like(counts.table)
    return replace(counts, bounds=(most + 1).where(counts.table.isna() & (most >= 0)))


def _is_differenced(counts: Counts) -> bool:
    return any(note.endswith(DIFFERENCED) for note in counts.notes)


def _is_needlessly_differenced(totals: Counts, counts: Counts, options: Options) -> bool:
    """A name such as "total_sites" is no proof. Sites never accumulate, and tests are no fewer than their positives."""
    if not _is_differenced(totals) or vocabulary.hint_from_name(options.total_column or "") is Hint.CUMULATIVE:
        return False
    too_few = totals.table.reindex_like(counts.table) < counts.table
    return counts.measure == "count" or bool(too_few.sum().sum() > counts.table.count().sum() / 2)


def _place(grid: Grid, options: Options, flag: str, name: str) -> int | tuple[str, str]:
    """A column, or in a long table the label of some rows under one of the columns of --where."""
    if fold(clean(name)) not in map(fold, grid.names):
        for column in options.where or ():
            if clean(name) in grid.column(grid.find(column, "--where")).levels:
                return column, name
    return grid.find(name, flag)


def _read(grid: Grid, options: Options) -> Counts:
    return assemble(read_series(grid, options, []), options, [], in_memory=True)


def _read_beside(grid: Grid, role: str, place: int | tuple[str, str], options: Options) -> Counts:
    """Totals add up over the parts of a region, as counts do. The others are measurements."""
    if role == "population" and isinstance(place, int):
        return _read_population(grid, replace(options, count_column=grid.names[place]))
    options = replace(options, measure="count" if role == "totals" else "concentration")
    if isinstance(place, tuple):
        return _read(grid, replace(options, where={**(options.where or {}), place[0]: place[1]}))
    options = replace(options, count_column=grid.names[place])
    if role != "lab" and not (role == "limit" and _holds_flags(grid, place)):
        return _read(grid, options)
    labels, is_flag = grid.column(place), _holds_flags(grid, place)
    numbers = [int(fold(label) in vocabulary.YES) if is_flag else code for code, label in enumerate(labels.levels)]
    texts = ["" if is_missing(label) else str(number) for label, number in zip(labels.levels, numbers, strict=True)]
    return _read(grid.with_texts(place, Column(labels.codes, texts)), options)


def _read_population(grid: Grid, options: Options) -> Counts:
    """The same people stand in every row of a region and date. Rows that differ would be parts of it."""
    of_counts: dict[str, Any] = {"cumulative": None, "covers_gaps": False, "absent": None}
    options = replace(options, **of_counts, measure="concentration", report_date_column="none", as_of_column="none")
    first, last = (_read(grid, replace(options, duplicates=which)) for which in ("first", "last"))
    if not np.allclose(first.table, last.table, rtol=SAME_PEOPLE, equal_nan=True):
        raise InputError("The rows of one region and date differ in it. Give a file with one row a region instead.")
    return last


def _holds_flags(grid: Grid, place: int | tuple[str, str]) -> bool:
    if isinstance(place, tuple):
        return False
    return all(fold(x) in vocabulary.YES | vocabulary.NO or is_missing(x) for x in grid.column(place).levels)


def _rewritten(grid: Grid, rewrite: Callable[[str], str]) -> Grid:
    """Only where that leaves numbers and blanks alone, so that a region called ND keeps its name."""
    for column in range(len(grid.names)):
        labels = grid.column(column)
        texts = list(map(rewrite, labels.levels))
        if texts != labels.levels and all(is_number(text) or is_missing(text) for text in texts):
            grid = grid.with_texts(column, Column(labels.codes, texts))
    return grid


def _as_detected(text: str) -> str:
    return "0" if _UNDER.match(text) or _NOT_DETECTED.fullmatch(text) else text


def _as_most(text: str) -> str:
    return str(bound - 1) if (bound := bound_of(text)) else text


def _as_limit(text: str) -> str:
    return found[1] if (found := _UNDER.match(text)) else _as_detected(text)


def _without_percent_sign(text: str) -> str:
    return text.removesuffix("%").strip()


def _as_share(text: str) -> str:
    number = _without_percent_sign(text)
    return f"{float(number.replace(',', '.')) / 100:e}" if re.fullmatch(r"\d+([.,]\d+)? ?%", text) else text


_AS_NUMBERS: dict[str | None, Callable[[str], str]] = {"concentration": _as_detected, "share": _as_share}

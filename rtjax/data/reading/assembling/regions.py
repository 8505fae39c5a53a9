"""The region of every row. Two names may be one region, and one name two."""

import unicodedata
from collections import defaultdict
from difflib import get_close_matches

import numpy as np
import pandas as pd

from rtjax.data.reading import limits
from rtjax.data.reading.assembling.assembly import ALL
from rtjax.data.reading.grid import Caution, Column, Grid, combine, counted, quoted, rows_named
from rtjax.data.reading.number_spelling import is_missing
from rtjax.data.reading.roles.columns import holds_numbers, names_only_places
from rtjax.data.reading.vocabulary import CODE, IDENTIFIER, place_level, words
from rtjax.epidemiology.places import bare
from rtjax.options.reading import Options

BLANK, NO_REGION = "(blank)", "no region"
MOST_NAMES = 3  # of one region
NEARLY_ONE = 1.3  # pairs of a name and a code, for each name and for each code
ALIKE, WHOLE = 0.8, 0.8  # the share of two names' letters that match, and of the dates that a series has


def unmerged(grid: Grid, options: Options, notes: list[str]) -> Grid:
    """With the blanks that merged cells leave in a column of places filled, unless a wider place changes amid them."""
    levels = {j: place_level(name) for j, name in enumerate(grid.names)}
    for column in sorted(
        (j for j, x in levels.items() if x is not None or grid.names[j] == options.region_column),
        key=lambda j: levels[j] or 0,
    ):
        if holds_numbers(grid, column) or not grid.column(column).is_merged():
            continue
        filled = grid.column(column).filled_down()
        if all(
            combine(filled.codes, grid.column(j).codes).max() < len(filled.levels) for j in _wider_places(grid, column)
        ):
            notes.append(f"Took each blank in {grid.names[column]!r} to mean the name above it, as in merged cells.")
            grid = grid.with_texts(column, filled)
    return grid


def read_regions(
    grid: Grid, column: int | None, days: np.ndarray | None, notes: list[str]
) -> tuple[Column, np.ndarray]:
    """The region of each row, and the rows to keep. The ``days`` are None if each row is a case."""
    every_row = np.ones(len(grid), dtype=bool)
    if column is None:
        return Column(np.zeros(len(grid), dtype=np.int64), [ALL]), every_row
    regions = grid.column(column)
    limits.check_shape(len(regions.levels), 1)
    regions = unified(grid, column, days, notes)
    blank = ~regions.is_filled()
    rows = f"{counted(int(blank.sum()), 'row')} without a {grid.names[column]!r}"
    if blank.any() and (wider := _wider_place(grid, column, blank)) is not None:
        notes.append(f"Kept {rows} under their {grid.names[wider]!r}.")
        parents = grid.column(wider)
        regions = Column.merged(
            np.where(blank, len(regions.levels) + parents.codes, regions.codes), [*regions.levels, *parents.levels]
        )
        return regions.take(every_row), every_row
    if blank.mean() > 0.05:
        notes.append(f"Gave the region {BLANK!r} to {rows}.")
        return Column.merged(regions.codes, [name or BLANK for name in regions.levels]), every_row
    if blank.any():
        notes.append(Caution(f"Left out {rows} ({rows_named(grid.row_numbers[blank])})."))
    return regions, ~blank


def _wider_places(grid: Grid, column: int) -> list[int]:
    """The columns of names of places that hold this one's, the narrowest first."""
    level = place_level(grid.names[column])
    levels = {j: wider for j, name in enumerate(grid.names) if (wider := place_level(name)) is not None}
    found = [j for j in levels if level is not None and levels[j] < level and not holds_numbers(grid, j)]
    return sorted(found, key=lambda j: -levels[j])


def _wider_place(grid: Grid, column: int, blank: np.ndarray) -> int | None:
    """The narrowest that names each of the blank rows."""
    return next((j for j in _wider_places(grid, column) if all(grid.column(j).take(blank).levels)), None)


def _code_column(grid: Grid, column: int) -> int | None:
    """The codes of the same places: by their name, or as there is about one for each."""
    own = words(grid.names[column])
    coded = [j for j, name in enumerate(grid.names) if j != column and not own & CODE and words(name) & CODE]
    for j in coded:
        name, rest = grid.names[j], words(grid.names[j]) - CODE
        is_same = rest <= own or (place_level(name) == place_level(grid.names[column]) and names_only_places(name))
        if (rest or words(name) - {"id", "uid"}) and is_same:
            return j
    pairs = {j: _pairs(grid.column(column), grid.column(j)) for j in coded if not words(grid.names[j]) & IDENTIFIER}
    return next((j for j, x in pairs.items() if 2 < len(x) <= NEARLY_ONE * x.nunique().min()), None)


def _spans(codes: np.ndarray, days: np.ndarray) -> np.ndarray:
    """(code; first or last day)."""
    return pd.Series(days).groupby(codes).agg(["min", "max"]).to_numpy()


def _pairs(regions: Column, labels: Column) -> pd.DataFrame:
    """Each region's labels, without the blank ones."""
    keys = pd.unique(regions.codes * len(labels.levels) + labels.codes)
    table = pd.DataFrame(dict(zip(("region", "label"), np.divmod(keys, len(labels.levels)), strict=True)))
    is_known = np.array([not is_missing(label) for label in labels.levels])[table["label"]]
    return table[is_known & np.array(list(map(bool, regions.levels)))[table["region"]]]


def _merged(regions: Column, keys: list[object], days: np.ndarray | None) -> tuple[Column, dict[str, str]]:
    """With one name for those that share a key and, if ``days`` are given, no date. It is the most frequent."""
    if len(set(keys)) == len(keys):
        return regions, {}
    names, uses, groups = regions.levels, np.bincount(regions.codes), pd.factorize(np.array(keys, object))[0]
    if days is not None:
        rows = pd.DataFrame({"group": groups[regions.codes], "day": days, "name": regions.codes}).drop_duplicates()
        meet = np.isin(groups, rows["group"][rows.duplicated(["group", "day"])])
        groups = np.where(meet, len(names) + np.arange(len(names)), groups)
    merit = sorted(range(len(names)), key=lambda i: (uses[i], names[i].istitle(), names[i].isascii(), -len(names[i])))
    usual = {groups[i]: names[i] for i in merit}
    respelt = {name: usual[group] for name, group in zip(names, groups, strict=True) if usual[group] != name}
    return Column.merged(regions.codes, [usual[group] for group in groups]), respelt


def _codes_of(grid: Grid, column: int, regions: Column) -> dict[int, int]:
    """For each region that has just one, its code."""
    if (codes := _code_column(grid, column)) is None or len(grid.column(codes).levels) > limits.MAX_REGIONS:
        return {}
    return dict(_pairs(regions, grid.column(codes)).drop_duplicates("region", keep=False).to_numpy().tolist())


def _keys_by_code(codes: dict[int, int], regions: Column, days: np.ndarray | None) -> list[object]:
    """Small places may borrow a wider one's code. So the names must make one whole series, or in a list be alike."""
    keys: list[object] = list(regions.levels)
    sharing = defaultdict(list)
    for region, code in codes.items():
        sharing[code].append(region)
    for code, group in ((code, group) for code, group in sharing.items() if 1 < len(group) <= MOST_NAMES):
        if days is None:
            is_one = len(
                get_close_matches(regions.levels[group[0]], [regions.levels[k] for k in group], cutoff=ALIKE)
            ) == len(group)
        else:
            own, dates = np.unique(days[np.isin(regions.codes, group)]), np.unique(days)
            is_one = len(own) >= WHOLE * ((own[0] <= dates) & (dates <= own[-1])).sum() and len(own) > MOST_NAMES
        for region in group * bool(is_one):
            keys[region] = code
    return keys


def unified(grid: Grid, column: int, days: np.ndarray | None, notes: list[str]) -> Column:
    """The column's names, with one spelling for each region."""
    regions = grid.column(column)
    by_case = [unicodedata.normalize("NFKC", name).casefold().rstrip(".") or name for name in regions.levels]
    regions, respelt = _merged(regions, list(by_case), None)
    if respelt:
        notes.append(f"Took {quoted(respelt, 3)} to mean {quoted(respelt.values(), 3)}.")
    regions, respelt = _merged(regions, _keys_by_code(_codes_of(grid, column, regions), regions, days), days)
    if respelt:
        notes.append(f"Took {quoted(respelt, 3)} to mean {quoted(respelt.values(), 3)}, as they share a code.")
    codes = _codes_of(grid, column, regions)  # names with different codes stay apart
    keys: list[object] = [f"{bare(name) or name} {codes.get(k)}" for k, name in enumerate(regions.levels)]
    regions, respelt = _merged(regions, keys, days)
    if respelt:
        sentence = f"Took {quoted(respelt, 3)} to mean {quoted(respelt.values(), 3)}"
        notes.append(Caution(f"{sentence}.") if days is None else f"{sentence}, as they never share a date.")
    return regions


def qualified(regions: Column, parents: Column, rows: np.ndarray | bool = True) -> Column:
    """Turn Washington into "Washington, Ohio" and "Washington, Utah", on these rows."""
    pairs = combine(regions.codes, np.where(rows, parents.codes + 1, 0))
    first = np.unique(pairs, return_index=True)[1]
    is_changed = np.broadcast_to(rows, pairs.shape)[first]
    names = [
        ", ".join(filter(None, (regions.levels[region], parents.levels[parent] * bool(changed))))
        for region, parent, changed in zip(regions.codes[first], parents.codes[first], is_changed, strict=True)
    ]
    return Column.merged(pairs, names)


def told_apart(grid: Grid, column: int | None, regions: Column, days: np.ndarray, notes: list[str]) -> Column:
    """With two regions for a name whose wider place differs, or that has two codes at one time."""
    if column is None:
        return regions
    codes = _code_column(grid, column)
    for j in [*filter(lambda j: names_only_places(grid.names[j]), _wider_places(grid, column)), codes]:
        if j is None or len(grid.column(j).levels) > limits.MAX_REGIONS:
            continue
        labels = unified(grid, j, None, []) if j != codes else grid.column(j)
        pairs = _pairs(regions, labels)
        twice = pairs["region"][pairs.duplicated("region")].unique()
        if j == codes:  # one code after another is the same place
            twice = [x for x in twice if _overlap(labels.codes[regions.codes == x], days[regions.codes == x])]
        # Where most names have several codes, those are of something else, such as the cases.
        if len(twice) and (j != codes or len(twice) <= pairs["region"].nunique() / 2):
            notes.append(f"Regions of the same name are told apart by {grid.names[j]!r}.")
            return qualified(regions, labels, np.isin(regions.codes, twice) if j == codes else True)
    return regions


def _overlap(codes: np.ndarray, days: np.ndarray) -> bool:
    spans = _spans(codes, days)
    return bool(np.sort(spans[:, 0])[1] <= spans[:, 1].min())


def region_clause(grid: Grid, region: int | None) -> str:
    """For the note on which columns were taken."""
    return "" if region is None else f", regions from {grid.names[region]!r}"

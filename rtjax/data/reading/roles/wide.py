"""Tables whose columns of numbers are regions, or the delays of a reporting triangle."""

import re

import numpy as np

from rtjax.data.reading import vocabulary
from rtjax.data.reading.advice import AmbiguityError, flags_of
from rtjax.data.reading.grid import Caution, Grid, quoted
from rtjax.data.reading.roles.behaviour import behaviour_of
from rtjax.data.reading.roles.columns import EACH_COLUMN
from rtjax.data.reading.roles.rivals import by_likelihood
from rtjax.data.reading.typed.timeline import Timeline
from rtjax.data.reading.vocabulary import count_rank, fold, names_measure, words

FEW_COLUMNS = 5
FAR_APART, APART = 6, 2  # the largest column's cases over the smallest's
_DELAY_WORDS = frozenset({"delay", "lag", "d", "w", "verzug", "delai", "retraso", "atraso"})


def check_regions(grid: Grid, columns: list[int], notes: list[str]) -> None:
    """Columns of unknown names may be diseases or measures, in any language. Places are written with a capital."""
    names = [grid.names[j] for j in columns]
    choices = [{"count_column": grid.names[j]} for j in by_likelihood(grid, columns)[:FEW_COLUMNS]]
    choices.append({"region_column": EACH_COLUMN})
    if 2 * sum(bool(words(name) & vocabulary.DISEASES) for name in names) > len(names):
        raise AmbiguityError(f"The columns {quoted(names)} are diseases, and R is of one at a time.", choices)
    if len(columns) > FEW_COLUMNS or not all(sum(map(str.isalpha, name)) > 3 for name in names):
        return
    sizes = [behaviour_of(grid, j).known.sum() + 1 for j in columns]
    are_plain_words = all(name.islower() for name in names)
    if are_plain_words and max(sizes) > FAR_APART * min(sizes):
        problem = f"The columns {quoted(names)} differ widely in size, so they may be measures rather than regions."
        raise AmbiguityError(problem, choices)
    if max(sizes) > (APART if are_plain_words or any(map(str.isupper, names)) else FAR_APART) * min(sizes):
        cure = " or ".join(map(flags_of, choices[:-1]))
        notes.append(Caution(f"Took {quoted(names)} for regions. If they are measures, use {cure}."))


def _place_in(name: str) -> str:
    """What is left of a name without the words for a measure on either side of it."""
    pieces = re.split(r"([\W_]+)", name)
    is_place = [
        bool(piece.isalnum() and not (names_measure(piece) or words(piece) <= vocabulary.QUALIFIERS))
        for piece in pieces
    ]
    if not any(is_place):
        return ""
    first, last = is_place.index(True), len(pieces) - is_place[::-1].index(True)
    return "".join(pieces[first - 2 * (fold("".join(pieces[max(first - 2, 0) : first])) == "new ") : last])


def places_of(grid: Grid, best: list[int], measures: list[int]) -> list[str]:
    """Where the columns are such as Cases_North and Deaths_North, the place in each of the ``best``. Else none."""
    places = [_place_in(grid.names[j]) for j in best]
    elsewhere = {_place_in(grid.names[j]) for j in measures if j not in best}
    no_places = vocabulary.SEXES | vocabulary.DISEASES | vocabulary.STRATUM | vocabulary.UNCONFIRMED
    if len(set(places)) < max(len(best), 2) or not all(x[:1].isalpha() and not words(x) <= no_places for x in places):
        return []
    are_named = all(x[0].isupper() and not words(x) & vocabulary.DISEASES and not re.search(r"\d", x) for x in places)
    return places if are_named and set(places) <= elsewhere else []


def delay_columns(timeline: Timeline, numeric: list[int]) -> list[int]:
    """Those of a reporting triangle, from the delay 0 on. Each lacks one more of the last dates than the one before."""
    grid, found = timeline.grid, dict[str, list[tuple[int, int]]]()
    for j in numeric:
        if len(numbers := re.findall(r"\d+", grid.names[j])) == 1:
            is_rest = ">" in grid.names[j]  # such as value_>4w
            found.setdefault(re.sub(r">? ?\d+\+?", "", grid.names[j]), []).append((int(numbers[0]) + is_rest, j))
    for stem, pairs in found.items():
        delays, columns = map(list, zip(*sorted(pairs), strict=True))
        if len(delays) < 3 or delays != list(range(len(delays))) or timeline.reports is not None:
            continue
        days = np.unique(timeline.days)
        known = [timeline.days[np.isfinite(behaviour_of(grid, j, every_row=True).values)] for j in columns]
        lacking = [int((days > x.max(initial=0)).sum()) for x in known]
        is_named = bool(words(stem) & _DELAY_WORDS) and (count_rank(stem) is not None or words(stem) <= _DELAY_WORDS)
        if lacking == [min(delay, len(days)) for delay in delays] or (is_named and not any(lacking)):
            return columns
    return []

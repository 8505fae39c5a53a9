"""Tables whose columns of numbers are regions, or the delays of a reporting triangle."""

import re
from itertools import compress

import numpy as np

from rtjax.data.reading import vocabulary
from rtjax.data.reading.grid import Caution, Grid, quoted
from rtjax.data.reading.questions import about_columns
from rtjax.data.reading.roles.behaviour import values_of
from rtjax.data.reading.roles.places import is_no_place, listed, total_among
from rtjax.data.reading.typed.timeline import Timeline
from rtjax.data.reading.vocabulary import best_count, count_rank, fold, names_measure, words

NEARLY_ALL = 0.8
_AGES = re.compile(r"\D{0,6}\d{1,2} ?(\+|[-\u2013_] ?\d|to \d)")
_DELAY_WORDS = frozenset({"delay", "lag", "d", "w", "verzug", "delai", "retraso", "atraso"})


def region_columns(grid: Grid, measures: list[int], notes: list[str]) -> list[int]:
    """Those that are regions on evidence, if any. What plainly is no place is left out."""
    columns = [j for j in measures if not is_no_place(grid.names[j])]
    if len(columns) < 2 or 2 * len(columns) <= len(measures):
        return []
    has_counts = any(
        count_rank(grid.names[j]) and not words(grid.names[j]) & vocabulary.DEATHS for j in measures if j not in columns
    )
    if grid.is_frame and not has_counts:
        return columns
    named = [j for j in columns if not vocabulary.means_total(grid.names[j])]
    is_listed = np.array(listed([grid.names[j] for j in named]))
    unknown = [grid.names[j] for j in compress(named, ~is_listed)]
    if not unknown:
        return columns
    # Other measures stand before the places or after them.
    if is_listed.mean() >= NEARLY_ALL and is_listed[[0, -1]].all():
        sentence = f"Took {quoted(unknown)} for regions too, as they stand amid known places."
        notes.append(Caution(f"{sentence} Leave out any that is none with --ignore-column."))
        return columns
    if (
        not has_counts
        and not any(map(_AGES.match, unknown))
        and (total := total_among(np.transpose([values_of(grid, j, every_row=False) for j in columns]))) is not None
    ):
        sentence = f"Took {quoted(unknown, 3)} for regions, as they add up to {grid.names[columns[total]]!r}."
        notes.append(Caution(f"{sentence} If they are no places, choose one with --count-column."))
        return columns
    if 2 * len(unknown) > len(named):
        return []
    cure = "If they are places too, give --region-column columns. Leave out any that is none with --ignore-column NAME."
    raise about_columns(grid, f"Most columns are places, but it is unclear what {quoted(unknown, 12)} may be.", cure)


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


def by_place(grid: Grid, measures: list[int], notes: list[str]) -> dict[int, str]:
    """Where the columns are such as Cases_North and Deaths_North, the place of each that holds the counts."""
    names = [grid.names[j] for j in measures]
    best = best_count([name.replace(_place_in(name), "") for name in names])
    places = [_place_in(names[k]) for k in best]
    if len(set(places)) < max(len(best), 2) or not all(x[:1].isalpha() and not is_no_place(x) for x in places):
        return {}
    elsewhere = {_place_in(name) for k, name in enumerate(names) if k not in best}
    are_named = all(x[0].isupper() and not words(x) & vocabulary.STRATUM and not re.search(r"\d", x) for x in places)
    if not all(listed(places)):
        if not (are_named and set(places) <= elsewhere):
            return {}
        notes.append(Caution(f"Took {quoted(places, 3)} for regions. If they are none, choose with --count-column."))
    return dict(zip((measures[k] for k in best), places, strict=True))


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
        known = [timeline.days[np.isfinite(values_of(grid, j))] for j in columns]
        lacking = [int((days > x.max(initial=0)).sum()) for x in known]
        is_named = bool(words(stem) & _DELAY_WORDS) and (count_rank(stem) is not None or words(stem) <= _DELAY_WORDS)
        if lacking == [min(delay, len(days)) for delay in delays] or (is_named and not any(lacking)):
            return columns
    return []

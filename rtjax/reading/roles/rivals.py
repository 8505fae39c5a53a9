"""Several columns could hold the counts: which has the best name, and whether their values agree."""

import shlex

import numpy as np

from rtjax.errors import InputError
from rtjax.reading import vocabulary
from rtjax.reading.grid import Caution, Grid, clean, quoted
from rtjax.reading.roles.behaviour import behaviour_of
from rtjax.reading.vocabulary import Measure, Rank, count_rank, words

CANDIDATES_SHOWN, ROWS_SHOWN = 40, 50
NO_RANK = Rank(Measure.NONE, False, 0, False)


def best_named(grid: Grid, measures: list[int]) -> list[int]:
    """The columns that tie for the best name. A constant or a flag yields to real counts of the same thing."""
    ranks = {j: rank for j in measures if (rank := count_rank(grid.names[j]))}
    while True:
        top = max(ranks.values(), default=NO_RANK)
        best = [j for j, rank in ranks.items() if rank == top]
        alike = [j for j, rank in ranks.items() if rank.measure == top.measure and rank.timing >= min(top.timing, 2)]
        idle = [j for j in best if len(alike) > 1 and not behaviour_of(grid, j).varies]
        if not idle or not any(behaviour_of(grid, j).like_counts for j in alike):
            return best
        ranks = {j: rank for j, rank in ranks.items() if j not in idle}


def _is_weak(name: str) -> bool:
    """Whether the name could as well be of something else: ``n``, ``value``, or a word inside a longer name."""
    rank = count_rank(name) or NO_RANK
    says_more = words(name) & (vocabulary.PLAIN_AMOUNT | vocabulary.NEW | vocabulary.CUMULATIVE | {"i"})
    return not rank.plain or (rank.measure == Measure.AMOUNT and not says_more)


def against_rivals(grid: Grid, best: int, measures: list[int], unknown: list[int], notes: list[str]) -> int:
    """The column with the best name, unless the values of another put that in doubt."""
    names, rank = grid.names, count_rank(grid.names[best]) or NO_RANK
    is_weak = _is_weak(names[best])
    own = behaviour_of(grid, best)
    if rank.measure == Measure.CASES and not is_weak and (own.varies or not own.known.any()):
        return best
    is_flag = not own.varies and bool((own.known < 0).any())
    named = [j for j in measures if (is_weak and _is_rival(grid, j, best)) or (is_flag and count_rank(names[j]))]
    possible = {*unknown, *named} - {best}
    others = [j for j in measures if j in possible]
    theirs = {j: behaviour_of(grid, j) for j in others}
    rivals = [j for j in others if theirs[j].like_counts]
    if not own.varies and len(own.known) and np.ptp(own.known) == 0 and is_weak and len(rivals) == 1:
        notes.append(Caution(f"Took {names[rivals[0]]!r} for the counts, as {names[best]!r} is constant."))
        return rivals[0]
    if is_weak and words(names[best]) & vocabulary.VAGUE and rank.measure == Measure.AMOUNT:
        rivals = [j for j in others if theirs[j].varies]
    if rivals and (is_weak or not own.like_counts or any(theirs[j].may_include(own) for j in rivals)):
        raise unclear_counts(grid, [best, *rivals])
    if rivals:
        others_named = quoted(names[j] for j in rivals)
        notes.append(Caution(f"Took {names[best]!r} for the counts, not {others_named}. --count-column chooses."))
    return best


def _is_rival(grid: Grid, column: int, weak: int) -> bool:
    """Whether a column with a known name could be the counts in place of a weakly named one.

    Its own running total could not, nor could the deaths or admissions among its cases.
    """
    rank, own = count_rank(grid.names[column]), count_rank(grid.names[weak]) or NO_RANK
    if rank is None or (rank.timing < 2 <= own.timing and rank.measure == own.measure):
        return False
    is_outcome = rank.measure < Measure.AMOUNT and own.measure != Measure.AMOUNT
    return not (is_outcome and behaviour_of(grid, weak).exceeds(behaviour_of(grid, column)))


def unclear_counts(grid: Grid, candidates: list[int]) -> InputError:
    def shown(column: int) -> str:
        first_rows = map(clean, grid.texts[grid.codes[:ROWS_SHOWN, column]])
        return f"{quoted([grid.names[column]])} ({', '.join(text[:12] for text in list(filter(None, first_rows))[:3])})"

    # An example gets followed, so it is never a vague name, and of several counts it is the widest.
    behaviours = {j: behaviour_of(grid, j) for j in candidates if not words(grid.names[j]) <= vocabulary.VAGUE}
    sizes = {j: found.known.mean() for j, found in behaviours.items() if found.like_counts}
    if measured := [grid.names[j] for j in candidates if words(grid.names[j]) & vocabulary.CONCENTRATION]:
        options = f"--measure concentration --count-column {shlex.quote(measured[0])}"
        advice = f"None is plainly a count of cases. For a concentration, use {options}"
    elif sizes:
        advice = f"Choose one, as in --count-column {shlex.quote(grid.names[max(sizes, key=sizes.__getitem__)])}"
    else:
        advice = "None is plainly a count of cases. If one is, name it with --count-column"
    return InputError(
        f"It is unclear which column holds the counts: {', '.join(map(shown, candidates[:CANDIDATES_SHOWN]))}. "
        f"{advice}; a+b adds two columns, and 'rows' counts each row as one case."
    )

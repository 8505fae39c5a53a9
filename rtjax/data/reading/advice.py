"""Refusals whose advice was tried: each option that one names has read the source."""

import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from rtjax.data.reading.counts import USED, Counts
from rtjax.data.reading.grid import counted
from rtjax.errors import InputError, flag_of
from rtjax.options.reading import Options

Choice = Mapping[str, Any]  # keywords of `read_counts`

MOST_OFFERS, MOST_AMBIGUITIES = 10, 4  # and of ambiguities that one offer may settle in turn
TRIALS, TRIED_BYTES = (4, 60), 50_000_000  # the fewest and the most readings; between those, as many as take so much
VALUES_OFFERED = 4  # of one column


def flags_of(choice: Choice) -> str:
    """As it is typed on the command line."""
    flags = []
    for name, value in choice.items():
        flag = flag_of(name)
        if name == "where":
            quoted = (shlex.quote(f"{column}={label}") for column, label in value.items())
            flags += [f"{flag} {text}" if text.startswith("'") else f"{flag} '{text}'" for text in quoted]
        elif isinstance(value, bool):
            flags.append(flag if value else f"--no-{flag[2:]}")
        else:
            flags.append(f"{flag} {shlex.quote(value)}")
    return " ".join(flags)


def keeping_one(column: str, labels: Sequence[str]) -> list[Choice]:
    """The choices of --where for the first of these labels."""
    return [{"where": {column: label}} for label in labels[:VALUES_OFFERED]]


class AmbiguityError(InputError):
    """A refusal that one of these ``choices`` may settle, the likeliest first. ``otherwise`` is any other cure."""

    def __init__(self, problem: str, choices: Sequence[Choice] = (), otherwise: str = "") -> None:
        self.problem, self.choices, self.otherwise = problem, list(choices), otherwise
        untried = f"Try {' or '.join(map(flags_of, choices[:MOST_OFFERS]))}." if choices else ""
        super().__init__(" ".join(filter(None, [problem, untried, otherwise])))


def _joined(first: Choice, second: Choice) -> dict[str, Any]:
    where = {**(first.get("where") or {}), **(second.get("where") or {})}
    return {**first, **second} | ({"where": where} if where else {})


def _outcome(counts: Counts) -> str:
    dates, values = counts.table.index, counts.table.to_numpy()
    rows = counted(len(dates), "day" if counts.period == 1 else "week")
    size = counted(round(counts.ledger[USED]), "case") if counts.adds_up else f"{np.isfinite(values).sum():,} values"
    return f"{counted(len(counts.regions), 'region')}, {rows} from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}, {size}"


class _Trials:
    """Reads one source with other options, so many times at most."""

    def __init__(self, read: Callable[[Options], Counts], options: Options, left: int) -> None:
        self.read, self.options, self.left = read, options, left
        self.obstacle = ""  # what the first choice that failed ran into

    def offers(self, ambiguity: AmbiguityError, so_far: Choice, depth: int = 1) -> Iterator[tuple[Choice, str]]:
        """The choices that work, each with whatever further ones it takes, and what they give."""
        for choice in (_joined(so_far, x) for x in ambiguity.choices):
            if choice == so_far or self.left <= 0:
                continue
            self.left -= 1
            try:
                counts = self.read(replace(self.options, **_joined({"where": self.options.where}, choice)))
            except InputError as error:
                if isinstance(error, AmbiguityError) and error.choices and depth < MOST_AMBIGUITIES:
                    yield from self.offers(error, choice, depth + 1)
                elif not isinstance(error, AmbiguityError):
                    self.obstacle = self.obstacle or str(error)
            else:
                yield choice, _outcome(counts)


def with_tried_advice(read: Callable[[Options], Counts], options: Options, size: int) -> Counts:
    """What ``read`` gives, or a refusal that lists the options which work. The source has ``size`` bytes."""
    try:
        return read(options)
    except AmbiguityError as ambiguity:
        trials = _Trials(read, options, int(np.clip(TRIED_BYTES // max(size, 1), *TRIALS)))
        found = enumerate(islice(trials.offers(ambiguity, {}), MOST_OFFERS), 1)
        offers = [f"({number}) {flags_of(choice)} gives {outcome}." for number, (choice, outcome) in found]
        if offers:
            cure = " ".join(["These options read it, the likeliest first:", *offers, ambiguity.otherwise])
        elif trials.obstacle:
            cure = f"No option settles that, because of another fault. {trials.obstacle}"
        else:
            cure = ambiguity.otherwise or "No option settles that, so correct the file."
        raise InputError(f"{ambiguity.problem} {cure}".strip()) from None

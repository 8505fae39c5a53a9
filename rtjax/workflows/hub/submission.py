"""From a result's simulated futures to the file that a hub asks for."""

import datetime
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from rtjax.data.reading.sources.population import Population, names_a_column, population_of, stated_in, table_of
from rtjax.errors import InputError, parse_date, suggest
from rtjax.results.storage.outputs import Outputs
from rtjax.workflows.hub.files import name_advice, write_submission
from rtjax.workflows.hub.horizons import HorizonEnd, Log
from rtjax.workflows.hub.rounds import Round, owed, read_round
from rtjax.workflows.hub.rows import Request, rows_of, with_common_samples, with_sample_ids
from rtjax.workflows.hub.trajectories import Trajectories, signal_for


class Submission(NamedTuple):
    """The rows, and what stands between them and the hub's acceptance."""

    table: pd.DataFrame
    doubts: list[str]  # why the hub may yet reject or mis-score the rows
    advice: list[str]  # on the file's name


def _several(names: str | Iterable[str] | None) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _population(result: Outputs, given: Population | None, locations: str | Path | None) -> dict[str, float]:
    """As it is given here, or else as it was to the run, or else as the table of locations has it."""
    regions = list(result.regions["region"])
    if names_a_column(given):
        raise InputError(f"--population {given} is no number and no file. A column is for rtjax estimate to read.")
    listed = {} if locations is None else stated_in(table_of(Path(locations)), regions, must_be_named=True)
    stated = {} if given is None else population_of(given, regions)
    return {name: people for name, people in listed.items() if people > 0} | result.run.get("population", {}) | stated


def _signals(hub: Round, result: Outputs, chosen: Mapping[str, str], log: Log) -> dict[str, str]:
    """For each target that the result can give. One signal cannot stand for two targets of one kind."""
    names = [part.rules.target.name for part in hub.parts]
    for name in chosen.keys() - set(names):
        raise InputError(f"--signal names {name!r}, which is no target of this submission. {suggest(name, names)}")
    found, taken = {}, dict[tuple[object, ...], str]()
    for rules, is_asked, is_owed in sorted(hub.parts, key=lambda part: part.is_owed):
        target = rules.target
        try:
            with owed(target.name, is_owed):
                found[target.name] = signal = signal_for(target, result, chosen)
        except InputError as error:
            if is_asked or is_owed:
                raise
            log(f"Left out {target.name!r}. {error}")
            continue
        if (other := taken.setdefault((signal, target.kind, target.unit), target.name)) != target.name:
            with owed(target.name, is_owed):
                raise InputError(
                    f"The signal {signal!r} cannot stand for both {other!r} and {target.name!r}. Choose one --target, "
                    "or estimate both as --signals, and name the other's with --signal TARGET=NAME."
                )
    return found


def _table(hub: Round, result: Outputs, signals: Mapping[str, str], request: Request) -> pd.DataFrame:
    found = []
    for rules, is_asked, is_owed in [part for part in hub.parts if part.rules.target.name in signals]:
        name = rules.target.name
        try:
            with owed(name, is_owed):
                table = rows_of(rules, Trajectories(result, signals[name]), request)
        except InputError as error:
            if is_asked or is_owed or len(signals) == 1:
                raise
            request.log(f"Left out {name!r}. {error}")
            continue
        for note in rules.doubts:
            request.doubt(note)
        found.append((rules, table))
    tables, next_sample = [], 1
    for rules, table in found:
        fellows = [other for its_rules, other in found if its_rules.task == rules.task]
        table = with_common_samples(table, rules, fellows, request.log)
        table, next_sample = with_sample_ids(table, rules, next_sample, request.doubt)
        tables.append(table)
    if not tables:
        raise InputError("These results give none of the hub's targets. Name one with --target, to see why.")
    table = pd.concat(tables, ignore_index=True)
    # A column of whole numbers with gaps would become one of floats.
    whole = [x for x in table.columns[:-2] if table[x].isna().any() and _is_whole(table[x].dropna())]
    return table.astype(dict.fromkeys(whole, "Int64")).infer_objects()


def _is_whole(values: pd.Series) -> bool:
    return not values.empty and all(isinstance(x, int | float) and x % 1 == 0 for x in values.tolist())


def submit(
    result: Outputs,
    tasks: str | Path,
    target: str | Iterable[str] | None,
    reference_date: str | datetime.date,
    *,
    locations: str | Path | None,
    horizon_end: HorizonEnd | None,
    out: str | Path | None,
    log: Log,
    output_type: str | Iterable[str] | None,
    population: Population | None,
    signal: Mapping[str, str] | None,
) -> Submission:
    """`hub_submission`, with its doubts and advice."""
    reference, said, doubts = parse_date("--reference-date", reference_date), set[str](), list[str]()

    def note(sentence: str) -> None:
        if sentence not in said:  # most hold for every target
            said.add(sentence)
            log(sentence)

    def doubt(sentence: str) -> None:
        doubts.extend({sentence} - set(doubts))
        note(sentence)

    hub = read_round(Path(tasks), f"{reference:%Y-%m-%d}", _several(target), _several(output_type))
    if not result.futures:
        raise InputError("These results hold no simulated futures. Estimate again with --forecast 28 and a sampler.")
    if result.run.get("week_starts"):
        raise InputError(
            "A hub dates a week by its last day, and these counts by its first. Date each by its last day."
        )
    for sentence in hub.notes:
        note(sentence)
    for sentence in hub.doubts:
        doubt(sentence)
    if (last := pd.Timestamp(result.run["end"])) > reference:
        note(f"The counts run past the reference date, to {last:%Y-%m-%d}, so this forecast has hindsight.")
    people = _population(result, population, locations)
    request = Request(reference, hub.season, horizon_end, locations, people, note, doubt)
    table = _table(hub, result, _signals(hub, result, signal or {}, note), request)
    if out is None:
        return Submission(table, doubts, [])
    write_submission(table, hub, Path(out))
    return Submission(table, doubts, name_advice(Path(out), hub))


def hub_submission(
    result: Outputs,
    tasks: str | Path,
    target: str | Iterable[str] | None,
    reference_date: str | datetime.date,
    *,
    locations: str | Path | None = None,
    horizon_end: HorizonEnd | None = None,
    out: str | Path | None = None,
    log: Callable[[str], None] | None = None,
    output_type: str | Iterable[str] | None = None,
    population: float | str | Path | Mapping[str, float] | None = None,
    signal: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """A forecast as a hubverse submission, checked against the hub's rules.

    Args:
        result: Of a run with ``forecast``.
        tasks: The hub's ``tasks.json``.
        target: The hub's name of a target, or several. None stands for all that the result can give.
        reference_date: The date of the round.
        locations: A table with a column of the hub's location codes, and one of the regions' names.
        horizon_end: The last day of one horizon, such as ``{1: "2026-01-11"}``, where ``tasks`` does not settle it.
        out: A .csv, .parquet or .arrow file to write, with the hub's column types.
        log: Called with each note on what was left out or guessed. Without it, a reason why the hub may reject
            or mis-score the submission is a warning.
        output_type: ``"quantile"``, ``"sample"``, ``"pmf"``, ``"mean"``, ``"median"``, or several. By default,
            quantiles. Whatever else the hub requires is added.
        population: For rates: a number, a file or a mapping. By default the run's, or that in ``locations``.
        signal: By target, the name of the signal that it is about, where the result has several of its kind.

    Returns:
        The rows, with the hub's columns.
    """
    given: dict[str, Any] = locals() | {"log": log or (lambda _: None)}
    table, doubts, advice = submit(**given)
    if log is None:
        for note in doubts + advice:
            warnings.warn(note, stacklevel=2)
    else:
        for note in advice:
            log(note)
    return table

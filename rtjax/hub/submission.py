"""From a result's simulated futures to the rows that a hub asks for."""

import datetime
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from rtjax.errors import InputError
from rtjax.hub.files import name_advice, write_submission
from rtjax.hub.horizons import Ends, HorizonEnd, Log, end_dates, listed_horizons, reachable_horizons
from rtjax.hub.locations import locations_of
from rtjax.hub.rules import OUTPUT_COLUMNS, Rules, read_rules, violations
from rtjax.numerics.picking import draw_of_each
from rtjax.reading.geography import list_names
from rtjax.reading.options import ADDING_UP
from rtjax.settings import parse_date
from rtjax.storage.outputs import Outputs, sound_regions


class Submission(NamedTuple):
    table: pd.DataFrame
    doubts: list[str]  # why the hub may yet reject or mis-score the rows
    advice: list[str]  # on the file's name


def _counts(result: Outputs, region: str) -> np.ndarray:
    """(future, date), from the window's first date to the forecast's last."""
    futures, days = result.futures[region], result.estimates[result.estimates["region"] == region]
    if "nowcast" in result.draws.get(region, {}):
        draws = result.draws[region]["nowcast"].reshape(-1, len(days))
        past = draws[draw_of_each(len(futures), len(draws))]
    else:
        counts = days["count"].where(~days["flag"].str.contains("missing") | (days["count"] > 0), days["denoised"])
        counts = counts.where(counts.notna() | ~days["flag"].str.contains("batched"), 0)
        past = np.tile(counts.to_numpy(), (len(futures), 1))
    return np.hstack([past, futures])


def _table(result: Outputs, rules: Rules, ends: Ends, locations: str | Path | None, log: Log) -> pd.DataFrame:
    """The quantiles of each location and horizon, if the hub would take them."""
    regions = list(result.regions["region"])
    codes = rules.ids["location"].allowed if "location" in rules.ids else []
    if not codes and len(regions) > 1:
        raise InputError("The hub has no locations for this target, so estimate one --region only.")
    places: dict[str, str | None] = dict(locations_of(regions, codes, locations)) if codes else {regions[0]: None}
    if strangers := [name for name in regions if name not in places]:
        log(f"Left out the regions that are no location of the hub: {list_names(strangers, 12)}.")
    sound = sound_regions(result) & set(result.futures)
    levels, period, rows, lacking = sorted(rules.levels.allowed), result.run["period"], [], []
    for region, code in places.items():
        totals = {}
        if region in sound:
            counts, start = _counts(result, region), pd.Timestamp(result.run["start"])
            stops = {horizon: (end - start).days // period + 1 for horizon, end in ends.items()}
            totals = {h: counts[:, stop - rules.unit // period : stop].sum(1) for h, stop in stops.items()}
        if not totals or not np.isfinite(list(totals.values())).all():
            lacking.append(region)
            continue
        for horizon, total in totals.items():
            task = {"horizon": horizon, "location": code, str(rules.end_date_id): f"{ends[horizon]:%Y-%m-%d}"}
            task |= rules.fixed
            values = np.rint(np.quantile(np.maximum(total, 0), levels)).astype(int)
            rows += [[*map(task.get, rules.ids), "quantile", *pair] for pair in zip(levels, values, strict=True)]
    if lacking:
        log(f"Left out the regions without a converged forecast: {list_names(lacking, 12)}.")
    table = pd.DataFrame(rows, columns=[*rules.ids, *OUTPUT_COLUMNS])
    if problems := violations(table, rules) if rows else ["no region has a forecast"]:
        raise InputError(f"The hub would reject this submission: {'; '.join(problems)}. Check the run and its regions.")
    return table


def submit(
    result: Outputs,
    tasks: str | Path,
    target: str,
    reference_date: str | datetime.date,
    *,
    locations: str | Path | None,
    horizon_end: HorizonEnd | None,
    out: str | Path | None,
    log: Log,
) -> Submission:
    """`hub_submission`, with what stands between its table and the hub's acceptance."""
    reference, doubts = parse_date("--reference-date", reference_date), []

    def doubt(note: str) -> None:
        doubts.append(note)
        log(note)

    rules = read_rules(Path(tasks), target, f"{reference:%Y-%m-%d}")
    if not result.futures:
        raise InputError("These results hold no simulated futures. Estimate again with --forecast 28 and a sampler.")
    if result.measure not in ADDING_UP:
        raise InputError(f"These results forecast a {result.measure}, and {target!r} is a count. Estimate its counts.")
    for note in rules.doubts:
        doubt(note)
    ends = end_dates(rules, reference, horizon_end, log, doubt)
    ends = listed_horizons(ends, rules, log)
    ends = reachable_horizons(ends, rules, result, log)
    if (last := pd.Timestamp(result.run["end"])) > reference:
        log(f"The counts run past the reference date, to {last:%Y-%m-%d}, so this forecast has hindsight.")
    table = _table(result, rules, ends, locations, log)
    if out is None:
        return Submission(table, doubts, [])
    write_submission(table, rules, Path(out))
    return Submission(table, doubts, name_advice(Path(out), rules))


def hub_submission(
    result: Outputs,
    tasks: str | Path,
    target: str,
    reference_date: str | datetime.date,
    *,
    locations: str | Path | None = None,
    horizon_end: HorizonEnd | None = None,
    out: str | Path | None = None,
    log: Callable[[str], None] | None = None,
) -> pd.DataFrame:
    """A forecast as a hubverse submission of quantiles, checked against the hub's rules.

    Args:
        result: Of a run with ``forecast``.
        tasks: The hub's ``tasks.json``.
        target: The hub's name of the target.
        reference_date: The date of the round.
        locations: A table with a column of the hub's location codes, and one of the regions' names.
        horizon_end: The last day of one horizon, such as ``{1: "2026-01-11"}``, where ``tasks`` does not settle it.
        out: A .csv, .parquet or .arrow file to write, with the hub's column types.
        log: Called with each note on what was left out or guessed. Without it, a reason why the hub may reject
            or mis-score the submission is a warning.
    """
    table, doubts, advice = submit(
        result,
        tasks,
        target,
        reference_date,
        locations=locations,
        horizon_end=horizon_end,
        out=out,
        log=log or (lambda _: None),
    )
    if log is None:
        for note in doubts + advice:
            warnings.warn(note, stacklevel=2)
    else:
        for note in advice:
            log(note)
    return table

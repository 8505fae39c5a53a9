"""The rows of one target, for every location and horizon."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rtjax.epidemiology.places import list_names
from rtjax.errors import InputError
from rtjax.workflows.hub import outputs
from rtjax.workflows.hub.horizons import (
    Ends,
    HorizonEnd,
    Log,
    check_season,
    end_dates,
    listed_horizons,
    reachable_horizons,
)
from rtjax.workflows.hub.locations import locations_of
from rtjax.workflows.hub.rules import OUTPUT_COLUMNS, Rules, violations
from rtjax.workflows.hub.trajectories import Trajectories

WEEK = pd.Timedelta(days=7)


class Request(NamedTuple):
    """What holds for all the targets of a submission."""

    reference: pd.Timestamp
    season: pd.DatetimeIndex
    horizon_end: HorizonEnd | None
    locations: str | Path | None
    population: Mapping[str, float]
    log: Log
    doubt: Log


def _places(rules: Rules, trajectories: Trajectories, request: Request) -> dict[str, str | None]:
    """The hub's code of each region that has one."""
    regions = list(trajectories.result.regions["region"])
    codes = rules.ids["location"].allowed if "location" in rules.ids else []
    if not codes and len(regions) > 1:
        raise InputError("The hub has no locations for this target, so estimate one --region only.")
    places: dict[str, str | None] = {**locations_of(regions, codes, request.locations)} if codes else {regions[0]: None}
    if strangers := [name for name in regions if name not in places]:
        request.log(f"Left out the regions that are no location of the hub: {list_names(strangers, 12)}.")
    if rules.target.kind in ("rate", "change") and (lacking := [x for x in places if x not in request.population]):
        raise InputError(
            f"{rules.target.name!r} is a rate, so it needs the population of {list_names(lacking, 4)}. Give "
            "--population. If the values are rates already, give it as the people that they are for, such as 100000."
        )
    return places


def _ends(rules: Rules, trajectories: Trajectories, request: Request) -> Ends:
    ends = end_dates(rules, request.reference, request.horizon_end, request.log, request.doubt)
    if rules.target.kind == "change":
        ends = {horizon: end for horizon, end in ends.items() if horizon in outputs.CHANGE_LIMITS}
        if rules.target.name != outputs.LIMITS_TARGET or request.reference < pd.Timestamp(outputs.LIMITS_SINCE):
            request.doubt(f"The categories of {rules.target.name!r} are FluSight's of 2025/26. Check that they hold.")
    return reachable_horizons(listed_horizons(ends, rules, request.log), rules, trajectories, request.log)


def _outputs(
    rules: Rules, values: np.ndarray, ends: Ends, people: float, request: Request
) -> Iterator[tuple[int | None, str, outputs.Pairs]]:
    """Each horizon and output type of one region, from its (end, future) values."""
    target = rules.target
    if target.kind == "peak week":
        yield None, "pmf", outputs.of_peak_week(values, list(request.season.strftime("%Y-%m-%d")))
    elif target.kind == "change":
        for horizon, change in zip(ends, values[:-1] - values[-1], strict=True):
            yield horizon, "pmf", outputs.of_change(change, horizon, people)
    else:
        values = values * target.scale / (people if target.kind == "rate" else 1)
        for place, futures in [(None, values.max(0))] if target.is_peak else zip(ends, values, strict=True):
            for name, output in rules.outputs.items():
                yield place, name, outputs.summary(futures, name, output, target.kind in ("count", "peak size"))


def rows_of(rules: Rules, trajectories: Trajectories, request: Request) -> pd.DataFrame:
    """If the hub would take them."""
    target, ends = rules.target, Ends()
    if target.is_peak:
        check_season(request.season, target.name, trajectories)
    else:
        ends = _ends(rules, trajectories, request)
    last_days = list(request.season) if target.is_peak else list(ends.values())
    last_days += [request.reference - WEEK] * (target.kind == "change")  # which the change is counted from
    rows: list[list[Any]] = []
    lacking, sound = [], trajectories.futures
    for region, code in _places(rules, trajectories, request).items():
        if region not in sound or not np.isfinite(values := trajectories.over(region, last_days, rules.unit)).all():
            lacking.append(region)
            continue
        for horizon, name, pairs in _outputs(rules, values, ends, request.population.get(region, np.nan), request):
            task = {"horizon": horizon, "location": code} | rules.fixed
            if horizon is not None and rules.end_date_id:
                task[rules.end_date_id] = f"{ends[horizon]:%Y-%m-%d}"
            rows += [[*map(task.get, rules.ids), name, *pair] for pair in pairs]
    if lacking:
        request.log(f"Left out the regions without a converged forecast of {target.name!r}: {list_names(lacking, 12)}.")
    table = pd.DataFrame(rows, columns=[*rules.ids, *OUTPUT_COLUMNS], dtype=object)
    if problems := violations(table, rules) if rows else ["no region has a forecast"]:
        raise InputError(f"The hub would reject this submission: {'; '.join(problems)}. Check the run and its regions.")
    return table


def with_common_samples(table: pd.DataFrame, rules: Rules, of_task: list[pd.DataFrame], log: Log) -> pd.DataFrame:
    """All samples of a task must span the same horizons, and whatever else they are joint across.

    ``of_task`` holds the rows of each of its targets. The hubverse's ``check_tbl_spl_non_compound_tid`` enforces this.
    """
    if (output := rules.outputs.get("sample")) is None:
        return table
    kept = table
    for column in [x for x in ("horizon", "location") if x in table and x not in output.apart]:
        spans = [set(x[column][x["output_type"] == "sample"]) for x in of_task]
        common = set.intersection(*filter(None, spans))
        is_extra = (kept["output_type"] == "sample") & ~kept[column].isin(common)
        if extra := sorted(set(kept[column][is_extra])):
            log(
                f"Left out the samples of {rules.target.name!r} at {column} {list_names(extra, 12)}, "
                "since the hub wants the same for all the targets of a task."
            )
        kept = kept[~is_extra]
    return kept


def with_sample_ids(table: pd.DataFrame, rules: Rules, first: int, log: Log) -> tuple[pd.DataFrame, int]:
    """An id is shared by the rows that are one joint draw, and by no others. Returns the next free one too."""
    if (output := rules.outputs.get("sample")) is None:
        return table, first
    samples = table[table["output_type"] == "sample"]
    if "location" not in output.apart and "location" in samples and samples["location"].nunique() > 1:
        log("The hub takes samples as joint across locations, but they are independent. Their sum is too narrow.")
    apart = ["output_type", *(name for name in output.apart if name in samples)]
    ids = first + samples.groupby(apart, sort=False, dropna=False).ngroup() * output.samples + samples["output_type_id"]
    return table.assign(
        output_type_id=table["output_type_id"].mask(table["output_type"] == "sample", ids)
    ), ids.max() + 1

"""The day on which each of a hub's horizons ends, and which horizons a result can give."""

import datetime
from collections.abc import Callable, Mapping

import pandas as pd

from rtjax.errors import InputError, parse_date
from rtjax.numerics.constants import WEEK
from rtjax.options.estimating import MAX_FORECAST
from rtjax.workflows.hub.rules import Rules, nearest_dates
from rtjax.workflows.hub.trajectories import Trajectories

Ends = dict[int, pd.Timestamp]
HorizonEnd = Mapping[int, str | datetime.date]
Log = Callable[[str], None]


def _counted_from(origin: pd.Timestamp, rules: Rules) -> Ends:
    return {horizon: origin + pd.Timedelta(days=rules.unit * horizon) for horizon in rules.horizons}


def _spelled(ends: Ends) -> str:
    return ", ".join(f"horizon {horizon} on {end:%Y-%m-%d}" for horizon, end in ends.items())


def _unlisted(ends: Ends, rules: Rules) -> Ends:
    if rules.end_date_id is None:
        return {}
    allowed = rules.ids[rules.end_date_id].allowed
    return {horizon: end for horizon, end in ends.items() if f"{end:%Y-%m-%d}" not in allowed}


def _likeliest(rules: Rules, reference: pd.Timestamp) -> Ends:
    """Where rounds open on another weekday than the weeks end, each week is the one that ended last."""
    choices = [_counted_from(reference - pd.Timedelta(days=back), rules) for back in range(rules.unit)]
    return min(choices, key=lambda ends: len(_unlisted(ends, rules)))


def _fits_every_round(rules: Rules, steps: int) -> bool:
    """Whether the hub lists every end date, were horizon 0 to end so many steps after the date of each round."""
    origins = pd.to_datetime(rules.round_dates) + pd.Timedelta(days=rules.unit * steps)
    return not any(_unlisted(_counted_from(origin, rules), rules) for origin in origins)


def _is_standard(rules: Rules, reference: pd.Timestamp) -> bool:
    """Whether the listed end dates bear out the hubverse's custom, that horizon 0 ends on the date of the round."""
    if rules.end_date_id is None or _likeliest(rules, reference) != _counted_from(reference, rules):
        return False
    return _fits_every_round(rules, 0) or not (_fits_every_round(rules, -1) or _fits_every_round(rules, 1))


def _stated(rules: Rules, horizon_end: HorizonEnd) -> Ends:
    if not isinstance(horizon_end, Mapping):
        raise InputError("horizon_end maps a horizon to its last day. Write it as {1: '2026-01-11'}.")
    if strange := [horizon for horizon in horizon_end if horizon not in rules.horizons]:
        choices = ", ".join(map(str, rules.horizons))
        raise InputError(f"The hub has no horizon {strange[0]!r}. Give --horizon-end one of {choices}.")
    given = {int(horizon): parse_date("--horizon-end", date) for horizon, date in horizon_end.items()}
    if unlisted := _unlisted(given, rules):
        date = f"{next(iter(unlisted.values())):%Y-%m-%d}"
        nearest = nearest_dates(date, rules.ids[str(rules.end_date_id)].allowed)
        raise InputError(f"The hub lists no end date {date}. The nearest for --horizon-end is {nearest}.")
    origins = {end - pd.Timedelta(days=rules.unit * horizon) for horizon, end in given.items()}
    if len(origins) > 1:
        raise InputError(
            f"The hub's horizons are {rules.unit} days apart, so they cannot end thus: {_spelled(given)}. "
            "Give one --horizon-end, and the others follow."
        )
    return _counted_from(origins.pop(), rules)


def end_dates(rules: Rules, reference: pd.Timestamp, horizon_end: HorizonEnd | None, log: Log, doubt: Log) -> Ends:
    """The last day of every horizon. A tasks.json lists horizons and end dates, but not which belongs to which."""
    likeliest, is_standard = _likeliest(rules, reference), _is_standard(rules, reference)
    if not horizon_end:
        if not is_standard:
            doubt(
                f"The end dates are a guess, since the hub's tasks do not settle them: {_spelled(likeliest)}. "
                "Compare them with the hub's instructions or an accepted file, and give one as --horizon-end H=DATE."
            )
        return likeliest
    ends = _stated(rules, horizon_end)
    log(f"The end dates follow --horizon-end: {_spelled(ends)}.")
    if is_standard and ends != likeliest:
        doubt(
            f"--horizon-end departs from the end dates that the hub's tasks imply: {_spelled(likeliest)}. "
            "Leave it out, unless the hub's instructions say otherwise."
        )
    return ends


def _required(ends: Ends, rules: Rules) -> set[int]:
    by_date = {horizon for horizon, end in ends.items() if f"{end:%Y-%m-%d}" in rules.required_end_dates}
    return by_date | set(rules.ids["horizon"].required)


def listed_horizons(ends: Ends, rules: Rules, log: Log) -> Ends:
    """Those whose end date the hub takes. Its list often stops before the last rounds' last horizons."""
    unlisted = _unlisted(ends, rules)
    needed = {horizon: end for horizon, end in unlisted.items() if horizon in _required(ends, rules)}
    if needed or unlisted == ends:
        raise InputError(
            f"The hub needs {_spelled(needed or ends)}, but lists no such {rules.end_date_id}. "
            "Take the hub's latest tasks.json, or correct the dates with --horizon-end."
        )
    if unlisted:
        log(f"Left out {_spelled(unlisted)}, as the hub lists no such {rules.end_date_id}.")
    return {horizon: end for horizon, end in ends.items() if horizon not in unlisted}


def _check_weekday(end: pd.Timestamp, last: pd.Timestamp, period: int) -> None:
    if (end - last).days % period:
        raise InputError(
            f"The hub's weeks end on {end:%A}, and those of the counts are dated on {last:%A}. "
            "Date each week by its last day; for numbered weeks, check --weeks."
        )


def _longer(days: int) -> str:
    return f"Estimate with --forecast {days}" if days <= MAX_FORECAST else "Estimate from later counts"


def check_season(season: pd.DatetimeIndex, target: str, trajectories: Trajectories) -> None:
    """A peak takes all the weeks of its season, past and future."""
    result = trajectories.result
    period, first, last = result.run["period"], pd.Timestamp(result.run["start"]), pd.Timestamp(result.run["end"])
    if season.empty:
        raise InputError(f"The hub lists no weeks of a season, which {target!r} needs. Choose another --target.")
    _check_weekday(season[0], last, period)
    span = f"{target!r} is about the weeks that end from {season[0]:%Y-%m-%d} to {season[-1]:%Y-%m-%d}."
    if (needed := (season[-1] - last).days) > period * next(iter(result.futures.values())).shape[1]:
        raise InputError(f"{span} {_longer(needed)} to reach the last.")
    if (season[0] - first).days < WEEK - period:
        raise InputError(f"{span} Estimate with more --days to hold the first.")


def reachable_horizons(ends: Ends, rules: Rules, trajectories: Trajectories, log: Log) -> Ends:
    """Those that the result can give."""
    result = trajectories.result
    period, first, last = result.run["period"], pd.Timestamp(result.run["start"]), pd.Timestamp(result.run["end"])
    required = _required(ends, rules)
    some_end, reach = next(iter(ends.values())), period * next(iter(result.futures.values())).shape[1]
    if trajectories.period > rules.unit:
        raise InputError("The target is daily, and the counts are weekly. Choose a weekly --target.")
    _check_weekday(some_end, last, period)
    ahead = {horizon: (end - last).days for horizon, end in ends.items()}
    too_far = [h for h in ends if ahead[h] > reach]
    known = [h for h in ends if ahead[h] <= 0 and not trajectories.is_nowcast and h not in required]
    too_early = [h for h in ends if (ends[h] - first).days < rules.unit - period and h not in known]
    kept = {h: end for h, end in ends.items() if h not in too_far + known + too_early}
    if too_far:
        cure = _longer(max(ahead.values()))
        problem = f"The forecast ends before horizon {too_far[0]}, on {ends[too_far[0]]:%Y-%m-%d}. {cure} to give all."
        if not any(ahead[h] > 0 for h in kept) or set(too_far) & required:
            raise InputError(problem)
        log(problem)
    if max(ahead.values()) <= 0:
        raise InputError(f"The counts run to {last:%Y-%m-%d}, past every horizon. Estimate with an earlier --end.")
    if known:
        log(f"Left out horizon {', '.join(map(str, known))}, whose counts are already known.")
    if too_early:
        log(f"Left out horizon {', '.join(map(str, too_early))}, before the window. Estimate with more --days.")
    return kept

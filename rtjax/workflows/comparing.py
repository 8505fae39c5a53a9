"""What changed between two runs, and why."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rtjax.errors import InputError
from rtjax.results.comparison import Comparison
from rtjax.results.naming import Shown, date_of, signals_of
from rtjax.results.report.drawn import forecast_by_week
from rtjax.results.result import Result, load
from rtjax.results.storage.outputs import Outputs
from rtjax.results.tables.panel import Panel
from rtjax.results.tables.verdicts import with_verdicts

KEYS = ["region", "date"]
# Settings that only say which dates and regions there are, or that the serial interval's description covers.
ALIKE = {"end", "as_of", "regions", "forecast", "scenarios", "disease"}
SAME_R = 0.005  # a change that is lost in the rounding
SAME_VALUE = 1e-9  # relative
INSIDE, ABOVE, BELOW, OPEN = "inside", "above", "below", "not complete yet"


def _opened(given: Result | str | Path) -> Outputs:
    if not isinstance(given, Outputs | str | Path):
        raise InputError(f"A comparison takes two results or their folders, and got {type(given).__name__}.")
    return given if isinstance(given, Outputs) else load(given, draws=False)


def _check(old: Outputs, new: Outputs) -> None:
    kinds = [f"{'weekly' if x.run['period'] == 7 else 'daily'} values of the measure {x.measure}" for x in (old, new)]
    if kinds[0] != kinds[1]:
        raise InputError(f"One run has {kinds[0]}, and the other {kinds[1]}. Compare two runs of the same series.")
    if old.run["end"] > new.run["end"]:
        raise InputError(
            f"The first run ends on {old.run['end']}, after the second on {new.run['end']}. Give the older one first."
        )
    if (pd.Timestamp(new.run["end"]) - pd.Timestamp(old.run["end"])).days % old.run["period"]:
        raise InputError("The weeks of the two runs end on different weekdays. Compare two runs of the same series.")
    if set(old.regions["region"]).isdisjoint(new.regions["region"]):
        raise InputError("These results have no region in common. Compare two runs of the same series.")


def _other_settings(old: Outputs, new: Outputs) -> list[str]:
    """Another model has other settings throughout, so only it is named."""
    before, now = old.run["settings"], new.run["settings"]
    names = ["model"] if before["model"] != now["model"] else [x for x in now if x in before and x not in ALIKE]
    found = [
        f"the setting {name} went from {before[name]} to {now[name]}".replace("None", "its default")
        for name in names
        if before[name] != now[name] and not name.startswith("si_")
    ]
    intervals = [x.run["serial_interval"] for x in (old, new)]
    doubts = [[x.run["settings"].get(name) or 0 for name in ("si_mean_sd", "si_sd_sd")] for x in (old, new)]
    if intervals[0]["description"] != intervals[1]["description"] or doubts[0] != doubts[1]:
        means = " to ".join(f"{x['mean']:.1f}" for x in intervals)
        found.append(f"the serial interval changed, from a mean of {means} days")
    if (versions := [x.run["package_version"] for x in (old, new)])[0] != versions[1]:
        found.append("rtjax went from version {} to {}".format(*versions))
    return found


def _revisions(old: Outputs, new: Outputs) -> pd.DataFrame:
    """On the dates that both windows hold."""
    both = old.estimates[[*KEYS, "count"]].merge(new.estimates[[*KEYS, "count"]], on=KEYS)
    both.columns = [*KEYS, "old_count", "new_count"]
    is_same = np.isclose(both["old_count"], both["new_count"], SAME_VALUE, 0, equal_nan=True)
    return both[~is_same].reset_index(drop=True)


def _forecasts(old: Outputs, new: Outputs) -> pd.DataFrame:
    """The earlier forecast's weeks that the later run has seen to their end."""
    columns = [*KEYS, "count", "count_lower", "count_upper"]
    weeks = forecast_by_week(old)
    if weeks is None:
        return pd.DataFrame(columns=[*columns, "observed", "outcome", "days"])
    panel, rows = Panel(new, new.estimates), int(weeks["days"].iloc[0]) // new.run["period"]
    region, end = pd.Index(new.regions["region"]).get_indexer(weeks["region"]), panel.dates.get_indexer(weeks["date"])
    is_seen = (region >= 0) & (end >= rows - 1) & weeks["count"].notna().to_numpy()
    cells = region[is_seen, None], end[is_seen, None] - np.arange(rows)
    weeks, values = weeks[is_seen], pd.DataFrame(panel["count"][cells])
    observed = (values.sum(axis=1, min_count=1) if new.adds_up else values.mean(axis=1)).to_numpy()
    is_open = panel.flagged("incomplete", "missing", "suppressed")[cells].any(1) & new.adds_up | np.isnan(observed)
    outcomes = [is_open, observed > weeks["count_upper"], observed < weeks["count_lower"]]
    outcome = np.select(outcomes, [OPEN, ABOVE, BELOW], INSIDE).astype(object)
    return weeks[columns].assign(observed=observed, outcome=outcome, days=weeks["days"]).reset_index(drop=True)


def _latest(result: Outputs, prefix: str) -> pd.DataFrame:
    table = with_verdicts(result).assign(date=pd.Timestamp(result.run["end"]).as_unit("ns")).set_index("region")
    return table[["verdict", "date", "r", "r_lower", "r_upper"]].add_prefix(prefix)


def _on_r(row: Any, new: Outputs) -> str:
    """The change, in two parts: how the earlier date's R was revised, and how R has moved since."""
    then, now = (date_of(new, x) for x in (row.old_date, row.new_date))
    if np.isnan(row.old_r) or np.isnan(row.new_r):
        return "" if np.isnan(row.old_r) and np.isnan(row.new_r) else "Only one of the runs has a latest R."
    if np.isnan(row.revised_r):
        return f"R was {row.old_r:.2f} for {then}, and is {row.new_r:.2f} for {now}."
    revised = "still is" if abs(row.revised_r - row.old_r) < SAME_R else f"is now put at {row.revised_r:.2f}"
    said = f"R for {then} was put at {row.old_r:.2f}, and {revised}."
    if row.new_date == row.old_date:
        return said
    change = row.new_r - row.revised_r
    moved = "stayed at" if abs(change) < SAME_R else "risen to" if change > 0 else "fallen to"
    return f"{said} Since then it has {moved} {row.new_r:.2f}."


def _on_data(row: Any, signal: Shown, came: pd.DataFrame | None, new: Outputs) -> list[str]:
    said = []
    if row.revised:
        net = f", by {signal.amount(abs(row.revision))} {'up' if row.revision >= 0 else 'down'} in all"
        number = "One earlier value was" if row.revised == 1 else f"{row.revised:,.0f} earlier values were"
        said.append(f"{number} revised{net * signal.adds_up}.")
    else:
        said.append("No earlier value was revised.")
    if came is not None and len(came := came[came["outcome"] != OPEN]):
        *_, week = came.itertuples()
        when = f"the week to {date_of(new, week.date)}" if week.days > new.run["period"] else date_of(new, week.date)
        bounds = f"{signal.amount(week.count_lower)} to {signal.amount(week.count_upper)}"
        said.append(
            f"For {when}, {signal.amount(week.count)} ({bounds}) was forecast, and {signal.amount(week.observed)} "
            f"was reported, which is {week.outcome} that interval."
        )
    return said


def compare(old: Result | str | Path, new: Result | str | Path) -> Comparison:
    """What changed between two runs of the same series, and why.

    Args:
        old: The earlier result, or its folder.
        new: The later one.

    Raises:
        InputError: They are not of the same kind of series, or the first is the later one.
    """
    before, now = _opened(old), _opened(new)
    _check(before, now)
    settings, revisions, forecasts = _other_settings(before, now), _revisions(before, now), _forecasts(before, now)
    names = pd.Index(dict.fromkeys([*now.regions["region"], *before.regions["region"]]), name="region")
    changes = pd.concat([_latest(before, "old_").reindex(names), _latest(now, "new_").reindex(names)], axis=1)
    differences = (revisions["new_count"].fillna(0) - revisions["old_count"].fillna(0)).groupby(revisions["region"])
    changes = changes.assign(
        revised_r=now.estimates[now.estimates["date"] == before.run["end"]].set_index("region")["r"],
        revised=differences.size().reindex(names, fill_value=0),
        revision=differences.sum().reindex(names, fill_value=0) if now.adds_up else np.nan,
    ).fillna({"old_verdict": "", "new_verdict": ""})
    signal, came = signals_of(now)[0], dict(list(forecasts.groupby("region")))
    also = [f"The runs also differ in that {' and '.join(settings)}."] * bool(settings)

    def why(row: Any) -> str:
        if not (row.old_verdict and row.new_verdict):
            return f"It is only in the {'later' if row.new_verdict else 'earlier'} run."
        return " ".join(filter(None, [_on_r(row, now), *_on_data(row, signal, came.get(row.Index), now), *also]))

    changes = changes.assign(why=list(map(why, changes.itertuples()))).reset_index()
    return Comparison(before, now, changes, revisions, forecasts, also)

"""From dated series to `Counts`: one column a region, new cases, a regular calendar."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from rtjax.errors import InputError
from rtjax.reading import limits, spacing, vocabulary
from rtjax.reading.counts import Counts
from rtjax.reading.cumulative import Hint, carried_forward, difference, is_cumulative
from rtjax.reading.grid import counted
from rtjax.reading.options import Options

ALL = "all"  # the region of a source that names none
_EPOCH = date(1970, 1, 1).toordinal()


@dataclass
class Series:
    """Counts as the source gives them. Rows that share a region are its parts."""

    regions: list[str]
    days: np.ndarray  # distinct ordinals, in order
    values: np.ndarray  # one row for each of regions, one column for each of days
    weekly: bool = False  # the dates name weeks
    line_list: bool = False
    keep_order: bool = False  # of the regions, which are otherwise sorted
    hint: Hint = Hint.NONE
    name: str = ""
    imported: np.ndarray | None = None
    imported_name: str = ""


def assemble(series: Series, options: Options, notes: list[str]) -> Counts:
    reported = ~np.isnan(series.values)
    if not reported.any():
        raise InputError("Every count is blank. Check --count-column and --where, or export the file again.")
    limits.check_shape(len(series.regions), int(series.days[-1] - series.days[0]) + 1)
    cumulative = options.cumulative
    if series.line_list and options.covers_gaps:
        raise InputError("--covers-gaps does not apply to a list with one row a case. Check --count-column.")
    if series.line_list and cumulative:
        raise InputError("--cumulative does not apply to a list with one row a case. Check --count-column.")
    if cumulative is None:
        cumulative = not series.line_list and is_cumulative(series.values, series.hint)
    period, anchor = spacing.find_period(
        series.days,
        reported,
        weekly=series.weekly,
        covers_gaps=cumulative or options.covers_gaps,
        line_list=series.line_list,
    )
    calendar, positions = spacing.place_on_calendar(series.days, reported, period, anchor, notes)
    regions, region_of = np.unique(np.array(series.regions, dtype=object), return_inverse=True)
    unit = "day" if period == 1 else "week"
    rhythm = "daily" if period == 1 else "weekly"
    notes.append(
        f"The counts are {rhythm} running totals (cumulative), and were differenced."
        if cumulative
        else f"The counts are {rhythm} new cases, not cumulative."
    )

    def by_region(values: np.ndarray, remarks: list[str]) -> np.ndarray:
        spread = np.full((len(values), len(calendar)), 0.0 if series.line_list else np.nan)
        if period == 1:
            spread[:, positions] = values
        else:  # regions may report the same week on different dates
            rows, columns = np.nonzero(~np.isnan(values))
            spread[rows, positions[columns]] = values[rows, columns]
        return _add_parts(spread, region_of, cumulative, remarks)

    counts = by_region(series.values, notes)
    if cumulative:
        counts, accumulated, left_out = difference(counts)
        if left_out:
            notes.append(f"Left out the first total of {counted(left_out, 'region')}, as it includes earlier cases.")
    elif options.covers_gaps:
        known = ~np.isnan(counts)
        accumulated = known & ~np.roll(known, 1, axis=1) & (known.cumsum(axis=1) > 1)
    elif period == 1 and np.isnan(counts).any():
        accumulated = spacing.weekly_stretches(counts)
    else:
        accumulated = np.zeros(counts.shape, dtype=bool)
    if period == 1 and _names_rolling_sum(series.name) and not accumulated.any():
        notes.append(f"{series.name!r} has a value every day. If it is a rolling sum, choose another --count-column.")
    if accumulated.any():
        notes.append(f"Took {counted(int(accumulated.sum()), 'report')} after a gap to cover the {unit}s of that gap.")

    imported = None
    if series.imported is not None:
        imported = by_region(series.imported, [])
        imported = np.nan_to_num(difference(imported)[0] if cumulative else imported)
        counts = _local_cases(counts, imported, series, notes)
    _remark_on_values(counts, unit, series.line_list, notes)

    index = pd.DatetimeIndex((calendar - _EPOCH).astype("datetime64[D]").astype("datetime64[ns]"), name="date")
    alphabetical = sorted(range(len(regions)), key=lambda region: vocabulary.fold(regions[region]))
    order = pd.unique(region_of) if series.keep_order else np.array(alphabetical)

    def frame(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values[order].T, index=index, columns=regions[order].tolist())

    return Counts(
        table=frame(counts),
        period=period,
        imported=None if imported is None else frame(imported),
        accumulated=frame(accumulated) if accumulated.any() else None,
        notes=tuple(notes),
    )


def _names_rolling_sum(name: str) -> bool:
    found = vocabulary.words(name)
    return bool(found & vocabulary.WEEKLY or (found & {"7", "14"} and found & {"d", "day", "days", "tage", "jours"}))


def _add_parts(values: np.ndarray, region_of: np.ndarray, cumulative: bool, notes: list[str]) -> np.ndarray:
    order = np.argsort(region_of, kind="stable")
    values = values[order]
    starts = np.flatnonzero(np.diff(region_of[order], prepend=-1))
    if len(starts) == len(values):
        return values
    reporting = np.add.reduceat(~np.isnan(values), starts, dtype=np.int32)
    # A part that skips a day keeps its total, or the region's total would dip and jump back.
    sums = np.add.reduceat(np.nan_to_num(carried_forward(values) if cumulative else values), starts)
    if partial := int(((reporting > 0) & (reporting < np.diff(starts, append=len(values))[:, None])).sum()):
        notes.append(f"In {counted(partial, 'sum')}, some parts reported nothing and added no cases.")
    return np.where(reporting > 0, sums, np.nan)


def _local_cases(counts: np.ndarray, imported: np.ndarray, series: Series, notes: list[str]) -> np.ndarray:
    source = f"Took imported cases from {series.imported_name!r}"
    if vocabulary.words(series.name) & vocabulary.LOCAL:
        notes.append(f"{source}, in addition to the local ones.")
        return counts
    if ((imported > counts) & (counts >= 0)).any():
        notes.append(f"{source}. They sometimes exceed the counts, so the counts were taken as local cases only.")
        return counts
    advice = "" if series.line_list else " If the counts are local cases only, name their column 'local'."
    notes.append(f"{source}, and subtracted them from the counts to get the local cases.{advice}")
    return counts - imported


def _remark_on_values(counts: np.ndarray, unit: str, line_list: bool, notes: list[str]) -> None:
    if line_list:
        notes.append(f"A {unit} without a row has no cases.")
    if missing := int(np.isnan(counts).sum()):
        notes.append(f"Blank or absent {unit}s ({missing:,} of {counts.size:,}) count as not reported, not as zero.")
    if negative := int((counts < 0).sum()):
        notes.append(f"Found {counted(negative, 'negative count')} (corrections).")
    if (np.abs(counts - np.rint(counts)) > 1e-6).any():
        notes.append("Some counts are not whole numbers. Rates and averages give misleading intervals.")

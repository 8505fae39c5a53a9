"""From dated series to `Counts`: one column a region, new cases, a regular calendar."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rtjax.data.reading import limits, vocabulary
from rtjax.data.reading.assembling import absence, months, revising, spacing
from rtjax.data.reading.assembling.cumulative import carried_forward, difference, is_cumulative
from rtjax.data.reading.assembling.ledger import Source, ledger_of
from rtjax.data.reading.assembling.snapshots import Grouping
from rtjax.data.reading.counts import Counts, Revisions
from rtjax.data.reading.grid import Caution, counted
from rtjax.data.reading.questions import AmbiguityError
from rtjax.data.reading.roles.behaviour import refuse_rates
from rtjax.data.reading.typed.dates import as_dates
from rtjax.data.reading.typed.numbers import SUPPRESSED
from rtjax.data.reading.typed.report_dates import Changes
from rtjax.data.reading.vocabulary import Hint
from rtjax.errors import InputError
from rtjax.options.reading import Options

ALL = "all"  # the region of a source that names none
DIFFERENCED = "were differenced."  # ends the note that says so
FEW_CASES = 50
SLIPS = 0.125  # of the dates with imported cases, on which those may exceed all cases by mistake


@dataclass
class SourceSeries:
    """Counts as the source gives them. Rows that share a region are its parts."""

    regions: list[str]
    days: np.ndarray  # distinct ordinals, in order
    values: np.ndarray  # one row for each of regions, one column for each of days
    weekly: bool = False  # the dates name weeks
    week_starts: bool = False  # if they are weekly, their name says that they are first days
    line_list: bool = False
    keep_order: bool = False  # of the regions, which are otherwise sorted
    hint: Hint = Hint.NONE
    name: str = ""
    imported: np.ndarray | None = None
    imported_name: str = ""
    label: str = ""  # of the rows, where that says what the counts are
    absent: np.ndarray | bool = False  # whether a NaN stands for no row, as the dates between ``days`` do
    proved_zeros: bool = False  # a running total shows that those had no cases
    changes: Changes | None = None
    monthly: bool = False  # the dates name months
    holds_imported: bool = False  # the counts are a sum of columns, one of which is theirs
    source: Source | None = None
    cases: pd.DataFrame | None = None  # `Counts.cases`
    roles: dict[str, Any] = field(default_factory=dict)  # `Counts.stated`
    columns: dict[str, str] = field(default_factory=dict)  # `Counts.columns`


def _check_options(series: SourceSeries, options: Options) -> None:
    if np.isnan(series.values).all():
        raise InputError("Every count is blank. Check --count-column and --where, or export the file again.")
    limits.check_shape(len(series.regions), int(series.days[-1] - series.days[0]) + 1)
    for flag, given in (("--covers-gaps", options.covers_gaps), ("--cumulative", options.cumulative)):
        if given and series.line_list:
            raise InputError(f"{flag} does not apply to a list with one row a case. Check --count-column.")
        if given and _adds_reports(series):
            raise InputError(f"{flag} does not apply to new reports. If the rows are snapshots, use --as-of-column.")


def _check_scale(series: SourceSeries, options: Options) -> None:
    """Of a measurement whose name states one. Its values alone would pass."""
    name = series.label or series.name
    if vocabulary.words(name) & vocabulary.LOGARITHM:
        raise InputError(
            f"By its name, {name!r} holds logarithms, and a {options.measure} must be given as it is. Undo them. "
            "If they are none, rename the column."
        )
    is_unsaid = options.measure == "share" and options.percent is None and np.nanmax(series.values) <= 1
    if is_unsaid and vocabulary.words(name) & vocabulary.PERCENT:
        problem = f"By its name, {name!r} is in percent, but no value exceeds 1. So 0.5 may be 0.5% or a half."
        raise AmbiguityError(problem, "Give --percent or --no-percent.")


def _adds_reports(series: SourceSeries) -> bool:
    return series.changes is not None and not series.changes.snapshots


class _Calendar:
    """How the values of one source become new cases by region, on a regular grid of dates."""

    def __init__(self, series: SourceSeries, options: Options, notes: list[str]) -> None:
        self.series, reported = series, ~np.isnan(series.values)
        by_cases = series.line_list or _adds_reports(series)
        self.cumulative = options.cumulative if options.adds_up else False
        if self.cumulative is None:
            self.cumulative = not by_cases and is_cumulative(series.values, series.hint, bool(series.name), notes)
        implied = series.proved_zeros or (not self.cumulative and absence.implies_zeros(series.values))
        implied &= options.adds_up
        self.zeros = options.absent == "zero" or (options.absent is None and (by_cases or implied))
        self.zeros &= not options.covers_gaps
        covers_gaps, sparse = self.cumulative or options.covers_gaps, self.zeros or series.line_list
        are_months = not series.weekly and months.are_months(series.days, series.monthly)
        if options.adds_up and are_months and (series.monthly or not self.cumulative):
            self.period, (self.days, self.positions) = months.MONTH, months.on_calendar(series.days)
        else:
            self.period, anchor = (
                spacing.find_period(
                    series.days, series.values, weekly=series.weekly, covers_gaps=covers_gaps, sparse=sparse
                )
                if options.adds_up
                else spacing.period_of_measurements(series.days)
            )
            self.days, self.positions = spacing.place_on_calendar(series.days, reported, self.period, anchor, notes)
        self.regions, self.region_of = np.unique(np.array(series.regions, dtype=object), return_inverse=True)
        self.unit, self.rhythm = {1: ("day", "daily"), 7: ("week", "weekly")}.get(self.period, ("month", "monthly"))
        self._tells_zeros = not by_cases or options.absent is not None
        self._option = options.absent

    def _placed(self, values: np.ndarray, fill: float) -> np.ndarray:
        spread = np.full((len(values), len(self.days)), fill, float)
        if self.period == 1:
            spread[:, self.positions] = values
        else:  # regions may report the same week on different dates
            rows, columns = np.nonzero(~np.isnan(values))
            spread[rows, self.positions[columns]] = values[rows, columns]
        return spread

    def _unmarked(self) -> np.ndarray:
        """Where the source does not say that a count is missing."""
        marks = np.where(np.isnan(self.series.values) & ~np.array(self.series.absent), 1, np.nan)
        return np.asarray(self._placed(marks, 0) != 1)

    def has_absent_dates(self) -> bool:
        """Whether --absent would change anything."""
        return bool((np.isnan(self._placed(self.series.values, np.nan)) & self._unmarked()).any())

    def rules(self) -> Grouping:
        return Grouping(self.region_of, len(self.days), bool(self.cumulative), self._unmarked() if self.zeros else None)

    def by_region(self, values: np.ndarray, notes: list[str]) -> np.ndarray:
        spread = self._placed(values, np.nan)
        if self.zeros and not np.isnan(values).all():
            absent = np.isnan(spread) & self._unmarked()
            last_count = np.flatnonzero(~np.isnan(spread).all(0))[-1]
            absent[:, last_count + 1 :] = False  # such dates may be still to come
            spread = np.where(absent, carried_forward(spread) if self.cumulative else 0, spread)
            if absent.any() and self._tells_zeros:
                notes.append(
                    absence.note_on_zeros(int(absent.sum()), self.unit, self._option, self.series.proved_zeros)
                )
        return _add_parts(spread, self.region_of, bool(self.cumulative), notes)

    def new_cases(self, values: np.ndarray) -> np.ndarray:
        counts = self.by_region(values, [])
        return difference(counts)[0] if self.cumulative else counts


def _after_gaps(
    calendar: _Calendar, counts: np.ndarray, options: Options, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, float | None]:
    """The new cases, which of them also cover the gap before, and for running totals the cases before the first."""
    earlier = None
    if calendar.cumulative:
        totals = carried_forward(counts)
        is_large = totals[:, :-1] > FEW_CASES
        afresh = 2 * (is_large & (totals[:, 1:] < totals[:, :-1] / 2)).sum(0) > is_large.sum(0)
        if afresh.any():
            day = as_dates(calendar.days[1:][afresh])[0]
            notes.append(Caution(f"The running totals halve on {day:%Y-%m-%d}. If they start afresh, give one period."))
        counts, accumulated, left_out = difference(counts)
        earlier = sum(left_out, 0.0)
        if left_out:
            regions = counted(len(left_out), "region")
            notes.append(f"Left out the first total of {regions}, as it includes earlier cases.")
    elif options.covers_gaps and calendar.period != months.MONTH:
        known = ~np.isnan(counts)
        accumulated = known & ~np.roll(known, 1, axis=1) & (known.cumsum(axis=1) > 1)
    elif calendar.period == 1 and options.adds_up and np.isnan(counts).any():
        accumulated = spacing.weekly_stretches(counts)
    else:
        accumulated = np.zeros(counts.shape, dtype=bool)
    name = calendar.series.name
    if calendar.period == 1 and _names_rolling_sum(name) and not accumulated.any():
        notes.append(f"{name!r} has a value every day. If it is a rolling sum, choose another --count-column.")
    if reports := int(accumulated.sum()):
        notes.append(f"Took {counted(reports, 'report')} after a gap to cover the {calendar.unit}s of that gap.")
    return counts, accumulated, earlier


def _revisions(calendar: _Calendar, includes_imported: bool) -> Revisions | None:
    changes, days = calendar.series.changes, calendar.series.days
    if changes is None:
        return None
    positions = calendar.positions[np.searchsorted(days, changes.days)]
    if not changes.snapshots:
        regions = calendar.regions[calendar.region_of[changes.series]]
        return revising.of_increments(changes, regions, calendar.days[positions], includes_imported)
    return revising.of_snapshots(
        changes, positions, calendar.regions, calendar.days, calendar.rules(), includes_imported
    )


def _check_imported_alike(name: str, is_cumulative: bool) -> None:
    if vocabulary.hint_from_name(name) is (Hint.NEW if is_cumulative else Hint.CUMULATIVE):
        problem = f"Of the counts and {name!r}, one holds running totals and the other new cases."
        raise AmbiguityError(problem, "Write both in the same way, or give --imported-column none.")


def assemble(series: SourceSeries, options: Options, notes: list[str], in_memory: bool = False) -> Counts:
    """The last step of reading: from each region's values as written to checked new cases on a regular grid."""
    _check_options(series, options)
    if options.measure is None:
        refuse_rates(series.values, series.label or series.name, trusted=in_memory)
    if not options.adds_up:
        _check_scale(series, options)
    if in_memory and series.hint is Hint.NONE:
        series.hint = Hint.LEANS_NEW
    if options.percent:
        series.values = series.values / 100
        series.changes = series.changes and series.changes._replace(values=series.changes.values / 100)
    calendar = _Calendar(series, options, notes)
    rhythm = calendar.rhythm
    if not options.adds_up:
        notes.append(f"Each value is the {options.measure} of its {calendar.unit}.")
    elif calendar.cumulative:
        notes.append(f"The counts are {rhythm} running totals (cumulative), and {DIFFERENCED}")
    else:
        notes.append(f"The counts are {rhythm} new cases, not cumulative.")
    week_starts = series.week_starts and calendar.period == 7 and not series.weekly
    if week_starts:
        notes.append("Each date is the first day of its week, as the column's name says.")
    counts, accumulated, earlier = _after_gaps(calendar, calendar.by_region(series.values, notes), options, notes)
    are_snapshots = series.changes is not None and series.changes.snapshots
    used = float(np.nansum(counts))
    ledger = ledger_of(series.source, series.values, used, earlier, are_snapshots) if options.adds_up else {}
    imported, includes_imported = None, False
    if series.imported is not None:
        _check_imported_alike(series.imported_name, bool(calendar.cumulative))
        imported = np.nan_to_num(calendar.new_cases(series.imported))
        includes_imported = _includes_imported(counts, imported, calendar, notes)
        counts = counts - includes_imported * imported
    if options.adds_up:
        _remark_on_values(counts, calendar, notes)

    regions, index = calendar.regions, as_dates(calendar.days).rename("date")
    alphabetical = sorted(range(len(regions)), key=lambda region: vocabulary.fold(regions[region]))
    order = pd.unique(calendar.region_of) if series.keep_order else np.array(alphabetical)

    def frame(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values[order].T, index=index, columns=regions[order].tolist())

    found = Counts(
        table=frame(counts),
        period=calendar.period,
        imported=None if imported is None else frame(imported),
        accumulated=frame(accumulated) if accumulated.any() else None,
        notes=tuple(map(str, notes)),
        revisions=_revisions(calendar, includes_imported),
        warnings=tuple(str(note) for note in notes if isinstance(note, Caution)),
        week_starts=week_starts,
        measure=options.measure or "count",
        ledger=ledger,
        line_list=series.line_list and calendar.zeros and calendar.period != months.MONTH,
        cases=series.cases,
        columns=series.columns,
        stated=series.roles
        | ({"cumulative": bool(calendar.cumulative)} if options.adds_up and not series.line_list else {}),
    )
    return _by_day(found) if calendar.period == months.MONTH else found


def _by_day(monthly: Counts) -> Counts:
    """A month without a report is set aside, unless the next one covers it."""
    is_blank = monthly.table.isna()
    if monthly.accumulated is not None:
        is_blank &= ~monthly.accumulated.astype(float).where(~is_blank).bfill().fillna(0).astype(bool)
    return replace(
        monthly,
        table=months.by_day(monthly.table, np.nan),
        period=1,
        imported=None if monthly.imported is None else months.by_day(monthly.imported, 0.0),
        accumulated=months.by_day(monthly.table.notna(), False),
        withheld=months.by_day(is_blank, False) if is_blank.any(axis=None) else None,
        revisions=None,
        monthly=True,
    ).told("Each count stands on its month's last day, and covers the whole month.")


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


def _includes_imported(counts: np.ndarray, imported: np.ndarray, calendar: _Calendar, notes: list[str]) -> bool:
    series = calendar.series
    source = f"Took imported cases from {series.imported_name!r}"
    if vocabulary.words(series.label or series.name) & vocabulary.LOCAL and not series.holds_imported:
        notes.append(f"{source}, in addition to the local ones.")
        return False
    exceed = (imported > counts) & (counts >= 0) & (not series.holds_imported)
    if exceed.sum() > SLIPS * (imported > 0).sum():
        notes.append(Caution(f"{source}. They often exceed the counts, so the counts were taken as local cases only."))
        return False
    if exceed.any():
        dates = ", ".join(as_dates(calendar.days[exceed.any(0)][:3]).strftime("%Y-%m-%d"))
        notes.append(Caution(f"The imported cases exceed all cases on {dates}, so the local ones are negative there."))
    advice = "" if series.line_list else " If the counts are local cases only, name their column 'local'."
    notes.append(f"{source}, and subtracted them from the counts to get the local cases.{advice}")
    return True


def _remark_on_values(counts: np.ndarray, calendar: _Calendar, notes: list[str]) -> None:
    series, unit = calendar.series, calendar.unit
    if calendar.zeros and (series.line_list or _adds_reports(series)):
        notes.append(f"A {unit} without a row has no cases.")
    if missing := int(np.isnan(counts).sum()):
        advice = "; see --absent" if calendar.has_absent_dates() else ""
        meaning = "have no exact count" if any(SUPPRESSED in x for x in notes) else "count as not reported"
        notes.append(f"Blank or absent {unit}s ({missing:,} of {counts.size:,}) {meaning}{advice}.")
    if negative := int((counts < 0).sum()):
        notes.append(f"Found {counted(negative, 'negative count')} (corrections).")
    if (np.abs(counts - np.rint(counts)) > 1e-6).any():
        notes.append("Some counts are not whole numbers. Averages give misleading intervals.")

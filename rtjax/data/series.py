"""Each region's window, repaired and flagged: the last stop before plain arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from rtjax.data.counts import Counts
from rtjax.data.repair import LOOK_BACK, repair
from rtjax.errors import InputError, suggest
from rtjax.models.serial_interval import SerialInterval
from rtjax.settings import Settings

DEFAULT_DAYS = 70
LARGEST_COUNT = 1e10


class Event(NamedTuple):
    """A backlog or a correction in the window, or close enough before it to enter Φ."""

    flag: str
    rows_before_end: int
    reported: float
    left_out: bool

    def describe(self, end: pd.Timestamp, period: int) -> str:
        date = end - pd.Timedelta(days=period * self.rows_before_end)
        kind = "Backlog" if self.flag == "backlog" else "Correction"
        return f"{kind} of {self.reported:,.0f} on {date:%Y-%m-%d}, {'left out' if self.left_out else 'taken as 0'}."


@dataclass(frozen=True)
class Series:
    """One region. ``history`` and ``imported`` end with the window; the other arrays span it exactly."""

    name: str
    reported: np.ndarray
    history: np.ndarray  # repaired and filled counts, from the region's first report or far enough back
    imported: np.ndarray
    known: np.ndarray
    flags: dict[str, np.ndarray]
    serial_interval: SerialInterval
    known_before: np.ndarray  # like ``known``, for the history before the window
    first_weekday: int  # of the window, 0 for Monday
    events: tuple[Event, ...]
    weekday_factors: np.ndarray  # that the repair took out of the history

    def in_window(self, values: np.ndarray) -> np.ndarray:
        """The window's part of an array that spans the history; 0 before the region's first report."""
        days = len(self.reported)
        return np.concatenate([np.zeros(max(days - len(values), 0), values.dtype), values[-days:]])

    @property
    def first(self) -> int:
        """The first day of the window that has an earlier day, and so can be estimated."""
        return min(max(len(self.reported) - len(self.history) + 1, 0), len(self.reported))

    @property
    def counts(self) -> np.ndarray:
        return self.in_window(self.history)

    def whole_infectiousness(self) -> np.ndarray:
        return self.serial_interval.infectiousness(self.history + self.imported)

    @cached_property
    def infectiousness(self) -> np.ndarray:
        return self.in_window(self.whole_infectiousness())

    @property
    def informed(self) -> np.ndarray:
        """The days whose count says something about R."""
        return self.known & (self.infectiousness > 0)

    @property
    def is_constant(self) -> bool:
        counts = self.counts[self.known]
        return len(counts) < 2 or bool(np.ptp(counts) <= 1e-9 * counts.max())

    @cached_property
    def spread(self) -> float:
        """std(Z). Constant counts would switch the smoothing off, so they get a Poisson count's."""
        counts = self.counts[self.known]
        return float(np.sqrt(counts.max(initial=1)) if self.is_constant else counts.std(ddof=1))

    @property
    def usual_alpha(self) -> float:
        """The authors' α, but never less variance than Poisson's."""
        return max(0.1 * self.spread, 1.0)

    def scale(self, chosen: float | None) -> float:
        """α of the scaled Poisson likelihood."""
        return chosen or (self.usual_alpha if self.serial_interval.period > 1 else 1.0)

    def low_information(self, scale: float) -> np.ndarray:
        """The days that expect less than one count at R = 1, in the likelihood's units."""
        return (self.infectiousness > 0) & (self.infectiousness < np.nan_to_num(scale, nan=1))

    def obstacle(self) -> tuple[str, str] | None:
        """The status and message of a region that cannot be estimated from its own counts."""
        if np.isnan(self.reported).all():
            return "insufficient_data", "Nothing was reported in the window."
        if not (self.reported > 0).any():
            return "no_cases", "No cases were reported in the window."
        if not max(self.history.max(), self.imported.max()) <= LARGEST_COUNT:
            return "failed", f"Some counts exceed {LARGEST_COUNT:g}, which cannot be cases. Check the data."
        if len(self.reported) - self.first < 3 or self.informed.sum() < 2:
            return "insufficient_data", "Too few reports follow the first case. R needs 2 of them, and 4 dates in all."
        return None


def choose_window(counts: Counts, settings: Settings) -> slice:
    dates = counts.table.index
    stop = len(dates)
    if settings.end is not None:
        end = parse_date("--end", settings.end)
        if not dates[0] <= end < dates[-1] + pd.Timedelta(days=counts.period):
            raise InputError(
                f"--end {end:%Y-%m-%d} is outside the data, which run from {dates[0]:%Y-%m-%d} to "
                f"{dates[-1]:%Y-%m-%d}. Choose a date in between, or use --forecast to look ahead."
            )
        stop = int(dates.searchsorted(end, side="right"))
    if settings.days == "all" or (settings.days is None and counts.period > 1):
        return slice(0, stop)
    return slice(max(stop + int(settings.days or DEFAULT_DAYS) // -counts.period, 0), stop)


def parse_date(option: str, value: object) -> pd.Timestamp:
    try:
        date = pd.to_datetime(str(value), format="ISO8601")
    except (ValueError, OverflowError):
        date = pd.NaT
    if pd.isna(date) or len(str(value)) < 8:
        raise InputError(f"{option} cannot be {value!r}. Write the date as year-month-day, such as 2021-05-01.")
    return date.tz_localize(None).normalize()


def choose_regions(counts: Counts, settings: Settings) -> list[str]:
    known = counts.regions
    for name in settings.regions or ():
        if name not in known:
            raise InputError(f"The data have no region {name!r}. {suggest(name, known)}")
    return list(settings.regions or known)


def prepare(counts: Counts, window: slice, serial_interval: SerialInterval, settings: Settings) -> list[Series]:
    """Nothing after the window is read."""
    names = choose_regions(counts, settings)
    rows = slice(max(window.start - len(serial_interval.weights) - LOOK_BACK, 0), window.stop)
    days = window.stop - window.start

    def columns(table: pd.DataFrame | None, kind: type) -> np.ndarray:
        if table is None:
            return np.zeros((len(names), rows.stop - rows.start), kind)
        return np.ascontiguousarray(table.iloc[rows][names].to_numpy(kind).T)

    tables = columns(counts.table, float), columns(counts.accumulated, bool), columns(counts.imported, float)
    prepared = []
    for name, reported, accumulated, imported in zip(names, *tables, strict=True):
        start = int(np.argmax(~np.isnan(reported)))
        repaired = repair(
            reported[start:],
            accumulated[start:],
            period=counts.period,
            spread_batches=settings.reporting == "auto",
            drop_backlogs=settings.reporting == "auto" or settings.model == "calibrated",
            even_weekdays=settings.reporting == "auto" and settings.model != "calibrated",  # which learns its own
            median_filter=settings.median_filter,
        )
        before = np.zeros(start, bool)
        flags = {flag: np.concatenate([before, mask])[-days:] for flag, mask in repaired.flags.items()}
        known = np.concatenate([before, repaired.known])
        position = np.arange(len(reported))[-days:] - start
        flags["missing"] |= position < 0
        flags["short_history"] = (position >= 0) & (position < len(serial_interval.weights))
        imported = np.maximum(np.nan_to_num(imported[start:]), 0)
        rows_before_end = np.arange(len(repaired.counts))[::-1]
        events = [
            Event(flag, int(rows_before_end[k]), float(reported[start + k]), not repaired.known[k])
            for flag in ("backlog", "negative")
            for k in np.flatnonzero(repaired.flags[flag] & (rows_before_end < days + len(serial_interval.weights)))
        ]
        prepared.append(
            Series(
                name=name,
                reported=reported[-days:],
                history=repaired.counts,
                imported=imported,
                known=known[-days:],
                flags=flags,
                serial_interval=serial_interval,
                known_before=known[start:-days],
                first_weekday=counts.table.index[window.start].day_of_week,
                weekday_factors=repaired.weekday_factors,
                events=tuple(sorted(events, key=lambda event: -event.rows_before_end)),
            )
        )
    return prepared

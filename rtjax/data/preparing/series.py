"""Each region's window, repaired and flagged: the last stop before plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from rtjax.data.preparing.repair import LOOK_BACK, Repaired, Repairs, repair
from rtjax.data.preparing.repair.backlogs import find_flares
from rtjax.data.preparing.repair.reports import FoundReports
from rtjax.data.preparing.window import Region
from rtjax.data.reading.limits import MAX_COUNT
from rtjax.engine.checkpoints import digest
from rtjax.epidemiology.serial_interval import SerialInterval

ROWS_AT_ONCE = 100_000  # of all the regions that are repaired together
TOO_EARLY = (
    "It is too early to tell whether the report of {} is a backlog, a cluster or the start of growth. "
    "R does not follow it yet."
)


def last(values: np.ndarray, days: int) -> np.ndarray:
    """The last ``days`` values, with zeros in front if there are fewer."""
    return np.concatenate([np.zeros(max(days - len(values), 0), values.dtype), values[-days:]])


class Event(NamedTuple):
    """A backlog, a spike or a correction in the window, or close enough before it to enter Φ."""

    flag: str
    timesteps_before_end: int
    reported: float
    left_out: bool

    def describe(self, end: pd.Timestamp, period: int) -> str:
        date = end - pd.Timedelta(days=period * self.timesteps_before_end)
        if self.flag == "spike":
            return TOO_EARLY.format(f"{self.reported:,.0f} on {date:%Y-%m-%d}")
        kind = "Backlog" if self.flag == "backlog" else "Correction"
        size = f"{self.reported:,.0f}" if abs(self.reported) >= 1 else f"{self.reported:.2g}"
        return f"{kind} of {size} on {date:%Y-%m-%d}, {'left out' if self.left_out else 'taken as 0'}."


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
    reports: FoundReports  # over the history
    withheld: np.ndarray  # the days that get no number, though someone was infectious

    def in_window(self, values: np.ndarray) -> np.ndarray:
        """The window's part of an array that spans the history; 0 before the region's first report."""
        return last(values, len(self.reported))

    @property
    def period(self) -> int:
        """Days a time step."""
        return self.serial_interval.period

    @property
    def first(self) -> int:
        """The first day of the window that has an earlier day, and so can be estimated."""
        return min(max(len(self.reported) - len(self.history) + 1, 0), len(self.reported))

    @cached_property
    def counts(self) -> np.ndarray:
        return self.in_window(self.history)

    def whole_infectiousness(self) -> np.ndarray:
        return self.serial_interval.infectiousness(self.history + self.imported)

    @cached_property
    def infectiousness(self) -> np.ndarray:
        return self.in_window(self.whole_infectiousness())

    @cached_property
    def flares(self) -> np.ndarray:
        """Over the history, the peak days of short outbreaks."""
        return find_flares(self.reports.groups, self.serial_interval)

    @property
    def shown(self) -> np.ndarray:
        """The days that get an estimate."""
        return (self.infectiousness > 0) & ~self.withheld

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

    @cached_property
    def key(self) -> str:
        """A hash of everything here that a fit depends on."""
        calendar = f"{self.serial_interval.period} {self.first_weekday}"
        arrays = self.reported, self.history, self.imported, self.known, self.serial_interval.weights
        return digest(self.name, calendar, *arrays)

    def remarks(self, dates: pd.DatetimeIndex) -> list[str]:
        """What was left out, whatever the model."""
        remarks = [event.describe(dates[-1], self.period) for event in self.events]
        if self.known.any() and (waiting := int(np.argmax(self.known[::-1]))):
            reach = " for a week at most" if self.withheld[-1] else ""
            remarks.append(f"The last {waiting} of the dates have no usable report, so R there is extrapolated{reach}.")
        return remarks

    def obstacle(self) -> tuple[str, str] | None:
        """The status and message of a region that cannot be estimated from its own counts."""
        if np.isnan(self.reported).all():
            return "insufficient_data", "Nothing was reported in the window."
        if not (self.reported > 0).any() and not self.in_window(self.imported).any():
            return "no_cases", "No cases were reported in the window."
        if not max(self.history.max(), self.imported.max()) <= MAX_COUNT:
            return "failed", f"Some counts exceed {MAX_COUNT:g}, which cannot be cases. Check the data."
        if len(self.reported) - self.first < 3 or self.informed.sum() < 2:
            return "insufficient_data", "Too few reports follow the first case. R needs 2 of them, and 4 dates in all."
        if not self.shown.any():
            return "insufficient_data", "There are too few cases, or too few days, for the counts to say what R is."
        return None


def prepare(regions: Sequence[Region], serial_interval: SerialInterval, repairs: Repairs) -> list[Series]:
    """The regions of one window, with these repairs. ``serial_interval`` has one lag a time step of the counts."""
    timesteps = regions[0].window + len(serial_interval.weights) + LOOK_BACK
    starts = np.array([_first_row(region, timesteps) for region in regions])
    reported, accumulated, _, withheld = map(
        np.array, zip(*(x.last_timesteps(timesteps) for x in regions), strict=True)
    )
    repaired: dict[int, Repaired] = {}
    for start in set(starts.tolist()):
        alike = np.flatnonzero(starts == start)
        for together in np.array_split(alike, -(-len(alike) // max(ROWS_AT_ONCE // timesteps, 1))):
            own = np.s_[together, start:]
            found = repair(reported[own], accumulated[own], withheld[own], serial_interval, repairs)
            repaired |= zip(together.tolist(), found, strict=True)
    return [_series_of(region, timesteps, repaired[k], serial_interval) for k, region in enumerate(regions)]


def _first_row(region: Region, timesteps: int) -> int:
    """Among so many last ``timesteps``, the first that a report covers."""
    reported, accumulated, _, withheld = region.last_timesteps(timesteps)
    start = int(np.argmax(~np.isnan(reported)))
    if accumulated[start] and not np.isnan(reported[start]) and len(reported) == len(region.reported):  # a first month
        return int(np.flatnonzero(withheld[:start]).max(initial=-1)) + 1
    return start


def _series_of(region: Region, timesteps: int, repaired: Repaired, serial_interval: SerialInterval) -> Series:
    days, lags = region.window, len(serial_interval.weights)
    reported, _, imported, _ = region.last_timesteps(timesteps)
    start = len(reported) - len(repaired.counts)
    before = np.zeros(start, bool)
    flags = {flag: np.concatenate([before, mask])[-days:] for flag, mask in repaired.flags.items()}
    known = np.concatenate([before, repaired.known])
    position = np.arange(len(reported))[-days:] - start
    flags["missing"] |= position < 0
    flags["incomplete"] = np.zeros(days, bool)
    flags["short_history"] = (position >= 0) & (position < lags)
    timesteps_before_end = np.arange(len(repaired.counts))[::-1]
    events = [
        Event(flag, int(timesteps_before_end[k]), float(reported[start + k]), not repaired.known[k])
        for flag in ("backlog", "spike", "negative")
        for k in np.flatnonzero(repaired.flags[flag] & (timesteps_before_end < days + lags))
    ]
    return Series(
        name=region.name,
        reported=reported[-days:],
        history=repaired.counts,
        imported=np.maximum(np.nan_to_num(imported[start:]), 0),
        known=known[-days:],
        reports=repaired.reports,
        withheld=np.zeros(days, bool),
        flags=flags,
        serial_interval=serial_interval,
        known_before=known[start:-days],
        first_weekday=region.first_weekday,
        weekday_factors=repaired.weekday_factors,
        events=tuple(sorted(events, key=lambda event: -event.timesteps_before_end)),
    )

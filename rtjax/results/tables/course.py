"""A sentence on each region's latest values, beside those of the week before and of their peak."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rtjax.data.preparing.flags import NOT_REPORTED
from rtjax.numerics.constants import WEEK
from rtjax.results.naming import COUNT, Shown, capitalised, date_of, in_words, signals_of
from rtjax.results.storage.outputs import Outputs
from rtjax.results.tables.panel import Panel

PEAK = 1.25  # times the last two values, from which an earlier one is worth naming
SPANS_BACK = 26  # in which that is looked for, so that it is this wave's
NOTHING = "Nothing was reported on these dates."


def spread_out(table: pd.DataFrame) -> pd.Series:
    """The counts of the estimates, with each report that covers several dates shared evenly between them."""
    table = table.sort_values(["region", "date"], kind="stable")
    is_batched = table["flag"].str.contains("batched")
    ends = ~is_batched | (table["count"] > 0) | ~is_batched.shift(-1, fill_value=False)
    starts = ends.shift(fill_value=True) | (table["region"] != table["region"].shift())
    batches = table["count"].groupby(starts.cumsum())
    return batches.transform("sum", min_count=1) / batches.transform("size")


class _Span(NamedTuple):
    """A week or a month."""

    name: str
    value: float
    remark: str = ""


def _beside(spans: list[_Span], signal: Shown, before: str) -> str:
    """The end of a sentence on the first of these, which is the latest."""
    last, *earlier = spans
    said = [f"{signal.amount(x.value)}{x.remark} {before}" for x in earlier[:1] if np.isfinite(x.value)]
    if said and last.remark and last.remark == earlier[0].remark:
        said = [said[0].replace(last.remark, " (likewise)")]
    peak = max(spans, key=lambda x: np.nan_to_num(x.value))
    if peak.value > PEAK * np.nanmax([x.value for x in spans[:2]]):
        said.append(f"a high of {signal.amount(peak.value)}{peak.remark} in {peak.name}")
    return f"{last.remark}{', against ' * bool(said)}{' and '.join(said)}."


class _Courses:
    """Weeks count back from a region's last report."""

    def __init__(self, result: Outputs, panel: Panel) -> None:
        self.result, self.dates, self.signal = result, panel.dates, signals_of(result)[0]
        self.rows = WEEK // result.run["period"]
        self.is_missing, self.is_under = panel.flagged(*NOT_REPORTED, "suppressed"), panel.flagged("below_limit")
        self.is_open, self.is_backlog = panel.flagged("incomplete"), panel.flagged("backlog")
        self.is_reported = np.isfinite(panel["count"]) & ~self.is_missing
        self.is_missing &= ~panel.flagged("batched")  # a correction within a batch is part of its total
        self.imported, self.fitted = np.nan_to_num(panel["imported"]), panel["denoised"]
        self.reported = np.where(self.is_reported, panel["count"], 0) + self.imported
        # A batch of several weeks would pass for a wave and a lull.
        spread = panel.spread(spread_out(result.estimates).reindex(result.estimates.index))
        self.counts = np.where(self.is_missing, 0, np.nan_to_num(spread)) + self.imported
        self.is_nowcast = np.zeros(panel.shape, bool)
        if result.nowcast is not None:
            final = Panel(result, result.nowcast)["count"]
            self.is_nowcast = self.is_open & np.isfinite(final)
            self.counts = np.where(self.is_nowcast, final + self.imported, self.counts)

    def _week_to(self, row: int) -> str:
        return date_of(self.result, self.dates[row]) if self.rows == 1 else f"the week to {in_words(self.dates[row])}"

    def _span(self, region: int, first: int, last: int, name: str) -> _Span:
        own = region, slice(first, last + 1)
        total, is_known = self.counts[own].sum(), self.is_reported[own].any() or self.counts[own].any()
        remarks = {
            "with batches spread out": abs(total - self.reported[own].sum()) > 1 / 2 and not self.is_nowcast[own].any(),
            "by the nowcast": self.is_nowcast[own].any(),
            "so far": self.is_open[own].any() and not self.is_nowcast[own].any(),
            "with a backlog": self.is_backlog[own].any(),
            "with some dates missing": self.is_missing[own].any(),
        }
        said = ", ".join(text for text, holds in remarks.items() if holds)
        return _Span(name, total if is_known else np.nan, f" ({said})" * bool(said))

    def of_counts(self, region: int, end: int) -> str:
        """Up to the row of the last report."""
        if self.result.run["settings"].get("monthly"):
            ends, before = np.flatnonzero(self.is_reported[region])[::-1].tolist(), "the month before"
            spans = [
                self._span(region, max(x + 1 - self.dates[x].day, 0), x, f"{self.dates[x]:%B %Y}") for x in ends[:12]
            ]
        else:
            ends, before = list(range(end, self.rows - 2, -self.rows)), "the week before"
            spans = [self._span(region, x + 1 - self.rows, x, self._week_to(x)) for x in ends[:SPANS_BACK]]
        if not spans:
            spans = [self._span(region, 0, end, f"the {end + 1} days to {in_words(self.dates[end])}")]
        number, what = self.signal.amount(spans[0].value), self.signal.what
        had = f"a count of {number}" if what == COUNT else f"{number} {what.removesuffix('s' * (number == '1'))}"
        return f"{capitalised(spans[0].name)} had {had}{_beside(spans, self.signal, before)}"

    def of_levels(self, region: int, end: int) -> str:
        """Weekly shares are as reported. Single samples scatter too much, so theirs is the fitted level."""
        rows = np.flatnonzero(self.is_reported[region])
        if self.result.measure == "concentration" and self.is_under[region, end]:
            under = np.cumprod(self.is_under[region, rows[::-1]]).sum()
            samples = "The last sample was" if under == 1 else f"The last {under} samples were"
            return f"{samples} under the detection limit, up to {in_words(self.dates[end])}."
        is_fitted = (self.rows > 1 or self.result.measure != "share") and np.isfinite(self.fitted[region, end])
        values = self.fitted[region] if is_fitted else np.where(self.is_reported[region], self.counts[region], np.nan)
        spans = [_Span(self._week_to(x), values[x]) for x in range(end, -1, -self.rows)[:SPANS_BACK]]
        when = f"{'in' if self.rows == 1 else 'on'} {date_of(self.result, self.dates[end])}"
        level = f"{'about ' * bool(is_fitted)}{self.signal.amount(spans[0].value)}"
        return f"The {self.signal.what} was {level} {when}{_beside(spans, self.signal, 'a week before')}"

    def of_silence(self, region: int) -> str:
        """An end that is doubted has a low chance, however long the silence."""
        about, rows = self.result.regions.iloc[region], np.flatnonzero(self.reported[region] > 0)
        last = about.get("last_case", self.dates[rows[-1]] if len(rows) else pd.NaT)
        if pd.isna(last):
            return f"No case was reported up to {in_words(self.dates[-1])}."
        since = f"The last case was reported {'in' if self.rows == 1 else 'on'} {date_of(self.result, last)}"
        doubt = " The reports may only have stopped." * bool(about.get("prob_over", 1) < 1 / 2)
        return f"{since}, {(self.dates[-1] - last).days:,} days before the last date.{doubt}"

    def of(self, region: int) -> str:
        """Where there are recent cases."""
        if not len(rows := np.flatnonzero(self.is_reported[region] | self.is_nowcast[region])):
            return NOTHING
        is_stale = len(self.dates) - rows[-1] > self.rows
        said = (self.of_counts if self.signal.adds_up else self.of_levels)(region, int(rows[-1]))
        return said + " No usable report has come since." * bool(is_stale)


def courses_of(result: Outputs, panel: Panel, is_silent: np.ndarray) -> list[str]:
    """``panel`` is that of the estimates."""
    courses = _Courses(result, panel)
    return [courses.of_silence(k) if silent else courses.of(k) for k, silent in enumerate(is_silent)]

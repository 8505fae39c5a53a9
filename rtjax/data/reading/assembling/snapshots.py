"""Each region's new cases as snapshots come in. Only the cells that a snapshot bears on are worked out again.

The rules are those by which `assembly` makes the table of the last snapshot. A cell is a position in a flattened table.
"""

from typing import NamedTuple

import numpy as np

from rtjax.data.reading.assembling.carrying import Totals, ranges
from rtjax.data.reading.assembling.cumulative import EARLY_TOTALS, holds_only_new_cases


class Grouping(NamedTuple):
    """How the series of a source become regions."""

    region_of: np.ndarray  # each series
    width: int  # the dates on the calendar
    cumulative: bool
    zero_if_absent: np.ndarray | None  # by series and date, where a date without a row means no cases


def _differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray((first != second) & ~(np.isnan(first) & np.isnan(second)))


class Layers:
    """One column of a source: its counts, or its imported cases."""

    def __init__(self, rules: Grouping) -> None:
        self._rules = rules
        self._sizes = np.bincount(rules.region_of)
        self._starts = self._sizes.cumsum() - self._sizes
        self._by_region = np.argsort(rules.region_of, kind="stable")
        self._parts = Totals(len(rules.region_of), rules.width)
        self._known_by_date = np.zeros(rules.width, int)
        self._dates_passed = 0  # later ones may be still to come, so their absence is no 0
        self._regions = Totals(len(self._sizes), rules.width)
        self._last_early = np.full(len(self._sizes), rules.width)  # the last date that bears on a first total
        self._first_total_counts = np.zeros(len(self._sizes), bool)

    def enter(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Take in a snapshot's values by series, and return the regions' cells whose new cases may have changed."""
        changed = _differ(self._parts.values[cells], values)
        if not changed.any():
            return cells[:0]
        cells = self._enter_parts(cells[changed], values[changed])
        sums = self._sums(cells)
        changed = _differ(self._regions.values[cells], sums)
        cells, sums = cells[changed], sums[changed]
        if not self._rules.cumulative:
            self._regions.values[cells] = sums
            return cells
        self._regions.extend(self._parts.columns_used)
        ends = self._regions.put(cells, sums)
        return np.concatenate([cells, ends[ends < self._regions.row_ends(cells)], self._judge_first_totals(cells)])

    def new_cases(self, cells: np.ndarray) -> np.ndarray:
        values = self._regions.values[cells]
        if not self._rules.cumulative:
            return values
        regions, dates = np.divmod(cells, self._rules.width)
        before = np.where(dates > 0, self._regions.carried[cells - 1], np.nan)
        return np.where(np.isnan(before) & self._first_total_counts[regions], values, values - before)

    def _enter_parts(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the regions' cells whose sums may have changed."""
        width, parts = self._rules.width, self._parts
        passed = self._pass_dates(cells, values)
        if self._rules.cumulative:
            parts.extend(int((cells % width).max()) + 1)
            cells = ranges(cells, parts.put(cells, values) - cells)
        else:
            parts.values[cells] = values
        return np.union1d(self._rules.region_of[cells // width] * width + cells % width, passed)

    def _pass_dates(self, cells: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Move on to the last date with a value, and return every region's cells on the way."""
        if self._rules.zero_if_absent is None:
            return cells[:0]
        width, before = self._rules.width, self._dates_passed
        gained = np.isnan(self._parts.values[cells]).astype(int) - np.isnan(values)
        np.add.at(self._known_by_date, cells % width, gained)
        passed = max(before, int((cells % width).max()) + 1)
        while passed and not self._known_by_date[passed - 1]:
            passed -= 1
        self._dates_passed = passed
        dates = np.arange(min(before, passed), max(before, passed))
        return np.add.outer(dates, width * np.arange(len(self._sizes))).ravel()

    def _sums(self, cells: np.ndarray) -> np.ndarray:
        """Over the parts of each region, or NaN where none reported."""
        rules = self._rules
        regions, dates = np.divmod(cells, rules.width)
        sizes = self._sizes[regions]
        series, dates = self._by_region[ranges(self._starts[regions], sizes)], np.repeat(dates, sizes)
        parts = series * rules.width + dates
        values = self._parts.values[parts]
        reported = ~np.isnan(values)
        if rules.cumulative:
            values = self._parts.carried[parts]
        if rules.zero_if_absent is not None:
            filled = rules.zero_if_absent[series, dates] & (dates < self._dates_passed)
            reported |= filled & ~np.isnan(values) if rules.cumulative else filled
        starts = sizes.cumsum() - sizes
        sums = np.add.reduceat(np.where(np.isnan(values), 0, values), starts)
        return np.where(np.logical_or.reduceat(reported, starts), sums, np.nan)

    def _judge_first_totals(self, cells: np.ndarray) -> np.ndarray:
        """Decide again whether a first total counts, where an early total changed. Return the cells of the first."""
        width, totals = self._rules.width, self._regions
        regions, dates = np.divmod(cells, width)
        regions = np.unique(regions[dates <= self._last_early[regions]])
        if not len(regions):
            return regions
        stops = totals.row_ends(regions * width)
        first = totals.nearest_known(regions * width, stops)
        self._last_early[regions] = width
        regions, first, stops = regions[first < stops], first[first < stops], stops[first < stops]
        last, complete = first, np.ones(len(first), bool)
        for _ in range(EARLY_TOTALS - 1):
            following = totals.nearest_known(last + 1, stops)
            complete = following < stops
            last = np.where(complete, following, last)
        self._last_early[regions[complete]] = last[complete] % width
        self._first_total_counts[regions] = holds_only_new_cases(
            totals.values[first], totals.values[last], last - first
        )
        return first

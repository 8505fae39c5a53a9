"""One region's reports, arranged by the age of their date and by their delay. Both are in time steps."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rtjax.data.reading.counts import Revisions

LONGEST_DELAY = 364  # days
REPORTS_USED = 56  # time steps back
LAST_DAYS, OLD_SHARE = 7, 0.2  # their reports bring at most this share of the cases of an old epidemic
SETTLED_GROWTH = 0.03  # of a count in one time step, under which its date is old
BATCH = 10.0  # times the usual cases for old dates
BUSY = 10  # cases in a usual report; where there are as many, a report of nothing is a missing one


class Calendar(NamedTuple):
    """What the triangles of all regions share. A report's age is that of its date, less its delay."""

    period: int
    ages: int  # how many dates there are
    delays: int  # the count after these is final
    newest: pd.Timestamp  # the date of age 0
    today: pd.Timestamp  # the last day of the report of age 0
    oldest_report: float = np.inf  # its age, if the file lacks those before it

    def ages_of(self, dates: pd.DatetimeIndex) -> np.ndarray:
        return np.asarray((self.newest - dates).days // self.period)

    def report_ages(self) -> np.ndarray:
        """(age, delay); negative in the future."""
        return np.arange(self.ages)[:, None] - np.arange(self.delays)

    def up_to(self, delays: int) -> "Calendar":
        """With only so many delays, and the dates that the reports used reach at those."""
        return self._replace(delays=delays, ages=min(self.ages, delays + REPORTS_USED))


class Triangle(NamedTuple):
    """Each is (age of the date, delay)."""

    rises: np.ndarray
    falls: np.ndarray  # corrections downward
    seen: np.ndarray  # whether the count was known after that delay; if not, a later report makes up for it

    def known(self) -> np.ndarray:
        """The count after each delay."""
        return np.asarray(np.maximum((self.rises - self.falls).cumsum(1), 0))

    def is_later(self) -> np.ndarray:
        """Where a report follows an earlier one on the same date."""
        return np.asarray(self.seen & (self.seen.cumsum(1) > 1))

    def exposure(self) -> tuple[np.ndarray, np.ndarray]:
        """For each later report, its first delay, and the count before it times the delays that it covers."""
        is_later, delay = self.is_later(), np.arange(1, self.seen.shape[1] + 1)
        since = is_later * np.roll(np.maximum.accumulate(self.seen * delay, axis=1), 1, axis=1)
        return since, is_later * (delay - since) * np.roll(self.known(), 1, axis=1)

    def within(self, calendar: Calendar) -> "Triangle":
        """On a calendar of fewer ages and delays."""
        return Triangle(*(x[: calendar.ages, : calendar.delays] for x in self))

    def youth(self, period: int) -> float:
        """From 0 to 1, as the last reports have brought more of its cases than they would in an old epidemic."""
        ages, delays = np.indices(self.rises.shape)
        share = self.rises[(ages - delays) * period < LAST_DAYS].sum() / max(self.rises.sum(), 1)
        return float(np.interp(share, [OLD_SHARE, 1], [0, 1]))


def arrange(revisions: Revisions, period: int) -> tuple[Calendar, dict[str, Triangle]]:
    """The triangle of each region. Cases without a report date are left out."""
    changes = revisions.changes.dropna(subset="report_date")
    age, report_age = ((revisions.known_on - changes[x]).dt.days.to_numpy() // period for x in ("date", "report_date"))
    lead = max(-(age - report_age).min(), 0)  # a week can have reports before its date
    age, delay = age + lead, age + lead - report_age
    count, longest = changes["count"].to_numpy(float), LONGEST_DELAY // period
    # The reports may be too young to show the longest delays, so there is room for as long again.
    delays = min(2 * delay[(report_age < report_age.max()) & (count != 0)].max(initial=1) + 2, longest)
    newest = changes["date"].max() + pd.Timedelta(days=period * int(age.min()))
    ages, oldest_report = min(age.max() + 1, delays + REPORTS_USED), report_age.max() if revisions.is_cut else np.inf
    calendar = Calendar(period, int(ages), int(delays), newest, revisions.known_on, oldest_report)
    by_region = pd.Series(np.arange(len(changes))).groupby(changes["region"].to_numpy()).indices
    return calendar, {
        name: _triangle(calendar, age[timesteps], delay[timesteps], count[timesteps], revisions.snapshots)
        for name, timesteps in by_region.items()
    }


def _triangle(calendar: Calendar, age: np.ndarray, delay: np.ndarray, count: np.ndarray, snapshots: bool) -> Triangle:
    shape, report_ages = (calendar.ages, calendar.delays), calendar.report_ages()
    inside = (age < calendar.ages) & (delay < calendar.delays)
    cells = (age * calendar.delays + delay)[inside]
    changes, timesteps = (np.bincount(cells, x, np.prod(shape)).reshape(shape) for x in (count[inside], None))
    came = _came(np.bincount(age - delay, np.abs(count)), np.bincount(age - delay) > 0 if snapshots else True)
    seen = (report_ages >= 0) & np.append(came, False)[np.clip(report_ages, 0, len(came))]
    if snapshots:  # a date's first count holds all that came before it
        seen &= timesteps.cumsum(1) > 0
    return _without_batches(Triangle(np.maximum(changes, 0), np.maximum(-changes, 0), seen), report_ages)


def _without_batches(triangle: Triangle, report_ages: np.ndarray) -> Triangle:
    """A batch adds to old dates many times what the other reports would. It says nothing of the usual delay."""
    used, (since, before) = triangle.is_later(), triangle.exposure()
    band = (2 * np.log2(since + 1)).astype(int)  # two for each doubling of the delay
    shape, report = (len(used), band.max() + 1), np.maximum(report_ages, 0)
    rises, exposed = (
        np.bincount((report * shape[1] + band).ravel(), x.ravel(), np.prod(shape)).reshape(shape)
        for x in (used * triangle.rises, before)
    )
    # By report and band: how a count grows in the other reports. Once it has settled, it stays so.
    growth = (rises.sum(0) - rises + 1 / 2) / (exposed.sum(0) - exposed + 1)
    least = np.minimum.accumulate(growth, axis=1)
    is_old = least < SETTLED_GROWTH
    growth = np.where(is_old, least, growth)
    is_batch = (is_old * rises).sum(1) > BATCH * ((is_old * growth * exposed).sum(1) + 2)
    usual = growth[report, band] * before
    is_excess = is_batch[report] & used & (triangle.rises > 2 * usual)
    return triangle._replace(rises=np.where(is_excess, usual, triangle.rises))


def _came(sizes: np.ndarray, has_rows: np.ndarray | bool) -> np.ndarray:
    """By age, whether each report was made at all, from the cases in each."""
    by_time = pd.Series(sizes[::-1])
    usual = by_time.rolling(7, min_periods=1).median().where(by_time > 0).ffill().to_numpy()[::-1]
    return np.asarray(has_rows & ((sizes > 0) | ~(usual >= BUSY)))


def pooled(triangles: list[Triangle]) -> Triangle:
    """Their sum."""
    rises, falls, seen = (np.sum(x, axis=0) for x in zip(*triangles, strict=True))
    return Triangle(rises, falls, seen > 0)

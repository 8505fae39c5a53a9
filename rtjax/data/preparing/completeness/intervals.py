"""A triangle as the hazard's likelihood sees it: each date's delays, cut wherever its count was seen."""

import numpy as np

from rtjax.data.preparing.completeness.hazard import Hazard
from rtjax.data.preparing.completeness.triangle import Triangle

LARGEST_HAZARD = 25.0  # a time step; nothing is left waiting after it
SMALLEST_HAZARD = 1e-9


class Intervals:
    """Where they lie, date after date. The last interval of a date reaches to the longest delay, seen or not.

    Each is made of the hazard's spans. Regions whose reports came on the same days have the same intervals.
    """

    def __init__(self, hazard: Hazard, seen: np.ndarray) -> None:
        latest = seen & (seen[:, ::-1].cumsum(1)[:, ::-1] == 1)
        span_ends = hazard.span_ends() | latest
        is_recent = hazard.calendar.report_ages() <= hazard.reports
        self.ends = (span_ends & seen & is_recent) | latest
        self.ends[:, -1] = True

        self.hazard = hazard
        self.age, self.delay = np.nonzero(self.ends)
        self.first = np.searchsorted(self.age, self.age)  # the first interval of the same date
        self.is_later = np.arange(len(self.age)) > self.first
        self.is_seen = seen[self.ends]
        self.is_evidence = self.is_later & self.is_seen  # it shows new cases against earlier ones
        self.last = np.flatnonzero(self.delay == hazard.calendar.delays - 1)  # by age

        span_ages, span_delays = np.nonzero(span_ends)
        self._terms = hazard.terms(span_ages, span_delays, np.diff(np.flatnonzero(span_ends), prepend=-1))
        # To the cases in the file, reports that it lacks are as good as none.
        on_file = hazard.calendar.report_ages() <= hazard.calendar.oldest_report
        self._lengths = np.diff(on_file.cumsum()[span_ends.ravel()], prepend=0)
        place = np.arange(len(self.age)) - self.first
        self._by_place = [np.flatnonzero(place == k) for k in range(1, place.max() + 1)]
        self._of_span = (self.ends.cumsum() - self.ends.ravel())[span_ends.ravel()]

    def totals(self, by_delay: np.ndarray) -> np.ndarray:
        """Over each interval, of an (age, delay) array."""
        return np.diff(by_delay.cumsum()[self.ends.ravel()], prepend=0)

    def before(self, triangle: Triangle) -> np.ndarray:
        """The count at the start of each interval."""
        return np.asarray(self.is_later * np.roll(triangle.known()[self.ends], 1))

    def _hazards(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Summed over each span, over each interval, and over the earlier intervals of its date."""
        by_span = self._lengths * np.exp(np.minimum(self._terms.log_hazard(parameters), np.log(LARGEST_HAZARD)))
        own = np.bincount(self._of_span, by_span, len(self.age)) + SMALLEST_HAZARD
        return by_span, own, np.maximum(self._earlier(own), SMALLEST_HAZARD)

    def _earlier(self, values: np.ndarray) -> np.ndarray:
        """Their sum over the earlier intervals of the same date."""
        sums = np.zeros_like(values)
        for timesteps in self._by_place:
            sums[timesteps] = sums[timesteps - 1] + values[timesteps - 1]
        return sums

    def log_odds(self, parameters: np.ndarray) -> np.ndarray:
        """Of each interval's cases against its date's earlier ones."""
        _, own, earlier = self._hazards(parameters)
        return np.asarray(np.log(np.expm1(-own) / np.expm1(-earlier)) - earlier)

    def slopes(self, parameters: np.ndarray) -> np.ndarray:
        """(interval, parameter): the Jacobian of the `log_odds`."""
        by_span, own, earlier = self._hazards(parameters)
        shape = len(own), self.hazard.size
        entries = self._of_span * self.hazard.size + self._terms.columns
        sums = np.bincount(entries.ravel(), (by_span * self._terms.weights).ravel(), np.prod(shape))
        slopes = sums.astype(np.float32).reshape(shape)  # twice as fast, and they only steer the search
        on_own, on_earlier = np.array([np.exp(-own) / -np.expm1(-own), 1 / np.expm1(-earlier)], np.float32)
        return np.asarray(slopes * on_own[:, None] + self._earlier(slopes) * on_earlier[:, None])

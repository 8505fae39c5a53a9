"""The futures of several regions added up, one by one."""

from typing import NamedTuple

import numpy as np

from rtjax.forecasts.futures import Paths


class Sum(NamedTuple):
    """Of some regions. The main signal comes first."""

    recent: np.ndarray  # the latest cases, by signal
    signals: np.ndarray  # (signal, time, future)
    scenarios: np.ndarray  # (scenario, time, future)

    @classmethod
    def of(cls, paths: Paths, recent: np.ndarray) -> "Sum":
        """Of one region."""
        signals = np.array([paths.counts, *(values for values, _ in paths.further)])
        return cls(recent, signals, np.array([x.counts for _, x in paths.scenarios]))

    def plus(self, other: "Sum | None") -> "Sum":
        return self if other is None else Sum(*map(np.add, self, other))

"""The priors that a user can set, in an epidemiologist's terms."""

from typing import NamedTuple

import numpy as np

from rtjax.models.calibrated.log_r import YEAR, LogR, pace_for
from rtjax.serial_interval import PROBE
from rtjax.settings import Settings


class Beliefs(NamedTuple):
    """Each is the median of a prior, so the data can still move it."""

    usual_r: float = 1.0
    spread: float = 0.5  # how far log R strays from that
    change: float = 0.13  # the sd of its gradual change over a week
    steps: float = 0.5  # sudden ones, in a year
    noise: float = 0.15  # the sd of a report beyond Poisson's, as a share of its mean

    @classmethod
    def of(cls, settings: Settings) -> "Beliefs":
        """The usual ones, but for those that the options set."""
        given = {"change": settings.prior_change, "steps": settings.prior_steps, "noise": settings.prior_noise}
        if settings.prior_r is not None:
            low, high = np.log(settings.prior_r)
            given |= {"usual_r": float(np.exp((low + high) / 2)), "spread": float((high - low) / (2 * PROBE))}
        return cls(**{name: value for name, value in given.items() if value is not None})

    def log_r(self, rows: int, first: int, period: int, with_steps: bool) -> LogR:
        """The prior over so many ``rows`` of ``period`` days, from the ``first`` on."""
        centre, step_odds = np.full(rows, np.log(self.usual_r)), with_steps * self.steps * period / YEAR
        return LogR.of(centre, first, step_odds, self.pace(period), self.pace(1), self.spread)

    def pace(self, period: int) -> float:
        """The usual sd of a row's gradual change."""
        return pace_for(self.change, self.spread, period)

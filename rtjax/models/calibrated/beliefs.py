"""The priors that a user can set, in an epidemiologist's terms."""

from typing import NamedTuple

import numpy as np

from rtjax.epidemiology.serial_interval import COVID_MEAN
from rtjax.models.calibrated.log_r import YEAR, LogR, flaring_of, pace_for, step_log_odds
from rtjax.numerics.constants import NORMAL_95
from rtjax.options.settings import Settings

WIDEST_CHANGE = 2.0  # times the usual; with more, R would keep nothing from one fortnight to the next
SAMPLES_NOISE = 0.4  # in place of the usual noise, for a concentration


class Beliefs(NamedTuple):
    """Each is the median of a prior, so the data can still move it."""

    usual_r: float = 1.0
    spread: float = 0.5  # how far log R strays from that
    change: float = 0.175  # the sd of its gradual change over a week
    steps: float = 0.8  # sudden ones, in a year
    noise: float = 0.15  # the sd of a report beyond Poisson's, as a share of its mean
    slowness: float = 1.0  # the serial interval over Covid-19's, if it is longer

    @classmethod
    def of(cls, settings: Settings, measure: str = "count", interval: float = COVID_MEAN) -> "Beliefs":
        """The usual ones for a signal of this measure and a mean serial interval, but for those that the options set.

        The longer the interval, the more R must change to give the same change in growth.
        """
        slowness = max(interval / COVID_MEAN, 1)
        change = settings.prior_change or cls().change * min(slowness, WIDEST_CHANGE)
        noise = settings.prior_noise or (SAMPLES_NOISE if measure == "concentration" else None)
        given = {"change": change, "steps": settings.prior_steps, "noise": noise, "slowness": slowness}
        if settings.prior_r is not None:
            low, high = np.log(settings.prior_r)
            given |= {"usual_r": float(np.exp((low + high) / 2)), "spread": float((high - low) / (2 * NORMAL_95))}
        return cls(**{name: value for name, value in given.items() if value is not None})

    def log_r(self, first: int, period: int, may_step: np.ndarray, cases: np.ndarray) -> LogR:
        """The prior on time steps of ``period`` days, from the ``first`` on. ``cases`` show where outbreaks begin."""
        timesteps = len(may_step)
        # A flare takes generations. The change of log R over so long grows as its length to the power 3/2.
        flare = self.pace(1) / min(self.slowness, WIDEST_CHANGE) / self.slowness**1.5
        return LogR(
            centre=np.full(timesteps, np.log(self.usual_r)),
            first=1.0 * (np.arange(timesteps) == first),
            log_odds=step_log_odds(timesteps, first, may_step * self.steps * period / YEAR),
            pace=np.array(self.pace(period)),
            flaring=flaring_of(timesteps, cases * (period == 1), flare),  # weeks could not show it
            spread=np.array(self.spread),
        )

    def pace(self, period: int) -> float:
        """The usual sd of a time step's gradual change."""
        return pace_for(self.change, self.spread, period)

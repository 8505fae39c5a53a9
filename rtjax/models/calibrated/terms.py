"""Terms of log R beside its random walk: what one provides, and two common ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from rtjax.errors import InputError, parse_date
from rtjax.models.calibrated.priors import Prior
from rtjax.numerics.arrays import Tree

OF_A_CHANGE = Prior(1.0, 1.0)  # the factor on R of an intervention, or of a covariate's whole range


class Term(Protocol):
    """A part of log R that is known but for a few learned numbers. Any object with these methods is one."""

    def priors(self) -> Mapping[str, Prior]:
        """Of what it learns, by name. Each gets a row in the table ``effects``."""

    def covariates(self, dates: pd.DatetimeIndex, region: str) -> Tree:
        """Its data: an array with one row for each of these days, or a tuple or dictionary of such arrays.

        The days begin some weeks before the window, and go on through the forecast.
        """

    def log_factor(self, covariates: Tree, learned: Mapping[str, Array]) -> Array:
        """What it adds to log R on each day, in JAX, given one value of each learned number.

        It is compiled, so it must be a pure function of its arguments.
        """


class Proportional:
    """R is multiplied by a learned ratio for each unit of one covariate."""

    def priors(self) -> dict[str, Prior]:
        raise NotImplementedError

    @staticmethod
    def log_factor(covariates: Array, learned: Mapping[str, Array]) -> Array:
        (ratio,) = learned.values()
        return covariates * jnp.log(ratio)

    def covariates(self, dates: pd.DatetimeIndex, region: str) -> np.ndarray:
        raise NotImplementedError

    def check(self, window: pd.DatetimeIndex, regions: Sequence[str]) -> None:
        """It must change within the days of the ``window``, in one region at least."""
        if not any(np.ptp(self.covariates(window, region)) for region in regions):
            raise InputError(self.on_no_change(f"{window[0]:%Y-%m-%d} to {window[-1]:%Y-%m-%d}"))

    def on_no_change(self, window: str) -> str:
        raise NotImplementedError


@dataclass(frozen=True)
class Intervention(Proportional):
    """A `Term`: R is multiplied by a learned ratio from one day on, or between two.

    Attributes:
        name: For the table ``effects``.
        start: Its first day.
        end: Its last day, if it has one.
        prior: Of the ratio. By default that lies between 1/7 and 7 in 95% of cases.
    """

    name: str
    start: Any
    end: Any = None
    prior: Prior = OF_A_CHANGE

    def covariates(self, dates: pd.DatetimeIndex, region: str) -> np.ndarray:
        start = parse_date(f"The start of {self.name!r}", self.start)
        end = dates[-1] if self.end is None else parse_date(f"The end of {self.name!r}", self.end)
        return np.asarray(1.0 * ((start <= dates) & (dates <= end)))

    def priors(self) -> dict[str, Prior]:
        return {self.name: self.prior}

    def on_no_change(self, window: str) -> str:
        return (
            f"The intervention {self.name!r} begins and ends outside the window, which runs from {window}, so its "
            "effect cannot be learned. Check the date, or widen it with --days. For one to come, use --scenario."
        )


@dataclass(frozen=True, eq=False)
class Covariate(Proportional):
    """A `Term`: R is multiplied by a learned ratio for each unit of a series, such as mobility or humidity.

    Attributes:
        name: For the table ``effects``.
        values: By date, or with a column for each region. Each holds until the next, and the first holds before it.
        prior: Of the ratio for one unit. By default, its whole range may do as much as an intervention.
    """

    name: str
    values: pd.Series | pd.DataFrame
    prior: Prior | None = None

    def covariates(self, dates: pd.DatetimeIndex, region: str) -> np.ndarray:
        values = self.values.get(region) if isinstance(self.values, pd.DataFrame) else self.values
        if not isinstance(values, pd.Series) or not isinstance(values.index, pd.DatetimeIndex) or not values.count():
            raise InputError(
                f"{self.name!r} has no values for {region!r}. Give a Series with dates as its index, or a DataFrame "
                "with a column for each region."
            )
        known = values.dropna().sort_index()
        latest = np.maximum(known.index.tz_localize(None).searchsorted(dates, "right") - 1, 0)
        return np.asarray(known.to_numpy(float)[latest])

    def priors(self) -> dict[str, Prior]:
        values = np.asarray(self.values, float)
        span = np.ptp(values[np.isfinite(values)]) if np.isfinite(values).any() else 0
        return {self.name: self.prior or Prior(1.0, OF_A_CHANGE.sd / float(span or 1))}

    def on_no_change(self, window: str) -> str:
        return (
            f"The covariate {self.name!r} has no variation in the window, which runs from {window}, so its effect "
            "cannot be learned. Remove it, or widen the window with --days."
        )

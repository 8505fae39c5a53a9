"""Terms of log R beside its random walk: what one provides, two common ones, and their sum on a region's days."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from rtjax.errors import InputError, parse_date
from rtjax.models.calibrated.priors import Prior, values_of
from rtjax.numerics.arrays import Rows, Tree
from rtjax.numerics.sums import repeat, total
from rtjax.numerics.trees import Node

OF_AN_INTERVENTION, OF_A_UNIT = Prior(1.0, 1.0), Prior(1.0, 0.5)  # the priors of their ratios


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


class _Proportional:
    """R is multiplied by a learned ratio for each unit of one covariate."""

    name: str
    prior: Prior

    def priors(self) -> dict[str, Prior]:
        return {self.name: self.prior}

    @staticmethod
    def log_factor(covariates: Array, learned: Mapping[str, Array]) -> Array:
        (ratio,) = learned.values()
        return covariates * jnp.log(ratio)

    def _varying(self, values: np.ndarray, dates: pd.DatetimeIndex, region: str) -> np.ndarray:
        if np.ptp(values) == 0:
            raise InputError(
                f"{self.name!r} does not change from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}, so its effect "
                f"on the R of {region!r} cannot be learned. Check its dates, widen the window, or drop that region."
            )
        return values


@dataclass(frozen=True)
class Intervention(_Proportional):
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
    prior: Prior = OF_AN_INTERVENTION

    def covariates(self, dates: pd.DatetimeIndex, region: str) -> np.ndarray:
        start = parse_date(f"The start of {self.name!r}", self.start)
        end = dates[-1] if self.end is None else parse_date(f"The end of {self.name!r}", self.end)
        return self._varying(1.0 * ((start <= dates) & (dates <= end)), dates, region)


@dataclass(frozen=True, eq=False)
class Covariate(_Proportional):
    """A `Term`: R is multiplied by a learned ratio for each unit of a series, such as mobility or humidity.

    Attributes:
        name: For the table ``effects``.
        values: By date, or with a column for each region. Each holds until the next, and the first holds before it.
        prior: Of the ratio for one unit, so choose a unit in which the series moves by about 1.
    """

    name: str
    values: pd.Series | pd.DataFrame
    prior: Prior = OF_A_UNIT

    def covariates(self, dates: pd.DatetimeIndex, region: str) -> np.ndarray:
        values = self.values.get(region) if isinstance(self.values, pd.DataFrame) else self.values
        if not isinstance(values, pd.Series) or not isinstance(values.index, pd.DatetimeIndex) or not values.count():
            raise InputError(
                f"{self.name!r} has no values for {region!r}. Give a Series with dates as its index, or a DataFrame "
                "with a column for each region."
            )
        known = values.dropna().sort_index()
        latest = np.maximum(known.index.tz_localize(None).searchsorted(dates, "right") - 1, 0)
        return self._varying(known.to_numpy(float)[latest], dates, region)


class BoundTerm(Node):
    """A `Term` with its covariates on one region's days, or on those of a batch."""

    static = "log_factor", "priors"

    def __init__(self, covariates: Tree, log_factor: Callable[..., Array], priors: Mapping[str, Prior]) -> None:
        self.covariates, self.log_factor, self.priors = covariates, log_factor, tuple(priors.items())


def _covariates(term: Term, dates: pd.DatetimeIndex, region: str) -> Tree:
    """As arrays, once they and the log factor at the medians are seen to be sound."""

    def checked(values: Any, method: str, axes: slice) -> np.ndarray:
        values, what = np.asarray(values, float), f"{method}() of the term {type(term).__name__}"
        if values.shape[axes] != (len(dates),):
            raise InputError(f"{what} gave the shape {values.shape}. Give one row for each of the {len(dates)} days.")
        if len(days := dates[~np.isfinite(values).reshape(len(dates), -1).all(1)]):
            raise InputError(f"{what} is not finite for {region!r} on {days[0]:%Y-%m-%d}. Give every day a value.")
        return values

    given = term.covariates(dates, region)
    data = jax.tree.map(lambda x: checked(x, "covariates", slice(1)), given, is_leaf=lambda x: isinstance(x, list))
    medians = {name: jnp.asarray(prior.median, float) for name, prior in term.priors().items()}
    checked(term.log_factor(jax.tree.map(jnp.asarray, data), medians), "log_factor", slice(None))
    return data


class TermSum(NamedTuple):
    """All of a region's. Their days are those that are fitted, and then those of the forecast."""

    each: tuple[BoundTerm, ...]
    weights: Rows  # (time, day within): the days that are modelled share a weight of 1

    @classmethod
    def of(cls, terms: Sequence[Term], region: str, dates: pd.DatetimeIndex, modelled: np.ndarray) -> "TermSum":
        """``modelled`` is (time, day within). The ``dates`` begin with the first of its days that is."""
        rows = np.maximum(np.arange(-(~modelled).sum(), len(dates)), 0)
        padded = (jax.tree.map(lambda x: x[rows], _covariates(term, dates, region)) for term in terms)
        each = (BoundTerm(x, term.log_factor, term.priors()) for x, term in zip(padded, terms, strict=True))
        return cls(tuple(each), modelled / modelled.sum())

    @property
    def priors(self) -> dict[str, Prior]:
        return {name: prior for term in self.each for name, prior in term.priors}

    def values(self, normals: Rows) -> Rows:
        """(number, lane) of what they learn."""
        return jnp.stack(list(values_of(self.priors, normals).values())) if self.priors else normals

    def by_day(self, values: Rows, axis: int | None = -1) -> Array:
        """(day, lane): their sum at these `values`. ``axis`` is that of the covariates' lanes, if they have any."""
        learned = dict(zip(self.priors, values, strict=True))

        def of(term: BoundTerm) -> Array:
            in_lanes = jax.vmap(term.log_factor, (axis, 0), -1, axis_size=values.shape[-1])
            return in_lanes(jax.tree.map(jnp.asarray, term.covariates), {x: learned[x] for x, _ in term.priors})

        return sum(map(of, self.each[1:]), of(self.each[0]))

    def fitted(self, normals: Rows) -> Array:
        """(time, lane). Their mean is taken off, so that the prior of R holds whatever a covariate's origin is."""
        (timesteps, period), weights = self.weights.shape[:2], self.weights.sum(1)
        days = self.by_day(self.values(normals))[: timesteps * period].astype(normals.dtype)
        by_timestep = days.reshape(timesteps, period, -1).mean(1)
        return by_timestep - repeat(total(weights * by_timestep), timesteps)

    def typical(self) -> np.ndarray:
        """`fitted` at the medians, for one region."""
        in_a_lane = jax.tree.map(lambda x: jnp.asarray(x)[..., None], self)
        return np.asarray(in_a_lane.fitted(jnp.zeros((len(self.priors), 1))), float)[:, 0]

    def ahead(self, values: np.ndarray) -> np.ndarray:
        """(day, draw) after the days that were fitted, less their sum on the last time step of those."""
        days, fitted = np.asarray(self.by_day(values, None), float), self.weights.size
        return np.asarray(days[fitted:] - days[fitted - self.weights.shape[1] : fitted].mean(0))

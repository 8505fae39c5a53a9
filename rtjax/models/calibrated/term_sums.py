"""A run's terms of log R, and their sum on the days of one region."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from rtjax.errors import InputError
from rtjax.models.calibrated.priors import Prior, values_of
from rtjax.models.calibrated.terms import Proportional, Term
from rtjax.numerics.arrays import Rows, Tree
from rtjax.numerics.linear import combine
from rtjax.numerics.sums import repeat, total
from rtjax.numerics.trees import Node


def is_linear(term: Term) -> bool:
    """In its normal variable. Such terms are plain data, so all runs with as many share a compiled program."""
    return getattr(term, "log_factor", None) is Proportional.log_factor and not any(
        x.is_share for x in term.priors().values()
    )


class BoundTerm(Node):
    """Any other `Term`, with its covariates on one region's days, or on those of a batch."""

    static = "log_factor", "priors"

    def __init__(self, covariates: Tree, log_factor: Callable[..., Array], priors: Mapping[str, Prior]) -> None:
        self.covariates, self.log_factor, self.priors = covariates, log_factor, tuple(priors.items())


def _by_day(terms: Sequence[BoundTerm], normals: Rows, axis: int | None) -> Array:
    """(day, lane). The last ``normals`` are theirs, and ``axis`` is that of the covariates' lanes, if they have any."""
    priors = {name: prior for term in terms for name, prior in term.priors}
    learned = values_of(priors, normals[len(normals) - len(priors) :])

    def of(term: BoundTerm) -> Array:
        in_lanes = jax.vmap(term.log_factor, (axis, 0), -1, axis_size=normals.shape[-1])
        return in_lanes(jax.tree.map(jnp.asarray, term.covariates), {x: learned[x] for x, _ in term.priors})

    return sum(map(of, terms[1:]), of(terms[0]))


class TermSum(NamedTuple):
    """On the time steps fitted. Its mean is taken off, so the prior of R holds whatever a covariate's origin is."""

    offset: Rows  # of the linear terms at their medians
    slopes: Rows | None  # (term, time), of those in their normal variables
    others: tuple[BoundTerm, ...]
    weights: Rows  # (time, day within): the days that are modelled share a weight of 1
    root: Rows  # (coordinate, normal variable): the sampler moves coordinates that the counts leave independent

    def normals(self, coordinates: Rows) -> Rows:
        """One for each number that is learned. Under the prior they are standard."""
        return combine(coordinates, self.root) if len(coordinates) else coordinates

    def at(self, normals: Rows) -> Array:
        """(time, lane)."""
        (timesteps, period), found = self.weights.shape[:2], jnp.asarray(self.offset)
        if self.slopes is not None:
            found += combine(normals[: len(self.slopes)], self.slopes)
        if self.others:
            days = _by_day(self.others, normals, -1)[: timesteps * period].astype(normals.dtype)
            found += days.reshape(timesteps, period, -1).mean(1)
        return found - repeat(total(self.weights.sum(1) * found), timesteps)

    def near_medians(self) -> tuple[np.ndarray, np.ndarray]:
        """Of one region: its sum at the medians, and by how much one prior sd of each number moves that."""
        normals = np.eye(len(self.root), len(self.root) + 1, 1)
        found = self.offset[:, None] + (0 if self.slopes is None else self.slopes.T @ normals[: len(self.slopes)])
        if self.others:
            days = np.asarray(_by_day(self.others, normals, None), float)[: self.weights.size]
            found = found + days.reshape(*self.weights.shape, -1).mean(1)
        found = found - self.weights.sum(1) @ found
        return np.asarray(found[:, 0]), np.transpose(found[:, 1:] - found[:, :1])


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
    if not is_linear(term):
        medians = {name: jnp.asarray(prior.median, float) for name, prior in term.priors().items()}
        checked(term.log_factor(jax.tree.map(jnp.asarray, data), medians), "log_factor", slice(None))
    return data


class RegionTerms(NamedTuple):
    """All of a region's, with the linear ones first."""

    priors: dict[str, Prior]
    fitted: TermSum
    ahead_of_linear: np.ndarray  # (1 + term, day after those fitted): their offset and slopes, less those on the last
    unchanging: frozenset[str]  # in this region, so that it cannot show their effect

    @classmethod
    def of(cls, terms: Sequence[Term], region: str, dates: pd.DatetimeIndex, modelled: np.ndarray) -> "RegionTerms":
        """``modelled`` is (time, day within). The ``dates`` begin with the first of its days that is."""
        rows, terms = (
            np.maximum(np.arange(-(~modelled).sum(), len(dates)), 0),
            sorted(terms, key=lambda x: not is_linear(x)),
        )
        data = [jax.tree.map(lambda x: x[rows], _covariates(term, dates, region)) for term in terms]
        priors, count = {name: x for term in terms for name, x in term.priors().items()}, sum(map(is_linear, terms))
        values, own = np.reshape(data[:count], (count, len(rows))), list(priors.values())[:count]
        values = values - values[:, modelled.size - 1 : modelled.size]
        linear = np.vstack([np.log([float(x.median) for x in own]) @ values, np.c_[[x.sd for x in own]] * values])
        by_timestep = linear[:, : modelled.size].reshape(-1, *modelled.shape).mean(2)
        others = (
            BoundTerm(x, term.log_factor, term.priors()) for x, term in zip(data[count:], terms[count:], strict=True)
        )
        slopes = by_timestep[1:] if count else None
        fitted = TermSum(by_timestep[0], slopes, tuple(others), modelled / modelled.sum(), np.eye(len(priors)))
        unchanging = frozenset(name for name, x in zip(priors, values, strict=False) if not x[: modelled.size].any())
        return cls(priors, fitted, linear[:, modelled.size :] - by_timestep[:, -1:], unchanging)

    def ahead(self, normals: np.ndarray) -> np.ndarray:
        """(day, draw) after the days that were fitted: their sum, less that on the last time step of those."""
        (offset, *slopes), others, weights = self.ahead_of_linear, self.fitted.others, self.fitted.weights
        found = offset[:, None] + np.reshape(slopes, (len(slopes), len(offset))).T @ normals[: len(slopes)]
        if others:
            days = np.asarray(_by_day(others, normals, None), float)
            found = found + days[weights.size :] - days[weights.size - weights.shape[1] : weights.size].mean(0)
        return np.asarray(found)

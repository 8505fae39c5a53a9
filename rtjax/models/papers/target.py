"""The papers' posterior for one region, as a `Target`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from rtjax.errors import InputError
from rtjax.models.papers import weights
from rtjax.models.papers.fitting.design import Design
from rtjax.models.papers.objective import Problem, kl
from rtjax.models.papers.samplers.gibbs_kernel import gibbs_kernel
from rtjax.models.papers.solvers.packing import CENTRE, solve_each
from rtjax.numerics.arrays import compiled_days
from rtjax.sampling.kernels import Kernel
from rtjax.sampling.operators import Matrix
from rtjax.sampling.target import Penalty, Target, l1

ROW_NORM = np.sqrt(6)  # of (1, -2, 1); the papers' D2 has rows of norm 1


class Unpacked(NamedTuple):
    """R and O, each shaped (..., date). They can be had by name too, as from the other models."""

    r: Array
    outliers: Array

    def __getitem__(self, key: Any) -> Any:
        return self._asdict()[key] if isinstance(key, str) else tuple.__getitem__(self, key)


class PosteriorTarget(Target):
    """The density exp(-objective) of a vector x: R on each date, then O on each date that has one.

    If the weights are learned, the logs of their two multipliers follow. All its leaves are real numbers, so
    `jax.grad` takes it whole, and `replace` changes one.

    Attributes:
        counts: Z on each date, and 0 where ``observed`` is False.
        infectiousness: Φ on each date.
        scale: α. The counts, Φ and O are divided by it.
        lambda_r: The weight of smoothness, as `rtjax.estimate` takes it.
        lambda_o: That of the outliers, or None for a model without.
        start: An x well inside the support, to start a sampler from.
    """

    def __init__(self, design: Design, dates: pd.DatetimeIndex) -> None:
        problem, has_outliers = design.problem, design.problem.lambda_o is not None
        self.counts, self.infectiousness, self.scale = problem.counts, problem.infectiousness, design.scale
        self.lambda_r = design.lambda_r
        self.lambda_o: Any = float(design.lambda_o.min()) if has_outliers else None
        self.prior, self._spread, self._observed = design.prior, design.spread, 1.0 * problem.observed
        self._floors = design.lambda_o / design.lambda_o.min() if has_outliers else None
        self._days = dates.to_numpy("datetime64[D]").astype(float)
        self._outlier_days = np.flatnonzero(problem.observed & has_outliers).astype(float)
        self.start = self._solved(CENTRE, least_intensity=0.5)

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The dates of R."""
        return pd.DatetimeIndex(np.asarray(self._days, int).astype("datetime64[D]"), name="date").as_unit("ns")

    @property
    def observed(self) -> Any:
        """The dates that carry a likelihood. Where the model has outliers, these have an O."""
        return self._observed > 0

    @property
    def map(self) -> np.ndarray:
        """The x of highest density, at the weights as they stand. It may lie on the edge of the support."""
        return self._solved(None, least_intensity=0)

    @property
    def problem(self) -> Problem:
        """In the form that the solvers and the Gibbs sampler take."""
        days = np.shape(self.counts)[-1]
        lambda_r = self.lambda_r * self._spread / 4 * (np.arange(days) < days - 2)
        lambda_o = None if self._floors is None else self.lambda_o * self.scale * self._floors
        return Problem(self.counts, self.infectiousness, self.observed, np.ones(days, bool), lambda_r, lambda_o)

    @property
    def second_block(self) -> int:
        return int(np.shape(self._outlier_days)[-1])

    @property
    def operator(self) -> Matrix:  # type: ignore[override]
        """The papers' D2 on R, and the identity on O."""
        days, entries = np.shape(self.counts)[-1], np.eye(np.shape(self.start)[-1])
        return Matrix(np.vstack([np.diff(entries[:days], 2, axis=0) / ROW_NORM, entries[days:][: self.second_block]]))

    @property
    def penalty(self) -> Penalty:  # type: ignore[override]
        """At the given weights. What their multipliers add to it is part of `smooth`."""
        problem = self.problem
        of_outliers = () if problem.lambda_o is None else (jnp.asarray(problem.lambda_o)[self._places],)
        return l1(jnp.concatenate([ROW_NORM * problem.lambda_r[:-2], *of_outliers]))

    @property
    def _places(self) -> Any:
        return self._outlier_days.astype(int)

    def pack(self, r: Any, outliers: Any, multipliers: Any = (1.0, 1.0)) -> Array:
        """Positions, shaped (..., variable).

        Args:
            r: R, shaped (..., date).
            outliers: O, of the same shape.
            multipliers: Of the two weights, if they are learned.
        """
        _require_64_bits()
        parts = [jnp.asarray(r), jnp.asarray(outliers)[..., self._places]]
        if self.prior is not None:
            parts.append(jnp.broadcast_to(jnp.log(jnp.asarray(multipliers)), (*parts[0].shape[:-1], 2)))
        return jnp.concatenate(parts, axis=-1)

    def split(self, x: Any) -> tuple[Array, Array, Array]:
        """The inverse of `pack`."""
        _require_64_bits()
        days = np.shape(self.counts)[-1]
        r, outliers, logs = jnp.split(jnp.asarray(x), [days, days + self.second_block], axis=-1)
        return r, jnp.zeros_like(r).at[..., self._places].set(outliers), jnp.exp(logs)

    def unpack(self, x: Any) -> Unpacked | dict[str, Array]:
        """R and O, each shaped (..., date). O is 0 where there is none.

        If the weights are learned, it gives a dictionary of ``r``, ``outliers``, ``lambda_r`` and ``lambda_o``.

        Args:
            x: One position or many, shaped (..., variable).
        """
        r, outliers, multipliers = self.split(x)
        if self.prior is None:
            return Unpacked(r, outliers)
        learned = {"lambda_r": self.lambda_r * multipliers[..., 0], "lambda_o": self.lambda_o * multipliers[..., 1]}
        return {"r": r, "outliers": outliers, **learned}

    def smooth(self, x: Array) -> Array:
        """f: the Poisson misfit, and all that depends on learned weights."""
        (r, outliers, multipliers), problem = self.split(x), self.problem
        misfit = jnp.where(self.observed, kl(self.counts, r * self.infectiousness + outliers), 0).sum()
        if self.prior is None:
            return misfit
        penalties = weights.conditional_rate(problem, self.prior, r, outliers) - self.prior.rate
        log_prior = weights.log_prior(problem, self.prior, multipliers) + jnp.log(multipliers).sum()
        return misfit + (multipliers - 1) @ penalties - log_prior

    def support(self, x: Array) -> Array:
        """R ≥ 0 and RΦ + O ≥ 0, on each date."""
        r, outliers, _ = self.split(x)
        return (r >= 0) & (r * self.infectiousness + outliers >= 0)

    def gibbs_kernel(self) -> Kernel:
        return gibbs_kernel(self.problem, self.prior, self.split, self.pack, self.logdensity)

    def _solved(self, barrier: float | None, least_intensity: float) -> np.ndarray:
        problem = jax.tree.map(np.asarray, self.problem)
        (solution,) = solve_each([problem], compiled_days(len(problem.counts)), barrier=barrier)
        outliers = np.maximum(solution.intensity, least_intensity) - solution.r * problem.infectiousness
        # One step up, so that rounding cannot push an intensity of 0 out of the support.
        return np.r_[solution.r, np.nextafter(outliers[self._places], np.inf), np.zeros(2 * (self.prior is not None))]


def _require_64_bits() -> None:
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise InputError('This density needs 64-bit arithmetic. First call jax.config.update("jax_enable_x64", True).')

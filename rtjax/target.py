"""The papers' posterior for one region, for researchers' own samplers."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.linalg import block_diag

from rtjax.data.preparing.window import choose_regions, choose_window
from rtjax.data.reading import as_counts
from rtjax.data.signals import Data
from rtjax.errors import InputError
from rtjax.models import model_for
from rtjax.models.papers.fitting.design import Design
from rtjax.models.papers.objective import kl
from rtjax.models.papers.piecewise import FIXED_WEIGHTS, PiecewiseModel
from rtjax.models.papers.solvers.packing import CENTRE, solve_each
from rtjax.models.papers.solvers.solution import Solution
from rtjax.numerics.arrays import compiled_days
from rtjax.options.catalogue import PAPERS_MODEL
from rtjax.options.declaring import taking_some
from rtjax.options.estimating import Choices
from rtjax.options.settings import Settings
from rtjax.sampling import Target, l1
from rtjax.workflows.pipeline import daily_intervals

ROW_NORM = np.sqrt(6)  # of (1, -2, 1); the papers' D2 has rows of norm 1
_OF_THE_COUNTS = ("end", "days", "median_filter", "safeguards", "disease", "si_mean", "si_sd", "si_file")


class PosteriorTarget(Target):
    """The density exp(-objective) of a vector x: R on each date, then O on each date that has one.

    Attributes:
        dates: The dates of R.
        counts: Z on each date, and 0 where ``observed`` is False.
        infectiousness: Φ on each date.
        observed: The dates that carry a likelihood. Where the model has outliers, these have an O.
        scale: α. The counts, Φ and O are divided by it.
        map: The x of highest density. It may lie on the edge of the support.
        start: An x well inside the support, to start a sampler from.
    """

    def __init__(self, design: Design, dates: pd.DatetimeIndex) -> None:
        problem = design.problem
        self.dates, self.scale = dates, design.scale
        self.counts, self.infectiousness, self.observed = problem.counts, problem.infectiousness, problem.observed
        lambda_o = np.zeros(len(dates)) if problem.lambda_o is None else problem.lambda_o
        self._outlier_days = np.flatnonzero(problem.observed & (lambda_o > 0))
        bends = np.diff(np.eye(len(dates)), 2, axis=0) / ROW_NORM
        super().__init__(
            self._misfit,
            penalty=l1(np.r_[ROW_NORM * problem.lambda_r[:-2], lambda_o[self._outlier_days]]),
            operator=block_diag(bends, np.eye(len(self._outlier_days))),
            support=self._is_possible,
        )
        days = compiled_days(len(dates))
        self.map = self._position(solve_each([problem], days)[0], least_intensity=0)
        self.start = self._position(solve_each([problem], days, barrier=CENTRE)[0], least_intensity=0.5)

    def pack(self, r: Any, outliers: Any) -> Array:
        """Positions, shaped (..., variable).

        Args:
            r: R, shaped (..., date).
            outliers: O, of the same shape.
        """
        _require_64_bits()
        return jnp.concatenate([jnp.asarray(r), jnp.asarray(outliers)[..., self._outlier_days]], axis=-1)

    def unpack(self, x: Any) -> tuple[Array, Array]:
        """R and O, each shaped (..., date). O is 0 where there is none.

        Args:
            x: One position or many, shaped (..., variable).
        """
        _require_64_bits()
        r, outliers = jnp.split(jnp.asarray(x), [len(self.dates)], axis=-1)
        return r, jnp.zeros_like(r).at[..., self._outlier_days].set(outliers)

    def _position(self, solution: Solution, least_intensity: float) -> np.ndarray:
        outliers = np.maximum(solution.intensity, least_intensity) - solution.r * self.infectiousness
        # One step up, so that rounding cannot push an intensity of 0 out of the support.
        return np.r_[solution.r, np.nextafter(outliers[self._outlier_days], np.inf)]

    def _intensity(self, x: Array) -> Array:
        r, outliers = self.unpack(x)
        return r * self.infectiousness + outliers

    def _misfit(self, x: Array) -> Array:
        return kl(self.counts, self._intensity(x))[self.observed].sum()

    def _is_possible(self, x: Array) -> Array:
        return (x[: len(self.dates)] >= 0) & (self._intensity(x) >= 0)


def _require_64_bits() -> None:
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        raise InputError('This density needs 64-bit arithmetic. First call jax.config.update("jax_enable_x64", True).')


@taking_some(Choices, *_OF_THE_COUNTS, "lambda_r", "lambda_o", "risk", "scale", "seed")
def posterior_target(
    counts: Data,
    region: str | None = None,
    *,
    model: str = PAPERS_MODEL,
    reporting: Literal["auto", "as-is"] = "as-is",
    **options: Any,
) -> PosteriorTarget:
    """The papers' posterior for one region, as a `rtjax.sampling.Target` with its MAP and a way back to R and O.

    `rtjax.estimate` samples this same density. By default the model, the counts and the serial interval are all as
    the papers have them.

    Args:
        counts: What `read_counts` returns, or a path, a Series, a DataFrame, or an array with one row a day.
        region: Its name, which may be left out if the data have only one.
        model: One of the papers' models with fixed weights.
        reporting: By default, the counts are taken as the papers take them.
    """
    settings = Settings.checked(options | {"regions": region, "model": model or PAPERS_MODEL, "reporting": reporting})
    chosen, data = model_for(settings), as_counts(counts)
    if not isinstance(chosen, PiecewiseModel) or chosen.learns_weights:
        raise InputError(
            f"--model {settings.model} is not one of the papers' posteriors with fixed weights. Use {FIXED_WEIGHTS}."
        )
    if not data.adds_up or data.beside:
        raise InputError("The papers' posterior is of plain counts. Read the file without a measure or totals.")
    names, window = choose_regions(data, settings.regions), choose_window(data, settings.end, settings.days)
    if len(names) > 1:
        raise InputError(f"A posterior is of one region, and there are {len(names)}. Name one, such as {names[0]!r}.")
    interval = chosen.serial_interval(daily_intervals(chosen)[0], data.period)
    (series,) = chosen.prepare_all(data, names, window, interval, None)
    if obstacle := series.obstacle():
        raise InputError(f"{names[0]!r} has no posterior. {obstacle[1]} Choose another region, end or days.")
    design = chosen.fixed_problem(series)
    return PosteriorTarget(design, data.table.index[window][design.first :])

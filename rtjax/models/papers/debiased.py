"""The penalized model on counts that the robust one has denoised (Abry et al., 2022)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rtjax.data.preparing.series import Series
from rtjax.models.fit import Fit
from rtjax.models.papers.fitting.design import Design
from rtjax.models.papers.fitting.fitter import Fitter
from rtjax.models.papers.piecewise import Penalized
from rtjax.models.papers.solvers.solution import Solution

NEGLIGIBLE = 1e-6  # the solver leaves 1e-12 where R is 0, and that must not count as infectiousness


def _without_outliers(series: Series, chosen: Design, minimum: Solution) -> Series:
    """The series with Z - Ô in its window, from which Φ then follows."""
    days = min(len(minimum.r), len(series.history) - 1)
    history = series.history.copy()
    if days > 0:
        denoised = chosen.denoised(minimum.r, minimum.intensity)[-days:]
        history[-days:] = np.where(series.known[-days:], np.where(denoised > NEGLIGIBLE, denoised, 0), history[-days:])
    return replace(series, history=history)


class Debiased(Penalized):
    """`Penalized`, on the counts that the robust model has denoised."""

    def _first_stage(self, fitter: Fitter, regions: Sequence[Series]) -> tuple[list[Series], list[Solution]]:
        designs = fitter.designs(regions, self.weights._replace(lambda_o=self.settings.lambda_o))
        minima = fitter.minimise(designs)
        return [_without_outliers(*region) for region in zip(regions, designs, minima, strict=True)], minima

    def fit_with(self, fitter: Fitter, regions: Sequence[Series]) -> Iterator[tuple[int, Fit]]:
        cleaned, minima = self._first_stage(fitter, regions)
        for index, fit in super().fit_with(fitter, cleaned):
            # Its denoised counts are its input Z - Ô, which has no interval.
            denoised = np.full_like(fit.denoised, np.nan)
            denoised[1] = np.where(cleaned[index].known, cleaned[index].counts, np.nan)
            yield index, replace(fit, denoised=denoised, solved=fit.solved and bool(minima[index].converged))

    def fixed_problem(self, series: Series) -> Design:
        (cleaned,), _ = self._first_stage(self.separately(len(series.reported)), [series])
        return super().fixed_problem(cleaned)

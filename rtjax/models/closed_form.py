"""The base of the estimators that need neither a solver nor a sampler."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rtjax.data.preparing.series import Series
from rtjax.engine.checkpoints import WorkFolder
from rtjax.errors import InputError
from rtjax.models.base import NO_FIXED_WEIGHT, Model
from rtjax.models.fit import Fit, Summary
from rtjax.models.papers.robust import trend_fits


class ClosedForm(Model[Series]):
    """A model whose estimate is a formula, and needs neither a solver nor a sampler."""

    @property
    def samples(self) -> bool:
        return False

    def check(self) -> None:
        settings = self.settings
        if settings.sampler not in ("gibbs", "none") or settings.steps:
            raise InputError(
                f"--model {settings.model} has a closed form, so nothing is sampled. Drop --sampler and --steps."
            )
        if settings.lambda_r == "auto":
            raise InputError(NO_FIXED_WEIGHT.format(model=settings.model))
        super().check()

    @abstractmethod
    def mode(self, series: Series) -> np.ndarray:
        """R on each day of the window."""

    def fit(self, regions: Sequence[Series], work: WorkFolder | None) -> Iterator[tuple[int, Fit]]:
        for index, fit in enumerate(trend_fits(self.settings, regions)):
            yield index, replace(fit, r_map=self.mode(regions[index]))

    def denoised(self, series: Series, fit: Fit, summary: Summary) -> np.ndarray:
        return summary.quantiles * series.infectiousness

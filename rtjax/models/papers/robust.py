"""Piecewise-linear R and sparse reporting errors (Pascal et al., 2022)."""

from collections.abc import Sequence
from dataclasses import replace

from rtjax.data.preparing.series import Series
from rtjax.models.fit import Fit
from rtjax.models.papers.piecewise import PiecewiseModel
from rtjax.options import FAST, Settings


class Robust(PiecewiseModel):
    """The papers' main model."""

    has_outliers = True


def trend_fits(settings: Settings, regions: Sequence[Series]) -> list[Fit]:
    """Fits that hold only the fast and slow estimates, for the models that have none of their own."""
    model = Robust(replace(settings, sampler="none", solver="interior-point", lambda_r=FAST))
    return [
        replace(Fit.blank(len(fit.r_map)), r_fast=fit.r_fast, r_slow=fit.r_slow) for _, fit in model.fit(regions, None)
    ]

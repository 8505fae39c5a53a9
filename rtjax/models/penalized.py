"""Piecewise-linear R with no reporting errors (Abry et al., 2020)."""

from rtjax.models.piecewise.model import PiecewiseModel


class Penalized(PiecewiseModel):
    has_outliers = False

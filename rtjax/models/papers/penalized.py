"""Piecewise-linear R with no reporting errors (Abry et al., 2020)."""

from rtjax.models.papers.piecewise import PiecewiseModel


class Penalized(PiecewiseModel):
    """Piecewise-linear R, with every count taken at its word."""

    has_outliers = False

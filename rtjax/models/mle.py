"""Each day's count over its infectiousness."""

import numpy as np

from rtjax.data.preparing.series import Series
from rtjax.models.closed_form import ClosedForm


class MaximumLikelihood(ClosedForm):
    """Each date's count over its infectiousness, with no smoothing."""

    def mode(self, series: Series) -> np.ndarray:
        unknown = np.full(len(series.known), np.nan)
        return np.divide(series.counts, series.infectiousness, out=unknown, where=series.informed & series.shown)

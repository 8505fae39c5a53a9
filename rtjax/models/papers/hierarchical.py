"""The robust model with Gamma priors on both weights (Abry et al., 2025)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtjax.data.preparing.series import Series
from rtjax.engine.driver import Sampled
from rtjax.errors import InputError
from rtjax.models.base import NO_FIXED_WEIGHT
from rtjax.models.fit import Fit, on_window
from rtjax.models.papers.fitting.design import Design
from rtjax.models.papers.fitting.fitter import Fitter
from rtjax.models.papers.piecewise import Robust
from rtjax.models.papers.weights import GammaPrior, weighted

PRIOR_SHAPES = np.array([2500.0, 4444.0])  # the authors', for the weights of R and of O


class Hierarchical(Robust):
    """The robust model, with both of its weights learned under Gamma priors."""

    @property
    def takes_graph(self) -> bool:
        return False

    def check(self) -> None:
        if not self.samples:
            raise InputError(
                "--model hierarchical learns its weights by sampling. Drop --sampler none, or use --model robust."
            )
        if self.settings.lambda_r == "auto":
            raise InputError(NO_FIXED_WEIGHT.format(model=self.settings.model))
        super().check()

    def designs(self, fitter: Fitter, regions: Sequence[Series]) -> list[Design]:
        prior = GammaPrior(shape=PRIOR_SHAPES, rate=PRIOR_SHAPES)
        return [chosen._replace(prior=prior) for chosen in super().designs(fitter, regions)]

    def with_draws(self, fitter: Fitter, fit: Fit, chosen: Design, sampled: Sampled) -> Fit:
        """The point estimate is the MAP at the posterior medians of the weights."""
        fit = super().with_draws(fitter, fit, chosen, sampled)
        multipliers = sampled.draws["multipliers"]
        learned = {"lambda_r": multipliers[..., 0] * fit.lambda_r, "lambda_o": multipliers[..., 1] * fit.lambda_o}
        medians = np.median(multipliers, axis=(0, 1)).astype(float)
        (best,) = fitter.minimise([chosen._replace(problem=weighted(chosen.problem, medians))])
        return replace(
            fit,
            r_map=on_window(best.r, ~np.isnan(fit.r_map)),
            objective=float(best.objective),
            gap=float(best.gap),
            solved=bool(best.converged),
            lambda_r=fit.lambda_r * medians[0],
            lambda_o=fit.lambda_o * medians[1],
            daily_lambda_o=fit.daily_lambda_o * medians[1],
            draws=fit.draws | learned,
            reports=fit.reports | {"lambda_o": fit.reports["lambda_o"] * medians[1]},
        )

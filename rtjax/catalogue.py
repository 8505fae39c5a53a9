"""The one table of models. No other code outside `rtjax.models` knows their names."""

# Classes are given as text, so that listing the models does not import JAX.
MODELS = {
    "robust": "rtjax.models.robust:Robust",
    "calibrated": "rtjax.models.calibrated.model:Calibrated",
    "hierarchical": "rtjax.models.hierarchical:Hierarchical",
    "penalized": "rtjax.models.penalized:Penalized",
    "debiased": "rtjax.models.debiased:Debiased",
    "epiestim": "rtjax.models.epiestim:EpiEstim",
    "mle": "rtjax.models.mle:MaximumLikelihood",
}


class Unnamed(str):
    """A model's name that the user did not give."""


DEFAULT_MODEL = Unnamed("robust")
QUOTABLE_MODEL = "calibrated"  # whose intervals hold on real data, and which takes the options that no other does

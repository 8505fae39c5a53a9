"""The one table of models. No other code outside `rtjax.models` knows their names."""

# Classes are given as text, so that listing the models does not import JAX.
MODELS = {
    "calibrated": "rtjax.models.calibrated.model:Calibrated",
    "robust": "rtjax.models.papers.piecewise:Robust",
    "hierarchical": "rtjax.models.papers.hierarchical:Hierarchical",
    "penalized": "rtjax.models.papers.piecewise:Penalized",
    "debiased": "rtjax.models.papers.debiased:Debiased",
    "epiestim": "rtjax.models.closed_forms:EpiEstim",
    "mle": "rtjax.models.closed_forms:MaximumLikelihood",
}


class Unnamed(str):
    """A word, such as a model's name, that the user did not give."""


DEFAULT_MODEL = Unnamed("calibrated")
PAPERS_MODEL = "robust"  # for a run that names none, and gives an option of the papers' models

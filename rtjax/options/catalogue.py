"""The one table of models. No other code outside `rtjax.models` knows their names."""

from typing import NamedTuple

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


class Record(NamedTuple):
    """How a model's latest R fared on the tuning half of the board `realtime`."""

    error: float  # the further sd of log R with which its 95% interval would have held
    surest: float = 1.0  # how often its direction was right where it was surest, if that was under 90%


# By the reporting. The default model's intervals hold as they are.
RECORDS = {
    "robust": {"auto": Record(0.11), "as-is": Record(0.14)},
    "hierarchical": {"auto": Record(0.11), "as-is": Record(0.16)},
    "penalized": {"auto": Record(0.15), "as-is": Record(0.46, 0.83)},
    "debiased": {"auto": Record(0.14), "as-is": Record(0.18)},
    "epiestim": {"auto": Record(0.12), "as-is": Record(0.12)},
    "mle": {"auto": Record(0.23), "as-is": Record(0.75, 0.77)},
}


class Unnamed(str):
    """A word, such as a model's name, that the user did not give."""


DEFAULT_MODEL = Unnamed("calibrated")
PAPERS_MODEL = "robust"  # for a run that names none, and gives an option of the papers' models

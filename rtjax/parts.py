"""The parts of the default model: to change one within `rtjax.estimate`, or to build a model of your own.

docs/parts.md is the guide.
"""

from rtjax.data.signals import Signal
from rtjax.models.calibrated.building import delayed, infections, random_walk, serial_interval
from rtjax.models.calibrated.infections.step import Epidemic
from rtjax.models.calibrated.priors import Prior
from rtjax.models.calibrated.signals.count import Count
from rtjax.models.calibrated.signals.law import Law, Weighed
from rtjax.models.calibrated.signals.level import Level
from rtjax.models.calibrated.signals.part import Part
from rtjax.models.calibrated.signals.scaling import Scaled
from rtjax.models.calibrated.terms import Covariate, Intervention, Term

__all__ = [
    "Count",
    "Covariate",
    "Epidemic",
    "Intervention",
    "Law",
    "Level",
    "Part",
    "Prior",
    "Scaled",
    "Signal",
    "Term",
    "Weighed",
    "delayed",
    "infections",
    "random_walk",
    "serial_interval",
]

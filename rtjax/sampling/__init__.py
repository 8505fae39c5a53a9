"""`sample` for any density, and kernels for one of the form exp(-f(x) - g(Cx)); docs/samplers.md is the guide."""

from rtjax.numerics.diagnostics import autocorrelation, diagnose
from rtjax.numerics.prox import prox_kl, soft_threshold
from rtjax.sampling.chains import Chain, run_chain
from rtjax.sampling.converging import ConvergenceWarning, Samples, sample
from rtjax.sampling.kernels import Kernel, kernel
from rtjax.sampling.target import Penalty, Target, l1

__all__ = [
    "Chain",
    "ConvergenceWarning",
    "Kernel",
    "Penalty",
    "Samples",
    "Target",
    "autocorrelation",
    "diagnose",
    "kernel",
    "l1",
    "prox_kl",
    "run_chain",
    "sample",
    "soft_threshold",
]

"""Samplers for any density exp(-f(x) - g(Cx)) on a constrained set; docs/samplers.md is the guide."""

from rtjax.numerics.diagnostics import autocorrelation, diagnose
from rtjax.numerics.prox import prox_kl, soft_threshold
from rtjax.sampling.chains import Chain, run_chain
from rtjax.sampling.kernels import Kernel, kernel
from rtjax.sampling.target import Penalty, Target, l1

__all__ = [
    "Chain",
    "Kernel",
    "Penalty",
    "Target",
    "autocorrelation",
    "diagnose",
    "kernel",
    "l1",
    "prox_kl",
    "run_chain",
    "soft_threshold",
]

"""The reproduction number R(t), with credible intervals, from messy case counts."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rtjax._version import __version__
from rtjax.engine import fingerprint as _fingerprint  # noqa: F401  # which must be taken now
from rtjax.errors import InputError

if TYPE_CHECKING:
    from rtjax.data.reading import read_counts
    from rtjax.data.reading.counts import Counts
    from rtjax.data.signals import Signal
    from rtjax.results.result import Result, load
    from rtjax.target import posterior_target
    from rtjax.workflows.backtest import backtest
    from rtjax.workflows.comparing import compare
    from rtjax.workflows.estimation import estimate
    from rtjax.workflows.hub.submission import hub_submission
    from rtjax.workflows.pairs import fit_interval
    from rtjax.workflows.simulation import simulate

# Loaded on first use, so that `rtjax --help` and `rtjax inspect` never pay for JAX.
_HOMES = {
    "Counts": "data.reading.counts",
    "read_counts": "data.reading",
    "Signal": "data.signals",
    "simulate": "workflows.simulation",
    "estimate": "workflows.estimation",
    "Result": "results.result",
    "load": "results.result",
    "posterior_target": "target",
    "fit_interval": "workflows.pairs",
    "backtest": "workflows.backtest",
    "compare": "workflows.comparing",
    "hub_submission": "workflows.hub.submission",
}
__all__ = [
    "Counts",
    "InputError",
    "Result",
    "Signal",
    "__version__",
    "backtest",
    "compare",
    "estimate",
    "fit_interval",
    "hub_submission",
    "load",
    "posterior_target",
    "read_counts",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name in ("parts", "plots", "sampling"):
        return import_module(f"rtjax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'rtjax' has no attribute {name!r}")
    return getattr(import_module(f"rtjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "parts", "plots", "sampling"]

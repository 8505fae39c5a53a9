"""The reproduction number R(t), with credible intervals, from messy case counts."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rtjax import _source  # noqa: F401  # first, since it watches the imports that follow
from rtjax._version import __version__
from rtjax.errors import InputError

if TYPE_CHECKING:
    from rtjax.backtesting import backtest
    from rtjax.estimation import estimate
    from rtjax.hub.submission import hub_submission
    from rtjax.reading import read_counts
    from rtjax.reading.counts import Counts
    from rtjax.result import Result, load
    from rtjax.signals import Signal
    from rtjax.simulation import simulate
    from rtjax.target import posterior_target

# Loaded on first use, so that `rtjax --help` and `rtjax inspect` never pay for JAX.
_HOMES = {
    "Counts": "reading.counts",
    "read_counts": "reading",
    "Signal": "signals",
    "simulate": "simulation",
    "estimate": "estimation",
    "Result": "result",
    "load": "result",
    "posterior_target": "target",
    "backtest": "backtesting",
    "hub_submission": "hub.submission",
}
__all__ = [
    "Counts",
    "InputError",
    "Result",
    "Signal",
    "__version__",
    "backtest",
    "estimate",
    "hub_submission",
    "load",
    "posterior_target",
    "read_counts",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name in ("sampling", "plots"):
        return import_module(f"rtjax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'rtjax' has no attribute {name!r}")
    return getattr(import_module(f"rtjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "plots", "sampling"]

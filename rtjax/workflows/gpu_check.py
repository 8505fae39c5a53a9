"""The check of a GPU: the same runs on the card and on the CPU, compared and timed."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax
import numpy as np

from rtjax.errors import InputError
from rtjax.numerics.accelerator import STAND_IN, is_accelerator
from rtjax.numerics.diagnostics import diagnose
from rtjax.options.catalogue import DEFAULT_MODEL, PAPERS_MODEL
from rtjax.results.result import Result
from rtjax.workflows.estimation import estimate
from rtjax.workflows.simulation import simulate

RUNS: dict[str, dict[str, Any]] = {
    PAPERS_MODEL: {"model": PAPERS_MODEL},
    DEFAULT_MODEL: {"model": DEFAULT_MODEL},
    f"{DEFAULT_MODEL}, with a delay": {"model": DEFAULT_MODEL, "delay_mean": 8, "delay_sd": 4},
}
LARGEST_GAP = 6.0  # Monte Carlo errors; among some 20,000 comparisons, chance alone seldom passes 5


class Comparison(NamedTuple):
    """Of one run on both."""

    name: str
    cpu_seconds: float
    card_seconds: float
    gap: float  # the largest between the two means of R, in Monte Carlo errors
    unconverged: int  # regions that converged on the CPU alone
    regions: int

    @property
    def agrees(self) -> bool:
        """Chance alone leaves a region unconverged now and then."""
        return self.gap < LARGEST_GAP and self.unconverged <= self.regions // 50


def card() -> Any:
    """The first GPU, or the CPU if that is set to stand in for one."""
    device = jax.local_devices()[0]
    if not is_accelerator(device):
        raise InputError('JAX sees no GPU. Install with pip install ".[cuda]", and check that nvidia-smi lists a card.')
    return device


@contextmanager
def _on_cpu() -> Iterator[None]:
    stand_in = os.environ.pop(STAND_IN, None)
    try:
        with jax.default_device(jax.local_devices(backend="cpu")[0]):
            yield
    finally:
        os.environ |= {} if stand_in is None else {STAND_IN: stand_in}


def _timed(counts: Any, options: dict[str, Any]) -> tuple[Result, float]:
    """A first run of one region takes the compilation."""
    options = options | {"disease": "covid-19"}  # as simulated
    estimate(counts, regions=counts["region"].iloc[0], **options)
    start = time.perf_counter()
    return estimate(counts, **options), time.perf_counter() - start


def largest_gap(first: np.ndarray, second: np.ndarray) -> float:
    """Between the means of two (chain, draw, date) arrays, in their Monte Carlo errors."""
    variance = sum(x.var((0, 1), dtype=float) / np.maximum(diagnose(x).ess_bulk, 1) for x in (first, second))
    return float(np.max(np.abs(first.mean((0, 1), dtype=float) - second.mean((0, 1), dtype=float)) / np.sqrt(variance)))


def compare(name: str, regions: int) -> Comparison:
    """One of the `RUNS`, on so many simulated regions."""
    counts = simulate("sinusoid", regions=regions, dispersion=50, weekday=True)[["region", "date", "count"]]
    with jax.default_device(card()):
        on_card, card_seconds = _timed(counts, RUNS[name])
    with _on_cpu():
        on_cpu, cpu_seconds = _timed(counts, RUNS[name] | {"seed": 1})
    cpu_ok, card_ok = (set(x.regions["region"][x.regions["status"] == "ok"]) for x in (on_cpu, on_card))
    gaps = [largest_gap(on_cpu.draws[x]["r"], on_card.draws[x]["r"]) for x in cpu_ok & card_ok]
    return Comparison(name, cpu_seconds, card_seconds, max(gaps, default=np.inf), len(cpu_ok - card_ok), regions)

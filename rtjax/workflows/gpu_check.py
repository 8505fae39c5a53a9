"""The check of a GPU: the same runs on the card and on the CPU, compared and timed."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from rtjax.data.signals import Signal
from rtjax.errors import InputError
from rtjax.numerics.accelerator import STAND_IN, is_accelerator
from rtjax.numerics.diagnostics import diagnose
from rtjax.options.catalogue import DEFAULT_MODEL, PAPERS_MODEL
from rtjax.results.result import Result
from rtjax.workflows.estimation import estimate
from rtjax.workflows.simulation import simulate

DELAY = {"delay_mean": 8, "delay_sd": 4}
FEW = 6  # regions
FUTURES_APART = 5  # so that they are about independent; several share a draw


class Trial(NamedTuple):
    """One path through the programs. Only those that are ``timed`` take more than a few regions."""

    options: dict[str, Any]
    timed: bool = False
    weekly: bool = False
    signals: bool = False


RUNS = {
    PAPERS_MODEL: Trial({"model": PAPERS_MODEL}, timed=True),
    DEFAULT_MODEL: Trial({}, timed=True),
    "delay": Trial(DELAY, timed=True),
    "pgdual": Trial({"sampler": "pgdual", "days": 16, "steps": 400_000}),
    "chosen-weight": Trial({"lambda_r": "auto"}),
    "signals": Trial(DELAY, signals=True),
    "forecast": Trial({"forecast": 28, "population": 1e6}, weekly=True),
    "one-chain": Trial({"chains": 1}),
    "many-chains": Trial({"chains": 37, "min_ess": 1500}),
}
LARGEST_GAP = 6.0  # Monte Carlo errors; among some 20,000 comparisons, chance alone seldom passes 5


class Agreement(NamedTuple):
    """Of one run on both."""

    name: str
    cpu_seconds: float
    card_seconds: float
    gap: float  # the largest between the two means of R or of a forecast's logarithm, in Monte Carlo errors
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


def _timed(counts: pd.DataFrame, options: dict[str, Any], first: int) -> tuple[Result, float]:
    """A run of the ``first`` so many regions takes the compilation."""
    options = options | {"disease": "covid-19"}  # as simulated
    if first:
        estimate(counts, regions=list(counts.columns[:first]), **options)
    start = time.perf_counter()
    return estimate(counts, **options), time.perf_counter() - start


def largest_gap(first: np.ndarray, second: np.ndarray) -> float:
    """Between the means of two (chain, draw, date) arrays, in their Monte Carlo errors."""
    variance = sum(x.var((0, 1), dtype=float) / np.maximum(diagnose(x).ess_bulk, 1) for x in (first, second))
    return float(np.max(np.abs(first.mean((0, 1), dtype=float) - second.mean((0, 1), dtype=float)) / np.sqrt(variance)))


def _simulated(run: Trial, regions: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The counts, and the options with any further signals."""
    table = simulate("sinusoid", regions=regions, dispersion=50, weekday=True, days=105)
    counts, rng = table.pivot(index="date", columns="region", values="count"), np.random.default_rng(0)
    if run.weekly:
        return counts.resample("W").sum(), run.options
    plants = pd.concat({k: (counts * rng.lognormal(k, 0.3, counts.shape))[k::3] for k in range(3)}, names=["plant"])
    samples = plants.stack().rename("copies").reset_index()
    further = {
        **{f"one in {k}": Signal(counts.transform(rng.binomial, p=1 / k)) for k in range(2, 10)},
        "wastewater": Signal(samples, "concentration", site_column="plant"),
    }
    return counts, run.options | ({"signals": further} if run.signals else {})


def _compared(result: Result, region: str) -> Iterator[np.ndarray]:
    yield result.draws[region]["r"]
    if region in result.futures:
        yield np.log1p(result.futures[region][None, ::FUTURES_APART])


def compare(name: str, regions: int) -> Agreement:
    """One of the `RUNS`, on at most so many simulated regions."""
    is_timed = RUNS[name].timed
    regions = regions if is_timed else min(regions, FEW)
    counts, options = _simulated(RUNS[name], regions)
    with jax.default_device(card()):
        on_card, card_seconds = _timed(counts, options, is_timed * regions)  # its programs depend on the number
    with _on_cpu():
        on_cpu, cpu_seconds = _timed(counts, options | {"seed": 1}, is_timed)
    cpu_ok, card_ok = (set(x.regions["region"][x.regions["status"] == "ok"]) for x in (on_cpu, on_card))
    if "steps" in options:  # which are too few to converge, but enough to compare
        cpu_ok = card_ok = set(on_cpu.draws)
    gaps = [max(map(largest_gap, _compared(on_cpu, x), _compared(on_card, x))) for x in cpu_ok & card_ok]
    return Agreement(name, cpu_seconds, card_seconds, max(gaps, default=np.inf), len(cpu_ok - card_ok), regions)

"""Direct access to the engine's parts, for timings that leave out reading and writing."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

import rtjax
from rtjax.batch.design import design
from rtjax.batch.driver import cores
from rtjax.batch.solving import CENTRE, compiled_days, solve_each
from rtjax.data.series import choose_window, prepare
from rtjax.models import serial_interval
from rtjax.models.renewal import Problem
from rtjax.posterior.sampler import DRAWS_PER_ROUND, Sampler, Start
from rtjax.settings import Settings


def problems(counts: rtjax.Counts, **options: Any) -> list[Problem]:
    """The papers' problem for each region that has one."""
    settings = Settings.checked({"reporting": "as-is", **options})
    regions = prepare(counts, choose_window(counts, settings), serial_interval.covid(), settings)
    return [design(series, settings, settings.model).problem for series in regions if series.obstacle() is None]


def start_of(problem: Problem, at_map: bool) -> Start:
    (point,) = solve_each([problem], compiled_days(len(problem.counts)), barrier=None if at_map else CENTRE)
    return Start(problem, point.r, point.intensity)


class Run(NamedTuple):
    """Arrays are (chain, draw, day), burn-in included."""

    r: np.ndarray
    outliers: np.ndarray
    burn_in: int  # draws
    thin: int
    seconds: float  # of processor time, after burn-in


def run_chains(sampler: Sampler, start: Start, chains: int) -> Run:
    device, plan = jax.devices("cpu")[0], sampler.schedule
    lanes = sampler.lanes(device)
    batches = [(sampler.begin(start, lanes, np.random.default_rng(seed)), []) for seed in range(-(-chains // lanes))]

    def advance(batch: Any, rounds: int, warm_up: bool) -> Any:
        carry, history = batch
        for _ in range(rounds):
            carry, draws, seen = sampler.advance(carry, device)
            carry = sampler.retune(carry, seen) if warm_up else carry
            history.append(draws)
        return carry, history

    with ThreadPoolExecutor(cores()) as pool:
        batches = list(pool.map(lambda batch: advance(batch, plan.warm_up, True), batches))  # compiles too
        began = time.process_time()
        batches = list(pool.map(lambda batch: advance(batch, plan.rounds - plan.warm_up, False), batches))
        seconds = time.process_time() - began
    r, denoised = (
        np.concatenate(
            [np.moveaxis(np.concatenate([draws[name] for draws in history]), -1, 0) for _, history in batches]
        )
        for name in ("r", "denoised")
    )
    return Run(r[:chains], start.problem.counts - denoised[:chains], plan.warm_up * DRAWS_PER_ROUND, plan.thin, seconds)

"""Direct access to the engine's parts, for timings that leave out reading and writing."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from loky import cpu_count

import rtjax
from rtjax.data.preparing.series import Series
from rtjax.data.preparing.window import choose_regions, choose_window
from rtjax.engine.sampler import DRAWS_PER_ROUND, Sampler
from rtjax.epidemiology import serial_interval
from rtjax.models import model_for
from rtjax.models.papers.objective import Problem
from rtjax.models.papers.samplers.rounds import StartingPoint
from rtjax.models.papers.solvers.packing import CENTRE, solve_each
from rtjax.numerics.arrays import compiled_days
from rtjax.options.settings import Settings


def prepared(counts: rtjax.Counts, **options: Any) -> tuple[Any, list[Series]]:
    """The model, and each region that it can estimate, with the counts taken as the papers take them."""
    settings = Settings.checked({"reporting": "as-is", **options})
    model = model_for(settings)
    interval = model.serial_interval(serial_interval.covid(), counts.period)
    window = choose_window(counts, settings.end, settings.days)
    regions = model.prepare_all(counts, choose_regions(counts, settings.regions), window, interval, None)
    return model, [series for series in regions if series.obstacle() is None]


def problems(counts: rtjax.Counts, **options: Any) -> list[Problem]:
    """The papers' problem for each region that has one."""
    model, regions = prepared(counts, **options)
    return [model.fixed_problem(series).problem for series in regions]


def start_of(problem: Problem, at_map: bool) -> StartingPoint:
    (point,) = solve_each([problem], compiled_days(len(problem.counts)), barrier=None if at_map else CENTRE)
    return StartingPoint(problem, point.r, point.intensity)


class Run(NamedTuple):
    """Arrays are (chain, draw, day), burn-in included."""

    r: np.ndarray
    outliers: np.ndarray
    burn_in: int  # draws
    thin: int
    seconds: float  # of processor time, after burn-in


def run_chains(sampler: Sampler, start: StartingPoint, chains: int) -> Run:
    device, plan = jax.devices("cpu")[0], sampler.schedule
    lanes = sampler.lanes(device)
    batches = [(sampler.begin(start, lanes, np.random.default_rng(seed)), []) for seed in range(-(-chains // lanes))]

    def advance(batch: Any, rounds: int, warm_up: bool) -> Any:
        carry, history = batch
        for number in range(1, rounds + 1):
            carry, draws, seen = sampler.advance(carry, device)
            carry = sampler.retune(carry, seen, number == rounds) if warm_up else carry
            history.append(draws)
        return carry, history

    with ThreadPoolExecutor(cpu_count()) as pool:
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

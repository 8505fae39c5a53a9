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
from rtjax.posterior.sampler import Sampler, Start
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
    seconds: float  # on one core or device, after burn-in


def run_chains(sampler: Sampler, start: Start, chains: int) -> Run:
    device, plan = jax.local_devices()[0], sampler.schedule
    lanes = sampler.lanes(device)

    def one_batch(seed: int) -> tuple[np.ndarray, np.ndarray, float]:
        carry, rounds, seconds = sampler.begin(start, lanes, np.random.default_rng(seed)), [], 0.0
        for number in range(plan.rounds):
            began = time.perf_counter()
            carry, draws, seen = sampler.advance(carry, device)
            if number < plan.warm_up:  # compilation falls in here too
                carry = sampler.retune(carry, seen)
            else:
                seconds += time.perf_counter() - began
            rounds.append(draws)
        r, denoised = (np.moveaxis(np.concatenate([d[name] for d in rounds]), -1, 0) for name in ("r", "denoised"))
        return r, start.problem.counts - denoised, seconds

    with ThreadPoolExecutor(cores() if device.platform == "cpu" else 1) as pool:
        r, outliers, seconds = zip(*pool.map(one_batch, range(-(-chains // lanes))), strict=True)
    draws = r[0].shape[1]
    return Run(
        np.concatenate(r)[:chains],
        np.concatenate(outliers)[:chains],
        draws * plan.warm_up // plan.rounds,
        plan.thin,
        sum(seconds),
    )

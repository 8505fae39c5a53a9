"""Where the time of one Gibbs sweep goes, and how it grows with the days and the regions."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import rtjax
from benchmarks.common import timed
from benchmarks.engine import problems, start_of
from rtjax.engine.compiling.program import Program
from rtjax.engine.driver import Driver, Job
from rtjax.engine.sampler import DRAWS_PER_ROUND, Schedule
from rtjax.models.papers.samplers import gibbs
from rtjax.models.papers.samplers.gibbs_sampler import THIN, GibbsSampler, gibbs_round
from rtjax.numerics import banded
from rtjax.numerics.hints import plain_loops
from rtjax.numerics.random import Stream
from rtjax.numerics.special import log

SWEEPS = THIN * DRAWS_PER_ROUND


def _variates(x: Any, stream: Stream) -> Any:
    """As many as a sweep draws."""
    draws = [stream.normal] * 5 + [stream.uniform] * 3 + [stream.exponential] * 2
    return x / 2 + sum(draw(len(x)) for draw in draws)


PARTS: dict[str, Callable[[Any, Stream], Any]] = {
    "its random numbers alone": _variates,
    "the banded factorisation and solve": lambda x, _: banded.solve(x * x + 1, x * x, x) + 1,
    "the two Poisson logarithms": lambda x, _: log(2 + log(2 + x)),
    "the sums over blocks": lambda x, _: gibbs.block_totals(x / len(x), (x > 0).astype(jnp.float32)),
}


def _best(function: Callable[[], Any]) -> float:
    return min(timed(function)[1] for _ in range(12))


def costs(counts: rtjax.Counts, quick: bool) -> Iterator[tuple[str, float, str, float]]:
    device, plan = jax.local_devices()[0], Schedule(THIN, 2, 8, fixed=True)
    sweeps, memory = {}, {}
    for days in (70,) if quick else (70, 700):
        start = start_of(problems(counts, regions=["Ireland"], end="2022-04-30", days=days)[0], at_map=False)
        sampler = GibbsSampler(plan, days)
        lanes = sampler.lanes(device)
        carry = sampler.begin(start, lanes, np.random.default_rng(0))
        sweeps[days] = 1e6 * _best(partial(sampler.advance, carry, device)) / SWEEPS / lanes
        with jax.enable_x64(True):
            sizes = gibbs_round.jitted(plain_loops).lower(*carry, THIN).compile().memory_analysis()
        memory[days] = (
            (sizes.temp_size_in_bytes + sizes.argument_size_in_bytes + sizes.output_size_in_bytes) / lanes / 1e3
        )
        yield f"A sweep of {days} days (ratio to 70)", sweeps[days], "µs", sweeps[days] / sweeps[70]
        yield "Its memory a chain", memory[days], "kB", memory[days] / memory[70]
        if days == 70:
            short, width = start, lanes

    for name, part in PARTS.items():

        def repeat(x: Any, key: Any, part: Any = part) -> Any:
            def step(_: Any, carry: Any) -> Any:
                return part(carry[0], stream := Stream(carry[1])), stream.key

            return lax.fori_loop(0, 10 * SWEEPS, step, (x, key))

        cost = (
            1e5
            * _best(partial(Program(repeat), np.ones((70, width)), np.arange(width, dtype=np.uint64)))
            / SWEEPS
            / width
        )
        yield f"Of a 70-day sweep, {name}", cost, "µs", cost / sweeps[70]

    def drive(regions: int) -> float:
        jobs = {k: Job(short, {"r": np.arange(70) == 0}, (k,), "") for k in range(regions)}
        return timed(list, Driver(GibbsSampler(plan, 70), 4, 400).run(jobs, lambda *_: None))[1] / (
            plan.rounds * SWEEPS
        )

    few = 2 if quick else 160
    base, tenfold = drive(few), drive(10 * few)
    yield f"A sweep of {10 * few:,} regions through the driver (ratio to {few})", 1e3 * tenfold, "ms", tenfold / base

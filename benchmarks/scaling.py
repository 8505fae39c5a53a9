"""How the cost of `calibrated` grows with the rows: a gradient's time and memory, and the work of --pool."""

import time
import tracemalloc
from typing import Any

import jax
import numpy as np
import pandas as pd

import rtjax
from benchmarks.common import parser, write_table
from benchmarks.engine import prepared
from rtjax.data.signals import described, with_further
from rtjax.engine.compiling.program import Program
from rtjax.models.calibrated import pooling
from rtjax.models.calibrated.design import design
from rtjax.sampling.preconditioned.sampler import PreconditionedSampler, schedule, value_and_gradient

LANES, REGIONS, REPEATS = 8, 4, 30
ROWS = (64, 640)
KINDS: dict[str, tuple[int, dict[str, Any]]] = {  # the days a row, and the options
    "daily": (1, {}),
    "with a delay": (1, {"delay_mean": 8, "delay_sd": 4}),
    "weekly": (7, {}),
    "with 8 further signals": (1, {"signals": 8}),
    "pooled": (1, {"pool": True}),
}


def _least_seconds(work: Any, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def cost(rows: int, period: int, options: dict[str, Any]) -> dict[str, float]:
    """Of a window of so many rows."""
    counts = np.random.default_rng(0).poisson(300 + 100 * np.sin(np.arange(rows) / 9)[:, None], (rows, REGIONS))
    table = pd.DataFrame(counts, pd.date_range("2000-01-01", periods=rows, freq=f"{period}D"), list("ABCD"))
    counts = with_further(rtjax.read_counts(table), {f"{k}": table for k in range(options.get("signals", 0))})
    options = options | described(counts)
    _, regions = prepared(counts, model="calibrated", reporting="auto", days="all", **options)
    sampler = PreconditionedSampler(schedule(None, 1), regions[0].fitted_timesteps)
    carry = sampler.begin(design(regions[0])[0], LANES, np.random.default_rng(0))
    setup, chain = carry.setup.unpacked(), carry.chain.unpacked()
    program, inputs = (
        Program(value_and_gradient, in_lanes=True),
        (setup.target, chain.state.held.position.unpacked(), chain.state.held.switches),
    )
    program(*inputs)
    found = {
        "rows fitted": regions[0].fitted_timesteps,
        "a gradient's time": _least_seconds(lambda: program(*inputs), REPEATS),
        "its memory": next(iter(program.compiled.values())).places.size,
    }
    if options.get("pool"):
        found["pooling's time"] = _least_seconds(lambda: pooling.pool(regions, None), 3)
        tracemalloc.start()
        pooling.pool(regions, None)
        found["pooling's memory"] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return found


def compiling(signals: int) -> dict[str, float]:
    """The processor seconds of a first round with so many further signals, and of a later one."""
    table = rtjax.simulate().set_index("date")["count"]
    counts = with_further(rtjax.read_counts(table), {f"{k}": table for k in range(signals)})
    _, (series,) = prepared(counts, model="calibrated", reporting="auto", signals=tuple(counts.signals))
    sampler, device = PreconditionedSampler(schedule(None, 1), series.fitted_timesteps, kept=False), jax.devices()[0]
    carry = sampler.begin(design(series)[0], sampler.lanes(device), np.random.default_rng(0))
    first, later = (_least_seconds(lambda: sampler.advance(carry, device), repeats) for repeats in (1, 3))
    return {"further signals": signals, "compiling": first - later, "a round": later}


def main() -> None:
    options, rows = parser(__doc__, "scaling").parse_args(), []
    for kind, (period, choices) in list(KINDS.items())[-2 if options.quick else 0 :]:
        short, long = (cost(length, period, choices) for length in ROWS)
        # Short windows are padded, so the ratios are scaled to exactly ten times the rows fitted.
        tenfold = 10 * short["rows fitted"] / long["rows fitted"]
        rows.append({"kind": kind} | {name: tenfold * long[name] / short[name] for name in list(short)[1:]})
    write_table(pd.DataFrame(rows), options.out, "scaling")
    if not options.quick:
        write_table(pd.DataFrame(map(compiling, (1, 2, 6, 20, 32))), options.out, "compiling")


if __name__ == "__main__":
    main()

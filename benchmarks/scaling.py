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
from rtjax.engine.compiling.program import Program
from rtjax.models.calibrated import pooling
from rtjax.models.calibrated.design import design
from rtjax.numerics.hints import single_kernel
from rtjax.sampling.preconditioned.sampler import PreconditionedSampler, schedule, value_and_gradient

LANES, REGIONS, REPEATS = 8, 4, 30
ROWS = (64, 640)
KINDS: dict[str, tuple[int, dict[str, Any]]] = {  # the days a row, and the options
    "daily": (1, {}),
    "with a delay": (1, {"delay_mean": 8, "delay_sd": 4}),
    "weekly": (7, {}),
    "pooled": (1, {"pool": True}),
}


@single_kernel
def gradient(target: Any, position: Any, switches: Any) -> Any:
    return value_and_gradient(target, position, switches)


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
    _, regions = prepared(rtjax.read_counts(table), model="calibrated", reporting="auto", days="all", **options)
    sampler = PreconditionedSampler(schedule(None, 1), regions[0].fitted_timesteps)
    carry = sampler.begin(design(regions[0])[0], LANES, np.random.default_rng(0))
    setup, chain = carry.setup.unpacked(), carry.chain.unpacked()
    program, inputs = (
        Program(gradient, rolled=True),
        (setup.target, chain.state.held.position.unpacked(), chain.state.held.switches),
    )
    inputs = jax.device_put(inputs)
    program(*inputs)
    memory = next(iter(program.compiled.values())).memory_analysis()
    found = {
        "rows fitted": regions[0].fitted_timesteps,
        "a gradient's time": _least_seconds(lambda: program(*inputs), REPEATS),
        "its memory": memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes,
    }
    if options.get("pool"):
        found["pooling's time"] = _least_seconds(lambda: pooling.pool(regions, None), 3)
        tracemalloc.start()
        pooling.pool(regions, None)
        found["pooling's memory"] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return found


def main() -> None:
    options, rows = parser(__doc__, "scaling").parse_args(), []
    for kind, (period, choices) in list(KINDS.items())[-1 if options.quick else 0 :]:
        short, long = (cost(length, period, choices) for length in ROWS)
        # Short windows are padded, so the ratios are scaled to exactly ten times the rows fitted.
        tenfold = 10 * short["rows fitted"] / long["rows fitted"]
        rows.append({"kind": kind} | {name: tenfold * long[name] / short[name] for name in list(short)[1:]})
    write_table(pd.DataFrame(rows), options.out, "scaling")


if __name__ == "__main__":
    main()

"""Speed and memory, as ratios to yardsticks measured in the same run. It uses whatever device JAX finds."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

import rtjax
from benchmarks import sweep
from benchmarks.baselines import clarabel_cvxpy, pgdual_numba
from benchmarks.common import REFERENCE_WINDOWS, parser, timed, world, write_table
from benchmarks.engine import problems, start_of
from benchmarks.published import BORDERS, continental
from rtjax.numerics.shapes import compiled_days
from rtjax.reading.graph import read_graph
from rtjax.renewal.coupling import Coupling
from rtjax.renewal.solvers.packing import solve_each, solve_jointly
from rtjax.report.page import render_report

Row = tuple[str, float, str, float]  # what, how much, its unit, its ratio to a yardstick
LONG_HOSPITALS = "covid-hospit-incid-2023-03-31-18h01.csv"
# A child's peak memory starts at its parent's, so a small go-between starts and measures it.
_MEASURE = """import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6))
sys.exit(os.waitstatus_to_exitcode(status))"""


def process(scratch: Path, *arguments: object) -> tuple[float, float]:
    """The seconds and peak gigabytes of one `rtjax estimate`, which must converge everywhere."""
    command = [sys.executable, "-m", "rtjax", "estimate", *map(str, arguments), "--out", str(scratch / "out")]
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    done = subprocess.run([sys.executable, "-c", _MEASURE, *command], capture_output=True, text=True,
                          env=environment | {"RTJAX_CACHE_DIR": str(scratch / "cache")})  # fmt: skip
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} ended with status {done.returncode}:\n{done.stderr}")
    seconds, gigabytes = map(float, done.stdout.split())
    return seconds, gigabytes


def warm(function: Callable[[], Any], repeats: int = 3) -> float:
    function()
    return median(timed(function)[1] for _ in range(repeats))


def scalar_loop(counts: rtjax.Counts, steps: int) -> float:
    (problem,) = problems(counts, regions=["France"], end=REFERENCE_WINDOWS["France"])
    _, r, intensity, _ = start_of(problem, at_map=True)
    arguments = problem.counts, problem.infectiousness, r, np.maximum(intensity, 0.5) - r * problem.infectiousness
    pgdual_numba.sample(*arguments, 1000)
    return timed(pgdual_numba.sample, *arguments, steps)[1]


def whole_processes(source: Path, scratch: Path, chain: float, quick: bool) -> Iterator[Row]:
    def cached(*options: str) -> float:
        return median(process(scratch, source, "--end", "2021-05-01", *options)[0] for _ in range(1 if quick else 3))

    first, memory = process(scratch, source, "--end", "2021-05-01")
    yield "All countries, first run ever", first, "s", first / chain
    yield "Its peak memory", memory, "GB", np.nan
    yield "All countries, compilation cached", (robust := cached()), "s", robust / chain
    yield "One country, cached", (one := cached("--region", "France")), "s", one / chain
    if not quick:
        calibrated = ("--model", "calibrated")
        first, _ = process(scratch, source, "--end", "2021-05-01", "--region", "France", *calibrated)
        yield "One country, calibrated, first run ever", first, "s", first / chain
        yield "One country, calibrated, cached", (one := cached("--region", "France", *calibrated)), "s", one / chain
        yield "All countries, calibrated, cached", (every := cached(*calibrated)), "s", every / chain
        two = ("--end", "2022-04-30", "--region", "France", "--region", "Germany", *calibrated)
        short, first, long = (process(scratch, source, *two, "--days", days)[0] for days in (70, 700, 700))
        yield "Two countries over 700 days, calibrated, compilation included", first, "s", first / chain
        yield "The same, cached (ratio to 70 days)", long, "s", long / short


def report_cost(result: rtjax.Result, geojson: Path | None) -> Iterator[Row]:
    page, seconds = timed(render_report, result, geojson)
    yield "The report" + (" with its map" if geojson else ""), seconds, "s", np.nan
    yield "Its size", len(page.encode()) / 1e6, "MB", np.nan


def pgdual(counts: rtjax.Counts, steps: int, chain: float) -> Iterator[Row]:
    def run(chains: int, length: int) -> tuple[float, float]:
        options = {"regions": ["France"], "end": REFERENCE_WINDOWS["France"], "reporting": "as-is", "sampler": "pgdual"}
        result, seconds = timed(rtjax.estimate, counts, steps=length, chains=chains, **options)
        return seconds, seconds / (chains * result.details["steps"][0])

    run(1, 128)
    seconds, _ = run(1, steps)
    yield "PGdual, one chain of the yardstick's length", seconds, "s", seconds / chain
    _, each = run(32, steps // 10)
    yield "PGdual, 32 chains, a step of one chain", 1e6 * each, "µs", each * steps / chain


def point_estimates(counts: rtjax.Counts) -> Iterator[Row]:
    batch = problems(counts, end="2021-05-01")
    ours = warm(lambda: solve_each(batch, compiled_days(70))) / len(batch)
    busy = [problem for problem in batch if problem.counts.mean() > 10][:40]
    theirs = median(clarabel_cvxpy.minimise(problem.counts, problem.infectiousness)[1] for problem in busy)
    yield "Clarabel's own time for a 70-day point estimate", 1e3 * theirs, "ms", np.nan
    yield "Ours, a series of a batch (Clarabel's over ours)", 1e3 * ours, "ms", theirs / ours


def graph(counts: rtjax.Counts, data: Path | None, scratch: Path, quick: bool) -> Iterator[Row]:
    if data is not None and (data / LONG_HOSPITALS).exists() and not quick:
        counts = rtjax.read_counts(data / LONG_HOSPITALS)
        names, borders = continental(counts), data / BORDERS
    else:
        names, borders = counts.regions[:94], scratch / "grid.csv"
        pd.DataFrame([pair for step in (1, 10) for pair in zip(names, names[step:], strict=False)]).to_csv(
            borders, header=False, index=False
        )
    counts.table[names].to_csv(scratch / "graph.csv")
    edges, times = read_graph(borders, names).edges, []
    for days in (82,) if quick else (82, 1100):
        end = counts.table.index[days]
        parts = problems(counts, regions=names, end=end, days=days, model="penalized")
        spreads = [problem.lambda_r[0] / 0.875 for problem in parts]
        parts = [
            p._replace(counts=p.counts / s, infectiousness=p.infectiousness / s, lambda_r=p.lambda_r / s)
            for p, s in zip(parts, spreads, strict=True)
        ]
        coupling = Coupling(edges, np.full((days, len(edges)), 0.025))
        solve_jointly(parts, coupling, barrier=1e3)  # compiles, and stops after two iterations
        solution, seconds = timed(solve_jointly, parts, coupling)
        if not solution.converged:
            raise RuntimeError("The graph problem did not converge.")
        times.append(seconds)
        yield (
            f"{len(names)} regions on a graph by {days} days, {solution.iterations} iterations (ratio: a day)",
            times[-1],
            "s",
            times[-1] / days / (times[0] / 82),
        )
    if not quick:
        options = (
            "--graph",
            borders,
            "--days",
            1100,
            "--model",
            "penalized",
            "--sampler",
            "none",
            "--reporting",
            "as-is",
        )
        yield "Peak memory of that run", process(scratch, scratch / "graph.csv", *options)[1], "GB", np.nan


def many_regions(counts: rtjax.Counts, scratch: Path) -> Iterator[Row]:
    """Thinned copies of the countries."""
    table, rng = counts.table[:"2021-05-01"].iloc[-200:].fillna(0).clip(lower=0), np.random.default_rng(0)
    measured = []
    for regions in (330, 3300):
        values = rng.binomial(table.to_numpy(int)[:, np.arange(regions) % table.shape[1]], 0.8)
        pd.DataFrame(values, table.index, [f"county {k}" for k in range(regions)]).to_csv(scratch / "many.csv")
        measured.append(process(scratch, scratch / "many.csv"))
    draws = sum(path.stat().st_size for path in (scratch / "out" / "draws").iterdir()) / 1e9
    yield "3,300 regions, whole process (ratio to 330)", measured[1][0], "s", measured[1][0] / measured[0][0]
    yield "Its peak memory (ratio to 330)", measured[1][1], "GB", measured[1][1] / measured[0][1]
    yield "Of which the draws in the result", draws, "GB", np.nan
    long = pd.DataFrame(rng.poisson(50, (1200, 3300)), pd.date_range("2020-01-01", periods=1200, name="date"))
    long.rename_axis(columns="region").add_prefix("county ").stack().rename("cases").to_csv(scratch / "long.csv")
    yield (
        "Reading 3,300 regions by 1,200 days, a row each",
        timed(rtjax.read_counts, scratch / "long.csv")[1],
        "s",
        np.nan,
    )


def main() -> None:
    arguments = parser(__doc__, "speed")
    arguments.add_argument("--main", action="store_true", help="only the whole processes and PGdual")
    options = arguments.parse_args()
    counts, steps = world(options), 20_000 if options.quick else 10**7
    data = options.jhu and options.jhu.parent
    with tempfile.TemporaryDirectory() as folder:
        scratch, source = Path(folder), options.jhu
        if source is None or options.quick:
            counts = rtjax.read_counts(
                counts.table[list(dict.fromkeys([*REFERENCE_WINDOWS, *counts.regions[: 5 if options.quick else None]]))]
            )
            counts.table.to_csv(source := scratch / "world.csv")
        chain = scalar_loop(counts, steps)
        rows: list[Row] = [(f"The yardstick: {steps:,} PGdual steps as a compiled scalar loop", chain, "s", 1.0)]
        rows += whole_processes(source, scratch, chain, options.quick)
        rows += pgdual(counts, steps, chain)
        if not options.main:
            world_map = data and next(data.glob("ne_110m_admin_0_countries.json"), None)
            rows += report_cost(rtjax.estimate(counts, end="2021-05-01"), world_map)
            rows += point_estimates(counts)
            rows += sweep.costs(counts, options.quick)
            rows += graph(counts, data, scratch, options.quick)
        if not (options.main or options.quick):
            rows += many_regions(counts, scratch)
    write_table(pd.DataFrame(rows, columns=["work", "amount", "unit", "ratio"]), options.out, "speed")


if __name__ == "__main__":
    main()

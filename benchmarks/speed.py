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
from benchmarks.baselines import clarabel_cvxpy
from benchmarks.common import REFERENCE_WINDOWS, parser, timed, world, write_table
from benchmarks.engine import problems
from benchmarks.published import BORDERS, continental
from benchmarks.yardstick import Timing, Yardstick
from rtjax.auxiliary.graph import read_graph
from rtjax.numerics.shapes import compiled_days
from rtjax.renewal.coupling import Coupling
from rtjax.renewal.solvers.packing import solve_each, solve_jointly
from rtjax.report.page import render_report

Row = tuple[str, float, str, float]  # what, how much, its unit, its ratio to a yardstick
LONG_HOSPITALS = "covid-hospit-incid-2023-03-31-18h01.csv"
REPEATS, PGDUAL_REPEATS = 7, 3
LONG_ENDS = ("2022-04-30", "2022-01-15", "2022-08-07")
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


def against(what: str, timing: Timing) -> Row:
    spread = f" (ratios of {timing.lowest:.3f} to {timing.highest:.3f})" if timing.lowest < timing.highest else ""
    return what + spread, timing.seconds, "s", timing.ratio


def whole_processes(source: Path, scratch: Path, yardstick: Yardstick, quick: bool) -> Iterator[Row]:
    memory = []

    def row(what: str, repeats: int, *options: str) -> Row:
        def run() -> float:
            seconds, gigabytes = process(scratch, source, "--end", "2021-05-01", *options)
            memory.append(gigabytes)
            return seconds

        return against(what, yardstick.beside(run, 1 if quick else repeats))

    france, calibrated = ("--region", "France"), ("--model", "calibrated")
    yield row("All countries, first run ever", 1)
    yield "Its peak memory", memory[0], "GB", np.nan
    yield row("All countries, compilation cached", REPEATS)
    yield row("One country, cached", REPEATS, *france)
    if not quick:
        yield row("One country, calibrated, first run ever", 1, *france, *calibrated)
        yield row("One country, calibrated, cached", REPEATS, *france, *calibrated)
        yield row("All countries, calibrated, cached", REPEATS, *calibrated)
        yield from long_windows(source, scratch, yardstick)


def long_windows(source: Path, scratch: Path, yardstick: Yardstick) -> Iterator[Row]:
    """At several dates, since the time to converge depends on the window."""

    def timing(end: str, days: int) -> Timing:
        two = ("--region", "France", "--region", "Germany", "--model", "calibrated")
        return yardstick.beside(lambda: process(scratch, source, *two, "--end", end, "--days", days)[0])

    yield against("Two countries over 700 days, calibrated, compilation included", timing(LONG_ENDS[0], 700))
    for end in LONG_ENDS:
        long, short = (timing(end, days) for days in (700, 70))
        yield against(f"The same to {end}, cached", long)
        yield "Over 70 days (ratio: 700 days to these)", short.seconds, "s", long.seconds / short.seconds


def report_cost(result: rtjax.Result, geojson: Path | None) -> Iterator[Row]:
    page, seconds = timed(render_report, result, geojson)
    yield "The report" + (" with its map" if geojson else ""), seconds, "s", np.nan
    yield "Its size", len(page.encode()) / 1e6, "MB", np.nan


def pgdual(counts: rtjax.Counts, yardstick: Yardstick, quick: bool) -> Iterator[Row]:
    def run(chains: int, length: int) -> float:
        """The seconds that one of these chains takes for as many steps as the yardstick has."""
        options = {"regions": ["France"], "end": REFERENCE_WINDOWS["France"], "reporting": "as-is", "sampler": "pgdual"}
        result, seconds = timed(rtjax.estimate, counts, steps=length, chains=chains, **options)
        return seconds * yardstick.steps / (chains * result.details["steps"][0])

    run(1, 128)
    yield against("PGdual, one chain of the yardstick's length", yardstick.beside(lambda: run(1, yardstick.steps)))
    many = yardstick.beside(lambda: run(32, yardstick.steps // 10), 1 if quick else PGDUAL_REPEATS)
    yield against("PGdual, 32 chains, one chain's share of that length", many)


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
        yardstick = Yardstick(counts, steps)
        whole = yardstick.beside(yardstick.whole)  # a ratio of 1 shows that its pieces can stand for it
        rows = [against(f"The yardstick: {steps:,} PGdual steps as a compiled scalar loop", whole)]
        rows += whole_processes(source, scratch, yardstick, options.quick)
        rows += pgdual(counts, yardstick, options.quick)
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

"""Speed and memory, as ratios to yardsticks measured in the same run. It uses whatever device JAX finds."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

import rtjax
from benchmarks import sweep
from benchmarks.baselines import clarabel_cvxpy
from benchmarks.common import REFERENCE_WINDOWS, counties, estimate, parser, timed, world, write_table
from benchmarks.engine import problems
from benchmarks.processes import Row, against, process, whole_processes
from benchmarks.published import BORDERS, continental
from benchmarks.yardstick import Yardstick
from rtjax.epidemiology.graph import read_graph
from rtjax.models.papers.coupling import Coupling
from rtjax.models.papers.solvers.packing import solve_each, solve_jointly
from rtjax.numerics.arrays import compiled_days
from rtjax.results.report.page import render_report

LONG_HOSPITALS = "covid-hospit-incid-2023-03-31-18h01.csv"
PLANTS = "signals/nz-ww_data_all.csv"
FLUSIGHT = "flusight-target-hospital-admissions.csv", "flusight-target-ed-visits-prop.csv"
PGDUAL_REPEATS = 3


def warm(function: Callable[[], Any], repeats: int = 3) -> float:
    function()
    return median(timed(function)[1] for _ in range(repeats))


def report_cost(result: rtjax.Result, geojson: Path | None) -> Iterator[Row]:
    page, seconds = timed(render_report, result, geojson)
    yield "The report" + (" with its map" if geojson else ""), seconds, "s", np.nan
    yield "Its size", len(page.encode()) / 1e6, "MB", np.nan


def pgdual(counts: rtjax.Counts, yardstick: Yardstick, quick: bool) -> Iterator[Row]:
    def run(chains: int, length: int) -> float:
        """The seconds that one of these chains takes for as many steps as the yardstick has."""
        options = {"regions": ["France"], "end": REFERENCE_WINDOWS["France"], "reporting": "as-is", "sampler": "pgdual"}
        result, seconds = timed(estimate, counts, steps=length, chains=chains, **options)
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
        yield (
            "Peak memory of that run",
            process(scratch, scratch / "graph.csv", "--region-column", "columns", *options).gigabytes,
            "GB",
            np.nan,
        )


def plants(file: Path, scratch: Path, yardstick: Yardstick) -> Iterator[Row]:
    options = (
        "--measure",
        "concentration",
        "--count-column",
        "copies_per_day_per_person",
        "--site-column",
        "SampleLocation",
    )

    def run() -> float:
        return process(scratch, file, *options, "--end", "2022-08-04").seconds

    yield against("One R from New Zealand's plants, first run", yardstick.beside(run))
    yield against("One R from New Zealand's plants", yardstick.beside(run, 3))


def hub_round(data: Path, yardstick: Yardstick) -> Iterator[Row]:
    admissions, visits = (data / name for name in FLUSIGHT)
    options = {"si_mean": 3.2, "si_sd": 1.6, "pool": True, "forecast": 210, "end": "2026-02-21"}

    for what, days in (("the last year", 364), ("the whole history", "all")):
        run = partial(
            rtjax.estimate, admissions, signals={"visits": rtjax.Signal(visits, "share")}, days=days, **options
        )
        run()  # compiles
        yield against(f"A FluSight round, fitted to {what}", yardstick.beside(lambda run=run: timed(run)[1], 3))


def many_regions(counts: rtjax.Counts, scratch: Path) -> Iterator[Row]:
    measured = []
    for regions in (330, 3300):
        counties(counts, regions).to_csv(scratch / "many.csv")
        measured.append(process(scratch, scratch / "many.csv", "--model", "robust"))
    draws = sum(path.stat().st_size for path in (scratch / "out" / "draws").iterdir()) / 1e9
    yield (
        "3,300 regions, whole process (ratio to 330)",
        measured[1].seconds,
        "s",
        measured[1].seconds / measured[0].seconds,
    )
    yield "Its peak memory (ratio to 330)", measured[1].gigabytes, "GB", measured[1].gigabytes / measured[0].gigabytes
    yield "Of which the draws in the result", draws, "GB", np.nan
    long = pd.DataFrame(
        np.random.default_rng(0).poisson(50, (1200, 3300)), pd.date_range("2020-01-01", periods=1200, name="date")
    )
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
    arguments.add_argument("--repeats", type=int, default=3, help="of each whole process that takes under a minute")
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
        rows += whole_processes(source, scratch, yardstick, 1 if options.quick else options.repeats, options.quick)
        rows += pgdual(counts, yardstick, options.quick)
        if not options.main:
            world_map = data and next(data.glob("ne_110m_admin_0_countries.json"), None)
            rows += report_cost(estimate(counts, model="robust", end="2021-05-01"), world_map)
            rows += point_estimates(counts)
            rows += sweep.costs(counts, options.quick)
            rows += graph(counts, data, scratch, options.quick)
        if not (options.main or options.quick):
            rows += many_regions(counts, scratch)
            rows += plants(data / PLANTS, scratch, yardstick) if data and (data / PLANTS).exists() else ()
            rows += hub_round(data, yardstick) if data and (data / FLUSIGHT[0]).exists() else ()
    write_table(pd.DataFrame(rows, columns=["work", "amount", "unit", "ratio"]), options.out, "speed")


if __name__ == "__main__":
    main()

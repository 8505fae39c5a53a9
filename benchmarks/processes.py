"""Whole `rtjax estimate` processes, from start-up to the written report, for `benchmarks.speed`."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks.yardstick import Timing, Yardstick

Row = tuple[str, float, str, float]  # what, how much, its unit, its ratio to a yardstick
WORLD_ENDS = ("2021-05-01", "2020-10-15", "2022-02-15")
LONG_ENDS = ("2022-04-30", "2022-01-15", "2022-08-07")
NOT_CONVERGED = 1  # an exit status
# A child's peak memory starts at its parent's, so a small go-between starts and measures it.
_MEASURE = """import os, subprocess, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)
gigabytes = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
print(time.perf_counter() - start, gigabytes, usage.ru_utime + usage.ru_stime)
sys.exit(os.waitstatus_to_exitcode(status))"""
# XLA runs its programs on threads of its own, and only those outlast Python's. Without Linux's /proc this gives NaN.
_RTJAX = """import atexit, glob, os
def in_programs():
    threads = [open(path).read() for path in glob.glob("/proc/self/task/*/stat")]
    others = [line for line in threads if int(line.split()[0]) != os.getpid()]
    ticks = [int(x) for line in others for x in line.rpartition(")")[2].split()[11:13]]
    print(sum(ticks) / os.sysconf("SC_CLK_TCK") if ticks else "nan")
atexit.register(in_programs)
import rtjax.__main__"""


class Process(NamedTuple):
    """What one took."""

    seconds: float
    gigabytes: float  # at its peak
    host_seconds: float  # of processor time, outside the compiled programs
    converged: bool  # in every region


def process(scratch: Path, *arguments: object, must_converge: bool = True) -> Process:
    """One `rtjax estimate`, with its cache and its results in ``scratch``."""
    command = ["estimate", *map(str, arguments), "--disease", "covid-19", "--out", str(scratch / "out")]
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    environment["RTJAX_CACHE_DIR"] = str(scratch / "cache")
    measured = [sys.executable, "-c", _MEASURE, sys.executable, "-c", _RTJAX, *command]
    done = subprocess.run(measured, capture_output=True, text=True, env=environment)
    if done.returncode and (must_converge or done.returncode != NOT_CONVERGED):
        raise RuntimeError(f"rtjax {' '.join(command)} ended with status {done.returncode}:\n{done.stderr}")
    in_programs, seconds, gigabytes, processor = map(float, done.stdout.split()[-4:])
    return Process(seconds, gigabytes, processor - in_programs, converged=not done.returncode)


def against(what: str, timing: Timing) -> Row:
    spread = f" (ratios of {timing.lowest:.3f} to {timing.highest:.3f})" if timing.lowest < timing.highest else ""
    return what + spread, timing.seconds, "s", timing.ratio


def whole_processes(source: Path, scratch: Path, yardstick: Yardstick, repeats: int, quick: bool) -> Iterator[Row]:
    """At several dates, since the time to converge depends on the window."""

    def rows(what: str, times: int, end: str, *options: str) -> list[Row]:
        found = []

        def run() -> float:
            found.append(process(scratch, source, "--end", end, *options, must_converge=False))
            return found[-1].seconds

        timing, host = yardstick.beside(run, times), median(x.host_seconds for x in found)
        return [
            against(f"{what}, to {end}" + ", NOT ALL CONVERGED" * (not found[0].converged), timing),
            ("Its peak memory", max(x.gigabytes for x in found), "GB", np.nan),
            ("Its processor time outside the programs", host, "s", host * timing.ratio / timing.seconds),
        ]

    france, calibrated, usual = ("--region", "France"), ("--model", "calibrated"), WORLD_ENDS[0]
    yield from rows("All countries, first run ever", 1, usual)[:2]
    if quick:
        yield from (rows(what, 1, usual, *x)[0] for what, x in (("All countries", ()), ("One country", france)))
        return
    yield from rows("One country", repeats, usual, *france)[:2]
    for end in WORLD_ENDS:
        yield from rows("All countries", repeats, end)
    yield from rows("One country, calibrated, first run", 1, usual, *france, *calibrated)[:2]
    yield from rows("One country, calibrated", repeats, usual, *france, *calibrated)[:2]
    for end in WORLD_ENDS:
        yield from rows("All countries, calibrated", repeats, end, *calibrated)
    long = *france, "--region", "Germany", *calibrated, "--days", "700"
    process(scratch, source, *long, "--steps", 128, must_converge=False)  # compiles
    for end in LONG_ENDS:
        yield from rows("Two countries over 700 days, calibrated", 1, end, *long)[:2]

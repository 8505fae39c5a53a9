"""Whole `rtjax estimate` processes, from start-up to the written report, for `benchmarks.speed`."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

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
print(time.perf_counter() - start, gigabytes)
sys.exit(os.waitstatus_to_exitcode(status))"""
SAMPLES_A_SECOND = 200


class Process(NamedTuple):
    """What one took."""

    seconds: float
    gigabytes: float  # at its peak
    converged: bool  # in every region


def _run(before: list[str], scratch: Path, arguments: Sequence[object], **variables: str) -> Any:
    command = ["estimate", *map(str, arguments), "--disease", "covid-19", "--out", str(scratch / "out")]
    unset = "JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE"  # an installed package has its bytecode
    environment = {name: value for name, value in os.environ.items() if name not in unset} | variables
    environment["RTJAX_CACHE_DIR"] = str(scratch / "cache")
    command = [*before, sys.executable, "-m", "rtjax", *command]
    return subprocess.run(command, capture_output=True, text=True, env=environment)


def process(scratch: Path, *arguments: object, must_converge: bool = True) -> Process:
    """One `rtjax estimate`, with its cache and its results in ``scratch``."""
    done = _run([sys.executable, "-c", _MEASURE], scratch, arguments)
    if done.returncode and (must_converge or done.returncode != NOT_CONVERGED):
        raise RuntimeError(f"rtjax estimate with {arguments} ended with status {done.returncode}:\n{done.stderr}")
    seconds, gigabytes = map(float, done.stdout.split()[-2:])
    return Process(seconds, gigabytes, converged=not done.returncode)


def under_the_lock(scratch: Path, processes: int, *arguments: object) -> float:
    """The seconds for which the command's own process holds Python's lock, by py-spy's samples."""
    spy = str(Path(sys.executable).with_name("py-spy")), "record", "--gil", "--nonblocking", "--format", "raw"
    where = "--rate", str(SAMPLES_A_SECOND), "--output", str(samples := scratch / "samples.txt"), "--"
    done = _run([*spy, *where], scratch, arguments, RTJAX_PROCESSES=str(processes))
    if not (counted := re.search(r"Samples: (\d+) Errors: (\d+)", done.stdout)) or not samples.exists():
        return np.nan  # it may need rights that this user lacks
    return sum(map(int, counted.groups())) / SAMPLES_A_SECOND


def against(what: str, timing: Timing) -> Row:
    spread = f" (ratios of {timing.lowest:.3f} to {timing.highest:.3f})" if timing.lowest < timing.highest else ""
    return what + spread, timing.seconds, "s", timing.ratio


def whole_processes(source: Path, scratch: Path, yardstick: Yardstick, repeats: int, quick: bool) -> Iterator[Row]:
    """At several dates, since the time to converge depends on the window."""

    def rows(what: str, times: int, end: str, *options: str, is_first: bool = False) -> list[Row]:
        found = []

        def run() -> float:
            if is_first:
                shutil.rmtree(scratch / "cache", ignore_errors=True)
            found.append(process(scratch, source, "--end", end, *options, must_converge=False))
            return found[-1].seconds

        timing = yardstick.beside(run, times)
        return [
            against(f"{what}, to {end}" + ", NOT ALL CONVERGED" * (not found[0].converged), timing),
            ("Its peak memory", max(x.gigabytes for x in found), "GB", np.nan),
        ]

    france, robust, usual = ("--region", "France"), ("--model", "robust"), WORLD_ENDS[0]
    yield from rows("One country, first run ever", repeats, usual, *france, is_first=True)
    yield from rows("One country", repeats, usual, *france)
    for end in WORLD_ENDS[: 1 if quick else None]:
        yield from rows("All countries", repeats, end)
    if quick:
        return
    for processes, what in ((1, "Under the lock"), (2, "The same, with the chains in other processes")):
        yield against(
            what, yardstick.beside(partial(under_the_lock, scratch, processes, source, "--end", usual), repeats)
        )
    yield from rows("All countries, robust, first run ever", 1, usual, *robust, is_first=True)
    yield from rows("One country, robust", repeats, usual, *france, *robust)
    for end in WORLD_ENDS:
        yield from rows("All countries, robust", repeats, end, *robust)
    long = *france, "--region", "Germany", "--days", "700"
    for end in LONG_ENDS:
        yield from rows("Two countries over 700 days, first run ever", 1, end, *long, is_first=True)

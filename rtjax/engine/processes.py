"""Shares a run out among processes on a large machine, where threads would mostly wait for Python's lock."""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import Any

from loky import cpu_count

from rtjax.engine.compiling.probe import environment_for_the_cpu
from rtjax.engine.compiling.program import chosen_devices
from rtjax.engine.driver import next_of
from rtjax.engine.fingerprint import is_unchanged
from rtjax.errors import InputError
from rtjax.numerics.accelerator import is_accelerator

PROCESSES = "RTJAX_PROCESSES"
FEWEST_CORES = 6  # a worker holds the lock for a fifth of its time
FEWEST_REGIONS = 24  # of a process; they take about as long as it does to start
ENDED = f"A process of the run was ended, perhaps for want of memory. {PROCESSES}=1 needs less"


def processes_for(regions: int) -> int:
    """Each has two cores or more. With 1, the run stays in this one."""
    if is_accelerator(chosen_devices()[0]) or not is_unchanged():
        return 1
    if not (given := os.environ.get(PROCESSES)):
        return max(min(cpu_count() // 2, regions // FEWEST_REGIONS), 1) if cpu_count() >= FEWEST_CORES else 1
    if not given.isdecimal() or not int(given):
        raise InputError(f"{PROCESSES} is '{given}'. Set it to a whole number from 1 up, or unset it.")
    return min(int(given), regions)


def in_processes(
    compute: Callable[[Sequence[Any]], Iterator[tuple[int, Any]]], items: Sequence[Any], processes: int
) -> Generator[tuple[int, Any], None, None]:
    """What ``compute(items)`` would yield, in any order. Each process takes every so manyth item."""
    outcomes: queue.SimpleQueue[Any] = queue.SimpleQueue()
    cores = {"LOKY_MAX_CPU_COUNT": str(-(-cpu_count() // processes)), "OPENBLAS_NUM_THREADS": "1"}

    def attend(process: Any, own: range) -> None:
        try:
            pickle.dump((compute, [items[k] for k in own]), process.stdin)
            process.stdin.flush()
            for _ in own:
                if isinstance(outcome := pickle.load(process.stdout), Exception):
                    return outcomes.put(outcome)
                outcomes.put((own[outcome[0]], outcome[1]))
        except Exception as error:
            is_gone = isinstance(error, OSError | EOFError | pickle.UnpicklingError)
            outcomes.put(ChildProcessError(ENDED) if is_gone else error)

    with suppress(BrokenPipeError), ExitStack() as stack:
        for number in range(processes):
            command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
            process = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment_for_the_cpu() | cores)
            stack.callback(stack.enter_context(process).kill)
            threading.Thread(target=attend, args=(process, range(number, len(items), processes)), daemon=True).start()
        for _ in items:
            if isinstance(outcome := next_of(outcomes), Exception):
                raise outcome
            yield outcome


def _end_with_the_caller() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the caller ends it
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    try:
        compute, items = pickle.load(sys.stdin.buffer)
        threading.Thread(target=_end_with_the_caller, daemon=True).start()
        for outcome in compute(items):
            pickle.dump(outcome, answers, pickle.HIGHEST_PROTOCOL)
            answers.flush()
    except Exception as error:
        pickle.dump(error, answers)
        answers.flush()


if __name__ == "__main__":
    _serve()

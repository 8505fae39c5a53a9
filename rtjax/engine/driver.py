"""Runs many regions' chains on every core or device until each has converged.

A worker keeps one compiled batch full: when a region finishes, the next takes its lanes. A lane's
arithmetic never depends on its neighbours, so neither does a region's result.
"""

import queue
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from loky import cpu_count

from rtjax.engine.checkpoints import WorkFolder
from rtjax.engine.compiling.program import chosen_devices
from rtjax.engine.convergence import Judged, Progress, usual_capacity
from rtjax.engine.device_batch import DeviceBatch
from rtjax.engine.host_batch import HostBatch
from rtjax.engine.sampler import DRAWS_PER_ROUND, FEW_LANES, LANE_RANGE, USUAL_ROOM, Sampler
from rtjax.numerics.accelerator import is_accelerator
from rtjax.numerics.arrays import Tree
from rtjax.numerics.diagnostics import Diagnostics

T = TypeVar("T")

USUAL_CHAINS = 4
WAKE_SECONDS = 0.1


class Job(NamedTuple):
    """One region that is to be sampled."""

    start: Tree  # what the sampler's `begin` takes
    judged: Judged
    seed: tuple[int, ...]
    key: str  # names its checkpoint
    slowness: float = 0.0  # slow jobs start first, so that they leave no lanes idle at the end


class Sampled(NamedTuple):
    """A region's draws once its chains have stopped, converged or not."""

    draws: dict[str, np.ndarray]  # (chain, draw, ...)
    diagnostics: Diagnostics  # of the judged entries, variable after variable
    steps: int


class Batch(Protocol):
    """The regions that one worker is running, by their jobs' numbers."""

    active: dict[int, Progress]

    def admit(self, index: int, progress: Progress) -> None:
        """Take in a new region, or a resumed one."""

    def run_round(self) -> None:
        """Advance all the chains, and then retune them or keep their draws."""

    def diagnose(self, due: Mapping[int, Judged]) -> dict[int, Diagnostics]:
        """It may leave out those that plainly would not pass."""

    def progress_of(self, index: int) -> Progress:
        """With its arrays on the host."""

    def release(self, index: int) -> Progress:
        """With its draws on the host. Its lanes are then free."""


def worker_devices() -> list[Any]:
    """One entry a worker. XLA runs a small scan on one core, so a CPU device is shared between several."""
    devices = chosen_devices()
    workers = max(cpu_count(), len(devices)) if devices[0].platform == "cpu" else 2 * len(devices)
    return [devices[k % len(devices)] for k in range(workers)]


def regions_at_once() -> int:
    """How many keep this machine's workers busy, at the usual four chains each."""
    lanes = (LANE_RANGE[1] if is_accelerator(device) else FEW_LANES for device in worker_devices())
    return sum(lanes) // USUAL_CHAINS


def _next_of(outcomes: queue.SimpleQueue[T]) -> T:
    """On Windows, Ctrl-C does not end a wait, and is only seen between two."""
    while True:
        with suppress(queue.Empty):
            return outcomes.get(timeout=WAKE_SECONDS)


@dataclass(frozen=True)
class Driver:
    """Runs a sampler with so many chains a region, and keeps their checkpoints in ``work``."""

    sampler: Sampler
    chains: int
    min_ess: float
    work: WorkFolder | None = None

    def run(self, jobs: Mapping[int, Job], finish: Callable[[int, Sampled], T]) -> Iterator[T]:
        """Yield ``finish(index, sampled)`` for each job as it ends, in any order."""
        devices = worker_devices()
        waiting: queue.SimpleQueue[int] = queue.SimpleQueue()
        for index in sorted(jobs, key=lambda index: -jobs[index].slowness):
            waiting.put(index)
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        stop = threading.Event()
        idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for device in devices:
            idle.put(device)
        lanes = self._lanes(devices[0])

        def advance(carry: Any) -> Any:
            device = idle.get()
            try:
                return self.sampler.advance(carry, device)
            finally:
                idle.put(device)

        def work(own_device: Any) -> None:
            shape = self.sampler, self.chains, lanes, self.min_ess
            stays_there = is_accelerator(own_device) and self.chains < lanes
            batch: Batch = DeviceBatch(*shape, own_device) if stays_there else HostBatch(*shape, advance, pieces)
            saved = time.monotonic()
            try:
                while not stop.is_set():
                    while len(batch.active) < max(lanes // self.chains, 1):
                        try:
                            index = waiting.get_nowait()
                        except queue.Empty:
                            break
                        batch.admit(index, self._begin(jobs[index]))
                    if not batch.active:
                        return
                    for index, verdict in self._round(batch, jobs).items():
                        finished.put(finish(index, self._sampled(batch.release(index), verdict)))
                    if self.work is not None and time.monotonic() - saved > self.work.checkpoint_seconds:
                        for index in batch.active:
                            self.work.save_progress(jobs[index].key, batch.progress_of(index))
                        saved = time.monotonic()
            except BaseException as error:
                finished.put(error)

        with ThreadPoolExecutor(len(devices)) as pieces, ThreadPoolExecutor(len(devices)) as workers:
            for device in devices[: -(-len(jobs) * self.chains // lanes)]:
                workers.submit(work, device)
            try:
                for _ in jobs:
                    outcome = _next_of(finished)
                    if isinstance(outcome, BaseException):
                        raise outcome
                    yield outcome
            finally:
                stop.set()
                pieces.shutdown(cancel_futures=True)

    def _lanes(self, device: Any) -> int:
        """An accelerator holds the kept draws too, so unusually many of those leave room for fewer chains.

        The lanes are only ever halved, since its kernels need a power of two.
        """
        lanes = self.sampler.lanes(device)
        room = self.sampler.schedule.room_for(2 * usual_capacity(self.chains, self.min_ess))
        halvings = max(room // USUAL_ROOM - 1, 0).bit_length()
        return max(lanes >> halvings, 1) if is_accelerator(device) else lanes

    def _begin(self, job: Job) -> Progress:
        carry = self.sampler.begin(job.start, self.chains, np.random.default_rng(job.seed))
        progress = Progress(carry, self.sampler.schedule.warm_up)
        return progress if self.work is None else self.work.load_progress(job.key, progress)

    def _round(self, batch: Batch, jobs: Mapping[int, Job]) -> dict[int, Diagnostics]:
        """The final diagnostics of the regions that stop after it."""
        batch.run_round()
        rule = self.sampler.schedule, self.min_ess
        found = batch.diagnose({index: jobs[index].judged for index, x in batch.active.items() if x.is_due(*rule)})
        return {index: checked for index, checked in found.items() if batch.active[index].ends_with(checked, *rule)}

    def _sampled(self, progress: Progress, diagnostics: Diagnostics) -> Sampled:
        draws = {name: np.moveaxis(x, -1, 0) for name, x in progress.draws.items()}
        return Sampled(draws, diagnostics, progress.rounds * DRAWS_PER_ROUND * self.sampler.schedule.thin)

"""Runs many regions' chains on every core or device until each has converged.

A worker keeps one compiled batch full: when a region finishes, the next takes its lanes. On a CPU, a lane's
arithmetic never depends on its neighbours, so neither does a region's result.
"""

import queue
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import numpy as np
from loky import cpu_count

from rtjax.engine.checkpoints import WorkFolder
from rtjax.engine.compiling.program import chosen_devices
from rtjax.engine.convergence import Judged, Progress, usual_capacity
from rtjax.engine.device_batch import DeviceBatch
from rtjax.engine.host_batch import HostBatch
from rtjax.engine.sampler import DRAWS_PER_ROUND, FEW_LANES, LANE_RANGE, USUAL_ROOM, Sampler, new_keys
from rtjax.numerics.accelerator import is_accelerator
from rtjax.numerics.arrays import Tree
from rtjax.numerics.diagnostics import Diagnostics

T = TypeVar("T")

USUAL_CHAINS = 4
WAKE_SECONDS = 0.1
SMALLER_BATCH = 4  # times
MOST_HELPERS = 3  # threads that sum up what an accelerator has sampled; more would only wait for the interpreter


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
    steps: int  # of a chain, all its subchains together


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

    def release(self, index: int) -> Callable[[], dict[str, np.ndarray]]:
        """Its lanes are then free. Any thread may fetch its (chain, draw, ...) draws, with the subchains end to end."""


def worker_devices() -> list[Any]:
    """One entry a worker. XLA runs a small scan on one core, so a CPU device is shared between several."""
    devices = chosen_devices()
    workers = max(cpu_count(), len(devices))
    if is_accelerator(devices[0]):  # on a CPU that stands in for one, two workers' Fourier transforms can deadlock
        workers = len(devices) * (1 if devices[0].platform == "cpu" else 2)
    return [devices[k % len(devices)] for k in range(workers)]


def regions_at_once() -> int:
    """How many keep this machine's workers busy, at the usual four chains each."""
    lanes = (LANE_RANGE[1] if is_accelerator(device) else FEW_LANES for device in worker_devices())
    return sum(lanes) // USUAL_CHAINS


def next_of(outcomes: queue.SimpleQueue[T]) -> T:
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
        schedule, lanes = self.sampler.schedule, self._lanes(devices[0])
        chains = self.chains * schedule.subchains
        workers_needed = -(-len(jobs) * chains // lanes)
        # A smaller batch has quicker rounds. Regions that end at different times can take its lanes in turn.
        fewer = lanes // SMALLER_BATCH
        if is_accelerator(devices[0]) and chains < fewer and len(jobs) * chains <= (fewer if schedule.fixed else lanes):
            lanes = fewer
        stays_there = is_accelerator(devices[0]) and (chains < lanes or schedule.subchains > 1)

        def advance(carry: Any) -> Any:
            device = idle.get()
            try:
                return self.sampler.advance(carry, device)
            finally:
                idle.put(device)

        def end(index: int, fetch: Callable[[], Any], verdict: Diagnostics, rounds: int) -> None:
            try:
                steps = rounds * DRAWS_PER_ROUND * schedule.thin * schedule.subchains
                finished.put(finish(index, Sampled(fetch(), verdict, steps)))
            except BaseException as error:
                finished.put(error)

        def work(own_device: Any) -> None:
            shape = self.sampler, chains, lanes, self.min_ess
            batch: Batch = DeviceBatch(*shape, own_device) if stays_there else HostBatch(*shape, advance, pieces)
            saved, ending = dict[int, float](), list[Future[None]]()
            try:
                while not stop.is_set():
                    while len(batch.active) < max(lanes // chains, 1):
                        try:
                            index = waiting.get_nowait()
                        except queue.Empty:
                            break
                        batch.admit(index, self._begin(jobs[index]))
                        saved[index] = time.monotonic()
                    if not batch.active:
                        return
                    ended = self._round(batch, jobs)
                    while len(ending) > lanes // chains:  # or the draws of a quick device would pile up
                        ending.pop(0).result()
                    for index, verdict in ended.items():
                        rounds = batch.active[index].rounds
                        if stays_there:
                            ending.append(pieces.submit(end, index, batch.release(index), verdict, rounds))
                        else:
                            end(index, batch.release(index), verdict, rounds)
                    for index in batch.active:
                        if self.work is not None and time.monotonic() - saved[index] > self.work.checkpoint_seconds:
                            self.work.save_progress(self._key(jobs[index]), batch.progress_of(index))
                            saved[index] = time.monotonic()
            except BaseException as error:
                finished.put(error)

        helpers = min(cpu_count(), MOST_HELPERS) if stays_there else len(devices)
        with ThreadPoolExecutor(helpers) as pieces, ThreadPoolExecutor(len(devices)) as workers:
            for device in devices[:workers_needed]:
                workers.submit(work, device)
            try:
                for _ in jobs:
                    outcome = next_of(finished)
                    if isinstance(outcome, BaseException):
                        raise outcome
                    yield outcome
            finally:
                stop.set()
                pieces.shutdown(cancel_futures=True)

    def _lanes(self, device: Any) -> int:
        """An accelerator holds the kept draws too, so unusually many of those leave room for fewer chains."""
        lanes, schedule = self.sampler.lanes(device), self.sampler.schedule
        if not is_accelerator(device):
            return lanes
        room = schedule.room_for(2 * usual_capacity(self.chains, self.min_ess))
        lanes = max(lanes >> max(room // USUAL_ROOM - 1, 0).bit_length(), 1)
        return max(lanes, self.chains) * schedule.subchains if schedule.subchains > 1 else lanes

    def _key(self, job: Job) -> str:
        """A CPU cannot go on with a card's short chains."""
        return f"{job.key}-{self.sampler.schedule.subchains}"

    def _begin(self, job: Job) -> Progress:
        rng, schedule = np.random.default_rng(job.seed), self.sampler.schedule
        carry = self.sampler.begin(job.start, self.chains, rng)
        if schedule.subchains > 1:  # which differ only in their keys
            keys = new_keys(rng, self.chains * schedule.subchains)
            carry = jax.tree.map(lambda x: keys if x.dtype == np.uint64 else x, carry)
        progress = Progress(carry, schedule.warm_up)
        return progress if self.work is None else self.work.load_progress(self._key(job), progress)

    def _round(self, batch: Batch, jobs: Mapping[int, Job]) -> dict[int, Diagnostics]:
        """The final diagnostics of the regions that stop after it."""
        batch.run_round()
        rule = self.sampler.schedule, self.min_ess
        found = batch.diagnose({index: jobs[index].judged for index, x in batch.active.items() if x.is_due(*rule)})
        return {index: checked for index, checked in found.items() if batch.active[index].ends_with(checked, *rule)}

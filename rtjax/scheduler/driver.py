"""Runs many regions' chains on every core or device until each has converged.

A worker keeps one compiled batch full: when a region finishes, the next takes its lanes. A lane's
arithmetic never depends on its neighbours, so neither does a region's result.
"""

import queue
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar, cast

import jax
import numpy as np

from rtjax.numerics.accelerator import is_accelerator
from rtjax.numerics.compilation import chosen_devices
from rtjax.sampling.diagnostics import Diagnostics
from rtjax.scheduler.checkpoints import WorkFolder
from rtjax.scheduler.convergence import Judged, Progress, verdicts
from rtjax.scheduler.cores import cores
from rtjax.scheduler.lanes import contiguous, join, split
from rtjax.scheduler.sampler import DRAWS_PER_ROUND, FEW_LANES, LANE_RANGE, Refitting, Sampler

T = TypeVar("T")

FEWEST_KEPT = 512  # draws a chain, before thinning starts
KEPT_PER_EFFECTIVE = 5
USUAL_CHAINS = 4
MANY_ENTRIES = 400  # among so many, one exceeds the R-hat limit by chance unless twice the draws are kept


class Job(NamedTuple):
    """One region that is to be sampled."""

    start: Any  # what the sampler's `begin` takes
    judged: Judged
    seed: tuple[int, ...]
    key: str  # names its checkpoint
    slowness: float = 0.0  # slow jobs start first, so that they leave no lanes idle at the end


class Sampled(NamedTuple):
    """A region's draws once its chains have stopped, converged or not."""

    draws: dict[str, np.ndarray]  # (chain, draw, ...)
    diagnostics: Diagnostics  # of the judged entries, variable after variable
    steps: int


def worker_devices() -> list[Any]:
    """One entry a worker. XLA runs a small scan on one core, so a CPU device is shared between several."""
    devices = chosen_devices()
    workers = max(cores(), len(devices)) if devices[0].platform == "cpu" else 2 * len(devices)
    return [devices[k % len(devices)] for k in range(workers)]


def regions_at_once() -> int:
    """How many keep this machine's workers busy, at the usual four chains each."""
    lanes = (LANE_RANGE[1] if is_accelerator(device) else FEW_LANES for device in worker_devices())
    return sum(lanes) // USUAL_CHAINS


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
        lanes = self.sampler.lanes(devices[0])

        def advance(carry: Any) -> Any:
            device = idle.get()
            try:
                return self.sampler.advance(carry, device)
            finally:
                idle.put(device)

        def work(own_device: Any) -> None:
            active: dict[int, Progress] = {}
            saved = time.monotonic()
            try:
                while not stop.is_set():
                    while len(active) < max(lanes // self.chains, 1):
                        try:
                            index = waiting.get_nowait()
                        except queue.Empty:
                            break
                        active[index] = self._begin(jobs[index])
                    if not active:
                        return
                    self._round(list(active.values()), lanes, advance, pieces)
                    regions = {index: (progress, jobs[index].judged) for index, progress in active.items()}
                    for index, verdict in verdicts(regions, self.sampler.schedule, self.min_ess, own_device).items():
                        finished.put(finish(index, self._sampled(active.pop(index), verdict)))
                    if self.work is not None and time.monotonic() - saved > self.work.checkpoint_seconds:
                        for index, progress in active.items():
                            self.work.save_progress(jobs[index].key, progress)
                        saved = time.monotonic()
            except BaseException as error:
                finished.put(error)

        with ThreadPoolExecutor(len(devices)) as pieces, ThreadPoolExecutor(len(devices)) as workers:
            for device in devices[: -(-len(jobs) * self.chains // lanes)]:
                workers.submit(work, device)
            try:
                for _ in jobs:
                    outcome = finished.get()
                    if isinstance(outcome, BaseException):
                        raise outcome
                    yield outcome
            finally:
                stop.set()
                pieces.shutdown(cancel_futures=True)

    def _begin(self, job: Job) -> Progress:
        carry = self.sampler.begin(job.start, self.chains, np.random.default_rng(job.seed))
        progress = Progress(carry, self.sampler.schedule.warm_up)
        return progress if self.work is None else self.work.load_progress(job.key, progress)

    def _round(
        self, regions: list[Progress], lanes: int, advance: Callable[[Any], Any], pool: ThreadPoolExecutor
    ) -> None:
        carries = [progress.carry for progress in regions]
        used = len(regions) * self.chains
        if spare := -used % lanes:
            carries.append(jax.tree.map(lambda x: np.repeat(x[..., :1], spare, axis=-1), carries[0]))
        batch = join(carries)
        if used <= lanes:
            carry, draws, seen = advance(batch)
        else:
            carry, draws, seen = join(list(pool.map(advance, split(batch, lanes, (used + spare) // lanes))))
        schedule = self.sampler.schedule
        capacity = max(FEWEST_KEPT, int(KEPT_PER_EFFECTIVE * self.min_ess / self.chains))
        if max(x[0, ..., 0].size for x in draws.values()) > MANY_ENTRIES:
            capacity *= 2
        outcomes = split((carry, draws, seen), self.chains, len(regions))
        for progress, (carry, draws, seen) in zip(regions, outcomes, strict=True):
            progress.carry = carry
            progress.rounds += 1
            if progress.rounds <= progress.warm_up:
                is_last = progress.rounds == progress.warm_up
                progress.carry = self.sampler.retune(carry, jax.tree.map(contiguous, seen), is_last)
                continue
            progress.keep(draws, schedule, capacity)
            if progress.rounds in schedule.refits:
                progress.carry = cast(Refitting, self.sampler).refit(carry)

    def _sampled(self, progress: Progress, diagnostics: Diagnostics) -> Sampled:
        draws = {name: np.moveaxis(x, -1, 0) for name, x in progress.draws.items()}
        return Sampled(draws, diagnostics, progress.rounds * DRAWS_PER_ROUND * self.sampler.schedule.thin)

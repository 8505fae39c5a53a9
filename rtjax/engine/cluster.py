"""Send batches of regions to a Dask cluster. Dask reruns the batches of a worker that dies."""

import asyncio
import math
import pickle
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import cycle
from typing import Any

from rtjax._version import __version__
from rtjax.engine.fingerprint import FINGERPRINT, is_unchanged
from rtjax.errors import InputError

CONNECT_SECONDS = 15
FIRST_WORKER_SECONDS, NO_WORKER_SECONDS = 60, 30  # how long to wait for one at the start, and after the last is gone
ANSWER_SECONDS = 60  # after which a scheduler that says nothing counts as lost
CLOSE_SECONDS = 2
POLL_SECONDS = 1
USUAL_ROOM = 16  # regions, where no worker says
# Text, since a worker without rtjax could not even unpickle a function of ours.
_CODE_ON_WORKER = "__import__('rtjax.engine.cluster', fromlist=['own_code']).own_code()"
_CANCELLED = (CancelledError, asyncio.CancelledError)


def own_code() -> str:
    """What a worker must share with its caller."""
    return f"{__version__} ({f'code {FINGERPRINT}' if is_unchanged() else 'changed on the disk while it ran'})"


def _mismatch(worker: str, has: str, wanted: str) -> InputError:
    return InputError(
        f"{worker} has {has}, and this machine rtjax {wanted}. Install the same on all, and restart the workers."
    )


def _on_worker(wanted: str, call: bytes) -> Any:
    """A worker may join late or be upgraded at any time. The call comes pickled, since other code may not load it."""

    def check() -> None:
        if (own := own_code()) != wanted:
            raise _mismatch("A worker", f"rtjax {own}", wanted)

    check()
    try:
        function, args = pickle.loads(call)
        return function(*args)
    finally:
        check()


@contextmanager
def _connected(scheduler: Any) -> Iterator[Any]:
    """A caller's own client stays open."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. In the rtjax source folder, run: pip install ".[cluster]"') from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, *_CANCELLED) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start one, or drop --scheduler."
        ) from None
    try:
        yield client
    finally:
        with suppress(Exception, *_CANCELLED):  # a failed goodbye must hide neither the results nor the first error
            client.close(timeout=CLOSE_SECONDS)


@contextmanager
def _failures_explained(client: Any, address: str) -> Iterator[None]:
    """What Dask raises without its scheduler depends on the moment, so the client's state counts too."""
    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    try:
        yield
    except InputError:
        raise
    except (Exception, *_CANCELLED) as error:
        if client.status != "running" or isinstance(error, CommClosedError | TimeoutError):
            cause = "the connection to its scheduler was lost"
        elif isinstance(error, _CANCELLED):
            cause = "its scheduler was lost, or cancelled the tasks"
        elif isinstance(error, KilledWorker | OSError):
            cause = str(error)
        else:
            raise
        raise ConnectionError(f"The cluster at {address} failed ({cause})") from None


def _has_workers(client: Any) -> bool:
    return bool(client.nthreads(callback_timeout=ANSWER_SECONDS))


def _check_workers(client: Any, address: str, wanted: str) -> None:
    deadline = time.monotonic() + FIRST_WORKER_SECONDS
    while not _has_workers(client):
        if time.monotonic() > deadline:
            raise InputError(f"The scheduler at {address} has no workers. Start one: dask worker {address}")
        time.sleep(POLL_SECONDS / 10)
    answers = client.run(eval, _CODE_ON_WORKER, {}, on_error="return", callback_timeout=ANSWER_SECONDS)
    for worker, answer in answers.items():
        if isinstance(answer, OSError):  # it has just left, and each task checks again
            continue
        has = f"no working rtjax of this version ({answer})" if isinstance(answer, Exception) else f"rtjax {answer}"
        if has != f"rtjax {wanted}":
            raise _mismatch(f"The worker at {worker}", has, wanted)


def _as_they_end(client: Any, futures: set[Any]) -> Iterator[Any]:
    from distributed import wait

    last_seen = time.monotonic()
    while futures:
        try:
            done, futures = wait(futures, timeout=POLL_SECONDS, return_when="FIRST_COMPLETED")
            yield from done
        except TimeoutError:
            if _has_workers(client):
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > NO_WORKER_SECONDS:
                raise ConnectionError(f"it has had no worker for {NO_WORKER_SECONDS} seconds") from None


def _fetched(client: Any, future: Any) -> Any:
    """A result dies with its worker, and is then waited for again."""
    while True:
        try:
            return future.result(timeout=NO_WORKER_SECONDS)
        except TimeoutError:
            if future.status == "error":  # the task's own
                raise
            _has_workers(client)  # raises if it is the scheduler that is silent
            next(_as_they_end(client, {future}))


def _room() -> int:
    """On a worker: how many regions keep its cores or its cards busy."""
    from rtjax.engine.driver import regions_at_once

    return regions_at_once()


def shares(items: int, rooms: Mapping[str, int]) -> list[tuple[str, slice]]:
    """Batches for the workers in turn, each as large as its room. Few items are divided in proportion."""
    fill = min(items / sum(rooms.values()), 1)
    batches, start = [], 0
    for worker in cycle(sorted(rooms, key=lambda worker: -rooms[worker])):
        if start >= items:
            break
        batches.append((worker, slice(start, start := start + math.ceil(fill * rooms[worker]))))
    return batches


def _run(
    client: Any, wanted: str, function: Callable[..., Any], items: Sequence[Any], is_divisible: bool
) -> Iterator[tuple[int, Any]]:
    import cloudpickle

    answers = client.run(_room, on_error="ignore", callback_timeout=ANSWER_SECONDS) if is_divisible else {}
    futures = {}
    try:
        for worker, batch in shares(len(items), answers or {"": USUAL_ROOM if is_divisible else len(items)}):
            call = cloudpickle.dumps((function, (items[batch],)))
            place = {"workers": [worker], "allow_other_workers": True} if worker else {}
            futures[client.submit(_on_worker, wanted, call, pure=False, **place)] = batch.start
        for future in _as_they_end(client, set(futures)):
            yield futures[future], _fetched(client, future)
            future.release()
    finally:
        for future in futures:
            with suppress(RuntimeError):  # the client's loop has closed
                future.release()


def run_on_cluster(
    scheduler: Any, function: Callable[..., Any], items: Sequence[Any], is_divisible: bool = True
) -> Generator[tuple[int, Any], None, None]:
    """Call ``function`` on batches of the items, and yield each one's first index and result as it ends.

    ``scheduler`` is an address or a ``Client``.
    """
    if not is_unchanged():
        raise InputError("rtjax was changed on the disk while this process ran, so no worker matches. Start it again.")
    wanted = own_code()
    with _connected(scheduler) as client, client.as_current():
        address = getattr(client.scheduler, "address", None)
        if address is None:
            raise InputError("That Dask client is closed. Give an open one, or the scheduler's address.")
        with _failures_explained(client, address):
            _check_workers(client, address, wanted)
            yield from _run(client, wanted, function, items, is_divisible)

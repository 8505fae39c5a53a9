"""Send batches of regions to a Dask cluster. Dask reruns the batches of a worker that dies."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from rtjax._version import __version__
from rtjax.errors import InputError

CONNECT_SECONDS = 15


def _on_worker(version: str, function: Callable[..., Any], *args: Any) -> Any:
    if version != __version__:
        raise InputError(f"A worker has rtjax {__version__} and this machine {version}. Install the same on all.")
    return function(*args)


def run_on_cluster(
    address: str, function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]
) -> Iterator[tuple[int, Any]]:
    """Yield each call's index and result as it ends."""
    try:
        from distributed import Client, KilledWorker, as_completed
        from distributed.client import FutureCancelledError
    except ImportError:
        raise InputError('--scheduler needs Dask. In the rtjax source folder, run: pip install ".[cluster]"') from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). Start one, or drop --scheduler.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=4 * CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(f"The scheduler at {address} has no workers. Start one: dask worker {address}") from None
        futures = {
            client.submit(_on_worker, __version__, function, *args, pure=False): k for k, args in enumerate(calls)
        }
        try:
            for future in as_completed(list(futures), loop=client.loop):
                yield futures.pop(future), future.result()
                future.release()
        except (KilledWorker, FutureCancelledError, ConnectionError) as error:
            raise ConnectionError(f"The cluster at {address} failed ({error})") from None

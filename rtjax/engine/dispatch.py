"""Get every item's arrays: from the work folder if they are there, else computed on this machine or on a cluster."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

from rtjax.engine.checkpoints import WorkFolder
from rtjax.engine.processes import in_processes, processes_for

Arrays = dict[str, Any]
Compute = Callable[..., Iterator[tuple[int, Arrays]]]  # of the items and ``work``


class Task(NamedTuple):
    """The work of a run, in items that can be saved and sent apart."""

    compute: Compute  # yields each item's index and arrays as it ends
    items: Sequence[Any]
    keys: Sequence[str]  # name the items' saved arrays
    indivisible: bool = False  # the items are computed all together or not at all
    is_portable: bool = False  # it is long enough for further processes, and needs no code but rtjax's


def _compute_all(compute: Compute, items: Sequence[Any]) -> list[tuple[int, Arrays]]:
    return list(compute(items, None))


def _compute(
    task: Task, items: Sequence[Any], work: WorkFolder | None, cluster: Any
) -> Generator[tuple[int, Arrays], None, None]:
    if not cluster:
        processes = processes_for(len(items)) if task.is_portable and not task.indivisible else 1
        compute = partial(task.compute, work=work)
        yield from in_processes(compute, items, processes) if processes > 1 else compute(items)
        return
    from rtjax.engine.cluster import run_on_cluster

    with closing(run_on_cluster(cluster, partial(_compute_all, task.compute), items, not task.indivisible)) as ended:
        for start, outcomes in ended:
            for index, arrays in outcomes:
                yield start + index, arrays


def complete(task: Task, work: WorkFolder | None, cluster: Any, tell: Callable[[int], None]) -> list[Arrays]:
    """``cluster`` is a Dask client or its address, and ``tell`` hears how many items are left."""
    saved = {} if work is None else {index: work.load(key) for index, key in enumerate(task.keys)}
    done = {index: arrays for index, arrays in saved.items() if arrays is not None}
    if task.indivisible and len(done) < len(task.items):
        done = {}
    todo = [index for index in range(len(task.items)) if index not in done]
    tell(len(todo))
    if todo:
        with closing(_compute(task, [task.items[index] for index in todo], work, cluster)) as outcomes:
            for place, arrays in outcomes:
                done[todo[place]] = arrays
                if work is not None:
                    work.save(task.keys[todo[place]], arrays)
                tell(len(task.items) - len(done))
    return [done[index] for index in range(len(task.items))]

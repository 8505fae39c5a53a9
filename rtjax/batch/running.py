"""Get a fit for every region: from the work folder if it is there, else locally or on a cluster."""

from collections.abc import Callable, Generator
from contextlib import closing
from pathlib import Path

import numpy as np

from rtjax.batch.cluster import run_on_cluster
from rtjax.batch.fit import Fit, fingerprint
from rtjax.batch.fitting import fit_regions
from rtjax.batch.joint import fit_jointly, reachable
from rtjax.batch.work import WorkFolder
from rtjax.data.series import Series
from rtjax.settings import Settings

CLUSTER_BATCH = 16  # regions a task


def _compute(
    regions: list[Series], edges: np.ndarray | None, settings: Settings, work: WorkFolder | None
) -> Generator[tuple[int, Fit], None, None]:
    if edges is None:
        yield from fit_regions(regions, settings, work)
    else:
        yield from enumerate(fit_jointly(regions, edges, settings, work))


def _compute_all(regions: list[Series], edges: np.ndarray | None, settings: Settings) -> list[tuple[int, Fit]]:
    return list(_compute(regions, edges, settings, None))


def _compute_remotely(
    regions: list[Series], edges: np.ndarray | None, settings: Settings, scheduler: str
) -> Generator[tuple[int, Fit], None, None]:
    size = CLUSTER_BATCH if edges is None else len(regions)
    calls = [(regions[start : start + size], edges, settings) for start in range(0, len(regions), size)]
    for call, fits in run_on_cluster(scheduler, _compute_all, calls):
        for index, fit in fits:
            yield call * size + index, fit


def fit_all(
    regions: list[Series],
    edges: np.ndarray | None,
    settings: Settings,
    out: Path | None,
    scheduler: str | None,
    tell: Callable[[int, int], None],
) -> list[Fit | None]:
    """None stands for a region that cannot be estimated. ``tell`` hears how many of how many are done."""
    fits: list[Fit | None] = [None] * len(regions)
    work = None if out is None else WorkFolder(out)
    if edges is None:
        wanted = [k for k, series in enumerate(regions) if series.obstacle() is None]
    else:
        wanted, edges = reachable(regions, edges)
    keys: dict[int, str] = {}
    if work is not None:
        joint = "" if edges is None else fingerprint([regions[k] for k in wanted], settings, edges)
        for k in wanted:
            keys[k] = fingerprint([regions[k]], settings) + joint
            saved = work.load(keys[k])
            fits[k] = None if saved is None else Fit.from_arrays(saved)
    todo = [k for k in wanted if fits[k] is None]
    if todo and edges is not None:
        todo = wanted
    tell(len(regions) - len(todo), len(regions))
    if not todo:
        return fits
    group = [regions[k] for k in todo]
    stream = (
        _compute_remotely(group, edges, settings, scheduler) if scheduler else _compute(group, edges, settings, work)
    )
    with closing(stream):
        for done, (index, fit) in enumerate(stream, len(regions) - len(todo) + 1):
            fits[todo[index]] = fit
            if work is not None and settings.samples:
                work.save(keys[todo[index]], fit.to_arrays())
            tell(done, len(regions))
    return fits

"""The front door: counts in, a result out."""

import os
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from rtjax._version import __version__
from rtjax.atomic import exclusive
from rtjax.batch.running import fit_all
from rtjax.batch.work import WorkFolder
from rtjax.data.counts import Counts
from rtjax.data.reading import as_counts
from rtjax.data.serial_choice import serial_intervals
from rtjax.data.series import choose_regions, choose_window, prepare
from rtjax.results.result import Result
from rtjax.results.storage import FORMAT_VERSION, TABLES
from rtjax.settings import Settings
from rtjax.summary.tables import Tables
from rtjax.summary.verdicts import TRUSTED_DISPERSION, overconfidence


def estimate(
    counts: Any,
    *,
    out: str | Path | None = None,
    report: bool = True,
    geojson: str | Path | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    log: Callable[[str], None] | None = None,
    **options: Any,
) -> Result:
    """Estimate R(t) for each region.

    ``counts`` comes from `read_counts`, or is a path, Series, DataFrame or array. ``options`` are those
    of ``rtjax estimate`` with underscores: ``regions``, ``end``, ``days``, ``model``, ``sampler``,
    ``min_ess``, ``lambda_r``, ``si_mean``, ``graph``, ``forecast``, ``seed`` and the rest in docs/python.md.

    With ``out`` the result is saved there as by `Result.save`, and an interrupted call resumes.
    ``scheduler`` is the address of a Dask cluster. ``progress`` is called with the fits done and their
    total, and ``log`` with each note on the data before the work starts.
    """
    settings, data = Settings.checked(options), as_counts(counts)
    if geojson is not None and out is not None:
        from rtjax.data.geography import read_shapes

        read_shapes(geojson, choose_regions(data, settings))  # a bad map should stop the run now, not at its end
    folder = None if out is None else Path(out)
    with nullcontext() if folder is None else exclusive(folder):
        result = _estimate(data, settings, folder, scheduler, progress or _ignore, log or _ignore)
        if folder is not None:
            result.save(folder, report=report, geojson=geojson)
            WorkFolder(folder).clear()
    return result


def _ignore(*_: Any) -> None:
    pass


def _estimate(
    counts: Counts,
    settings: Settings,
    out: Path | None,
    scheduler: str | None,
    progress: Callable[[int, int], None],
    log: Callable[[str], None],
) -> Result:
    window, names = choose_window(counts, settings), choose_regions(counts, settings)
    dates = counts.table.index[window]
    intervals, warnings = serial_intervals(settings, counts.period)
    notes = [*counts.notes, f"Serial interval: mean {intervals[0].mean:.2f} days; {intervals[0].description}."]
    edges: np.ndarray | None = None
    if settings.graph is not None:
        from rtjax.data.graph import read_graph

        edges, graph_notes = read_graph(settings.graph, names)
        notes += graph_notes
    for note in notes:
        log(note)

    versions = []
    for number, interval in enumerate(intervals):
        regions = prepare(counts, window, interval, settings)

        def tell(done: int, total: int, number: int = number) -> None:
            progress(number * total + done, len(intervals) * total)

        versions.append(zip(regions, fit_all(regions, edges, settings, out, scheduler, tell), strict=True))
    tables = Tables(settings, dates)
    for region in zip(*versions, strict=True):
        tables.add(region)

    frames: dict[str, Any] = {name: tables.frame(name) for name in TABLES}
    noisy = frames["details"].query(f"dispersion > {TRUSTED_DISPERSION}").sort_values("dispersion", ascending=False)
    if settings.samples and len(noisy):
        warnings.append(overconfidence(list(noisy["region"]), settings.model))
    run = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "settings": {name: _plain(value) for name, value in asdict(settings).items()},
        "start": f"{dates[0]:%Y-%m-%d}",
        "end": f"{dates[-1]:%Y-%m-%d}",
        "period": counts.period,
        "input": {"source": counts.source, "sha256": counts.sha256},
        "serial_interval": {
            "mean": intervals[0].mean,
            "description": intervals[0].description,
            "weights": intervals[0].weights.tolist(),
        },
        "notes": notes,
        "warnings": warnings,
    }
    return Result(run=run, draws=tables.draws, **frames)


def _plain(value: Any) -> Any:
    """As JSON would give it back."""
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)

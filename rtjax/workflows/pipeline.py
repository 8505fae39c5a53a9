"""One run, step by step: the window, each region's series, their fits, and the tables."""

import json
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from os import PathLike
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from rtjax._version import __version__
from rtjax.data.preparing.aligning import notes_on_signals
from rtjax.data.preparing.selection import counts_used, with_population_checked
from rtjax.data.preparing.series import Series
from rtjax.data.preparing.window import choose_regions, choose_window, notes_on_default_window
from rtjax.data.reading.counts import Counts
from rtjax.data.signals import MAIN
from rtjax.engine.checkpoints import WorkFolder, digest
from rtjax.engine.dispatch import Arrays, Task, complete
from rtjax.engine.fingerprint import FINGERPRINT, is_unchanged
from rtjax.epidemiology.graph import read_graph
from rtjax.models.base import Model
from rtjax.models.fit import Fit
from rtjax.options.estimating import Running
from rtjax.options.settings import FILES, Settings
from rtjax.results.result import Result
from rtjax.results.storage.folder import FORMAT_VERSION, TABLES
from rtjax.results.tables.builder import Tables
from rtjax.results.tables.ending import Endings
from rtjax.results.tables.verdicts import with_verdicts
from rtjax.workflows.transmission import transmission_of


def run(counts: Counts, model: Model, running: Running) -> Result:
    """The folder ``running.out`` only holds the work in progress here; the caller saves the result."""
    settings = model.settings
    counts = counts_used(counts, settings)
    window, names = choose_window(counts, settings.end, settings.days), choose_regions(counts, settings.regions)
    counts = with_population_checked(counts, names, window)
    dates = counts.table.index[window]
    transmission = transmission_of(model, counts, window)
    daily = transmission.intervals
    intervals = [model.serial_interval(interval, counts.period) for interval in daily]
    changes = [f"from {date}, mean {mean:g} and sd {sd:g} days" for date, mean, sd in settings.si_change or ()]
    description = "; ".join([intervals[0].description, *changes])
    notes = [*counts.notes, f"Serial interval: mean {intervals[0].mean:.2f} days; {description}."]
    notes += transmission.notes
    if settings.chosen_by:
        notes.append(f"The model is {settings.model}, since {settings.chosen_by} is an option of the papers' models.")
    notes_on_further, warnings_on_further = notes_on_signals(counts, names, window)
    notes += model.commentary.notes(counts) + notes_on_further
    if settings.days is None and counts.adds_up:
        notes += notes_on_default_window(counts, names, window)
    edges: np.ndarray | None = None
    if settings.graph is not None:
        edges, graph_notes = read_graph(settings.graph, names)
        notes += graph_notes
    if running.log:
        for note in notes:
            running.log(note)

    joint_edges = None if model.pools else edges
    resumes = running.out is not None and model.samples and is_unchanged()
    work = WorkFolder(Path(running.out or ""), _run_key(settings)) if resumes else None
    versions, fitted = [], intervals if model.refits_intervals else intervals[:1]
    for number, interval in enumerate(fitted, 1):
        series = model.prepare_all(counts, names, window, interval, edges)
        if settings.forecast and number == 1:
            series = model.with_outlooks(series, counts, window, interval)

        def tell(left: int, number: int = number) -> None:
            if running.progress:
                running.progress(number * len(names) - left, len(fitted) * len(names))

        fits = _fit_all(model, series, joint_edges, work if model.resumes(series) else None, running.scheduler, tell)
        versions.append(zip(series, fits, strict=True))
    endings = Endings.of(counts, names, window, daily, transmission.k, settings)
    tables = Tables.of(model, intervals, dates, zip(*versions, strict=True), endings)

    frames: dict[str, Any] = {name: tables.frame(name) for name in TABLES}
    warnings = [
        *counts.warnings,
        *transmission.warnings,
        *warnings_on_further,
        *model.commentary.idle_options(counts),
        *model.commentary.warnings(daily[0], intervals[0]),
    ]
    warnings += [model.commentary.on_months(daily[0])] * counts.monthly
    of_regions, known_on = tables.region_warnings(), counts.revisions.known_on if counts.revisions else counts.known_on
    names_given = {MAIN: {key: text for key in ("label", "unit") if (text := getattr(running, key))}}
    record = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "settings": {name: _plain(name, value) for name, value in model.recorded_settings().items()},
        "start": f"{dates[0]:%Y-%m-%d}",
        "end": f"{dates[-1]:%Y-%m-%d}",
        "period": counts.period,
        "known_on": f"{known_on:%Y-%m-%d}" if known_on and (settings.as_of or not settings.end) else None,
        "input": {"source": counts.source, "sha256": counts.sha256},
        "serial_interval": {
            "mean": intervals[0].mean,
            "description": description,
            "weights": intervals[0].weights.tolist(),
            **(transmission.learned or {}),
        },
        "notes": notes,
        "warnings": [*warnings, *tables.general_warnings(), *(x["warning"] for x in of_regions)],
        "region_warnings": of_regions,
        "signals": {
            name: _described(x, counts.period) | names_given.get(name, {})
            for name, x in {MAIN: counts, **counts.signals}.items()
        },
        "offspring": dict(
            zip(("k_lower", "k", "k_upper", "source"), (*transmission.k, transmission.k_source), strict=True)
        ),
        "week_starts": counts.week_starts,
        "ledger": dict(counts.ledger),
        "population": {name: counts.population[name] for name in names if name in counts.population},
    }
    result = Result(run=record, **tables.arrays(), **frames)
    result.regions = with_verdicts(result)
    return result


def _described(signal: Counts, period: int) -> dict[str, Any]:
    """With the names that tell what it counts. ``period`` is the main one's."""
    about = {"measure": signal.measure, "period": max(signal.period, period)}
    about |= {"source": signal.source, "sha256": signal.sha256} | ({"law": signal.law.__name__} if signal.law else {})
    used = (name for name, use in signal.columns.items() if use == "used as the values")
    column = signal.stated.get("count_column") or next(used, None)
    return about | {"column": column, "kept": [str(x) for x in signal.stated.get("where", {}).values()]}


def _run_key(settings: Settings) -> str:
    """Files and terms count by their content, which is in each series' own key."""
    choices = {name: value for name, value in vars(settings).items() if name not in ("regions", "terms", *FILES)}
    return digest(json.dumps([__version__, FINGERPRINT, choices], default=str))


def _as_arrays(fit: Callable[..., Any], regions: Sequence[Series], work: Any) -> Iterator[tuple[int, Arrays]]:
    for index, found in fit(regions, work):
        yield index, found.to_arrays()


def _fit_all(
    model: Model,
    regions: list[Series],
    edges: np.ndarray | None,
    work: WorkFolder | None,
    scheduler: Any,
    tell: Callable[[int], None],
) -> list[Fit | None]:
    """None stands for a region that cannot be estimated."""
    if edges is None:
        wanted = [k for k, series in enumerate(regions) if series.obstacle() is None]
        compute, graph_key = partial(_as_arrays, model.fit), ""
    else:
        wanted, edges = _reachable(regions, edges)
        compute = partial(_as_arrays, partial(model.fit_graph, edges=edges))
        graph_key = digest(edges, *(regions[k].key for k in wanted))
    keys = [regions[k].key + graph_key for k in wanted]
    task = Task(
        compute, [regions[k] for k in wanted], keys, edges is not None, model.samples and model.resumes(regions)
    )
    fits = dict(zip(wanted, map(Fit.from_arrays, complete(task, work, scheduler, tell)), strict=True))
    return [fits.get(k) for k in range(len(regions))]


def _reachable(regions: Sequence[Series], edges: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The regions with counts of their own or a path to one that has, and the edges among them, renumbered."""
    obstacles = [series.obstacle() for series in regions]
    sound = np.array([obstacle is None or obstacle[0] != "failed" for obstacle in obstacles])
    reached = np.array([obstacle is None for obstacle in obstacles])
    edges = edges[sound[edges].all(1)]
    while (crossing := reached[edges].sum(1) == 1).any():
        reached[edges[crossing]] = True
    return np.flatnonzero(reached).tolist(), (np.cumsum(reached) - 1)[edges[reached[edges].all(1)]]


def _plain(name: str, value: Any) -> Any:
    """As JSON would give it back. The record gets published, so it names a file but not its folder."""
    if isinstance(value, tuple):
        return [_plain("", item) for item in value]
    if value is None or isinstance(value, int | float):
        return value
    if name in FILES and not isinstance(value, str | PathLike):
        return "memory"
    return PureWindowsPath(value).name if name in FILES else str(value)  # that class splits on both slashes

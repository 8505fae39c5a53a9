"""The front door: counts in, a result out."""

import datetime
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, Never

from rtjax.atomic import exclusive
from rtjax.catalogue import DEFAULT_MODEL
from rtjax.data.preparing.window import choose_regions
from rtjax.data.signals import READING, Data, Signal, described, gather, without_data
from rtjax.engine.checkpoints import WorkFolder
from rtjax.models import model_for
from rtjax.options import SamplerName, Settings, reusable
from rtjax.results.report.outlines import read_outlines
from rtjax.results.report.page import render_report
from rtjax.results.result import Result
from rtjax.results.storage.folder import check_room, save
from rtjax.workflows import pipeline


def estimate(
    counts: Data | Signal,
    *,
    regions: str | Iterable[str] | None = None,
    end: str | datetime.date | None = None,
    days: int | Literal["all"] | None = None,
    model: str = DEFAULT_MODEL,
    reporting: Literal["auto", "as-is"] = "auto",
    median_filter: float | None = None,
    safeguards: bool | None = None,
    disease: str | None = None,
    si_mean: float | None = None,
    si_sd: float | None = None,
    si_file: str | Path | None = None,
    si_mean_sd: float = Settings.si_mean_sd,
    si_sd_sd: float = Settings.si_sd_sd,
    si_change: Mapping[Any, tuple[float, float]] | Iterable[str] | None = None,
    delay_mean: float | None = None,
    delay_sd: float | None = None,
    delay_file: str | Path | None = None,
    as_of: str | datetime.date | None = None,
    report_delay_mean: float | None = None,
    report_delay_sd: float | None = None,
    incomplete_days: int = Settings.incomplete_days,
    holidays: str | Path | Iterable[str | datetime.date] | None = None,
    exclude: Iterable[Any] | None = None,
    measure: Literal["count", "share", "positives", "concentration"] | None = None,
    total_column: str | None = None,
    flow_column: str | None = None,
    detection_limit: str | float | None = None,
    signals: Mapping[str, Signal | Data] | str | Path | None = None,
    population: float | str | Path | Mapping[str, float] | None = None,
    introductions: float | None = None,
    pool: bool = False,
    prior_r: tuple[float, float] | str | None = None,
    prior_change: float | None = None,
    prior_steps: float | None = None,
    prior_noise: float | None = None,
    forecast: int = Settings.forecast,
    lambda_r: float | Literal["auto"] | None = None,
    lambda_o: float | None = None,
    risk: Literal["prediction", "estimation"] | None = None,
    scale: float | None = None,
    graph: str | Path | Iterable[tuple[str, str]] | None = None,
    lambda_space: float | None = None,
    solver: Literal["interior-point", "chambolle-pock"] | None = None,
    sampler: SamplerName | None = None,
    augmentation: Literal["ortho", "invert"] | None = None,
    steps: int | None = None,
    chains: int = Settings.chains,
    min_ess: int = Settings.min_ess,
    seed: int = Settings.seed,
    out: str | Path | None = None,
    report: bool = True,
    geojson: str | Path | None = None,
    scheduler: Any = None,
    progress: Callable[[int, int], None] | None = None,
    log: Callable[[str], None] | None = None,
    **misspelt: Never,
) -> Result:
    """Estimate R(t), with 95% intervals, for each region.

    It needs a serial interval: ``disease``, ``si_mean`` with ``si_sd``, or ``si_file``. The source ``"jhu"`` implies
    Covid-19's. It prints nothing, so read ``result.regions["status"]`` and ``result.run["warnings"]``.

    Args:
        counts: What `read_counts` returns, or a path, a Series, a DataFrame, or an array with one row a day.
            A `Signal` says what else the values are.
        regions: The names to estimate. All by default.
        end: The last date, such as ``"2021-05-01"``. No row with a later date is used.
        days: The length of the window. By default 70, or all of a weekly or monthly series.
        model: Its name. docs/models.md says which to use for what. Without one, an option of the papers' models
            chooses their main one.
        reporting: ``"auto"`` allows for batches, backlogs and weekday patterns. ``"as-is"`` takes the counts as
            the papers do.
        median_filter: The threshold of the papers' 7-day sliding median, such as 2.5 or 7. Off by default.
        safeguards: Whether small counts get floors on the weights, and days whose counts say nothing get no number.
            On by default, unless ``reporting`` is ``"as-is"`` or you give a weight.
        disease: A name from docs/diseases.md, such as ``"measles"``, for its published serial interval.
        si_mean: The mean of the serial interval, in days.
        si_sd: Its standard deviation, which goes with ``si_mean``.
        si_file: A table of lags in days and their weights, in place of a mean and sd.
        si_mean_sd: The standard error of the mean, which widens the intervals of R.
        si_sd_sd: The standard error of the sd, likewise.
        si_change: The mean and sd of the serial interval from some dates on, as in ``{"2021-12-15": (3.5, 2.4)}``.
        delay_mean: The mean days from infection to the counted event. R is then dated by infection.
        delay_sd: Its standard deviation, which goes with ``delay_mean``.
        delay_file: A table of delays in days, from 0 on, and their weights, in place of a mean and sd.
        as_of: Use only what was known on this day. By default, everything.
        report_delay_mean: For data with one date, the mean days from the event to its report.
        report_delay_sd: Its standard deviation, which goes with ``report_delay_mean``.
        incomplete_days: For data with one date, how many last days are only a lower bound.
        holidays: A country's code such as ``"DE"`` or ``"US-TX"``, a file of dates, or dates. Their effect is learned.
        exclude: The dates whose counts are not to be used. Each entry is a date, or a range such as
            ``"2024-12-24:2024-12-26"``.
        measure: What the values are, if they are no plain counts. docs/signals.md describes each.
        total_column: The tests of ``"positives"``, the denominator of a ``"share"``, or the sites behind a count.
        flow_column: The flow of water through the plant, for a ``"concentration"``.
        detection_limit: A number, a column of numbers, or a column that flags the values under it.
        signals: Further signals of the same infections, by name, or a TOML file that lists them.
        population: The people in each region: a number, a column, a file or a mapping. In the forecast, those who have
            not been counted as cases then run out.
        introductions: How many of the cases come from outside each day, unmarked. R is then that of the rest.
        pool: Whether the regions share a common part of R.
        prior_r: The range in which R is expected to lie 95% of the time. docs/priors.md has the priors' defaults.
        prior_change: By what share R usually changes in a week, such as 0.1.
        prior_steps: How many sudden steps of R to expect in a year. With 0, R is smooth.
        prior_noise: By what share a report usually strays from the trend, beyond the chance in small counts.
        forecast: How many days ahead to forecast R and the counts, up to 364.
        lambda_r: The smoothness of R in the papers' models: 3.5, the default, is their fast estimate and 50 their
            slow one. ``"auto"`` lets APURE choose.
        lambda_o: The cost of one misreported case in the papers' models, by default 0.05.
        risk: What APURE minimises, by default the error of prediction.
        scale: α of the scaled Poisson likelihood. By default 1, or 0.1 std(Z) for weekly counts.
        graph: Which regions are neighbours: a GeoJSON file, an edge list, or pairs of names.
        lambda_space: How alike neighbours are in the papers' models, by default 0.025.
        solver: The method for their point estimate, by default the interior point.
        sampler: The method for their intervals, by default ``"gibbs"``. ``"none"`` gives point estimates alone.
        augmentation: How the dual samplers make the second difference invertible, by default ``"ortho"``.
        steps: A fixed length for each chain. By default a region runs until it has converged.
        chains: Chains a region.
        min_ess: The bulk and tail effective sample size that counts as converged.
        seed: The same seed gives the same result.
        out: A folder to save the result in, as `Result.save` does. An interrupted call then resumes.
        report: Whether that folder gets ``report.html``.
        geojson: A file of the regions' outlines, which adds a map to the report.
        scheduler: The address of a Dask cluster to run on, or a ``distributed.Client``.
        progress: Called with the number of fits done and their total.
        log: Called with each note on the data, before the work starts.

    Returns:
        The tables, the draws and a record of the run.

    Raises:
        InputError: The data or the options need changing. The message says how.
    """
    options = {name: value for name, value in locals().items() if name in (*Settings.__dataclass_fields__, *READING)}
    options = reusable(options)
    model_for(Settings.checked(without_data(options) | misspelt))  # before any file is read
    data, options = gather(counts, options)
    chosen = model_for(Settings.checked(options | described(data)))
    if out is None:
        return pipeline.run(data, chosen, None, scheduler, progress or _ignore, log or _ignore)
    # A bad map should stop the run now, not at its end.
    outlines = None if geojson is None else read_outlines(geojson, choose_regions(data, chosen.settings.regions))
    folder = Path(out)
    with exclusive(folder):
        check_room(folder, chosen.tables, report, [x.sha256 for x in (data, *data.signals.values())])
        result = pipeline.run(data, chosen, folder, scheduler, progress or _ignore, log or _ignore)
        save(result, folder, render_report(result, outlines) if report else None)
        WorkFolder(folder).clear()
    return result


def _ignore(*_: object) -> None:
    pass

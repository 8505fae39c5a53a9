"""The options of an estimate."""

import datetime
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args

from rtjax.epidemiology.diseases import DISEASES
from rtjax.options import parsing
from rtjax.options.catalogue import DEFAULT_MODEL, MODELS
from rtjax.options.declaring import (
    COMPUTATION,
    DATES,
    DELAYS,
    EVERYDAY,
    INTERVAL,
    OUTBREAK,
    OUTPUT,
    PAPERS,
    PRIORS,
    REGIONS,
    SIGNALS,
    declared,
    option,
)
from rtjax.options.reading import Measuring

SamplerName = Literal["gibbs", "pgdual", "pgdual-joint", "mdual", "rwdual", "moreau", "pgdec", "mala", "rw", "none"]
SAMPLERS = get_args(SamplerName)
MAX_FORECAST = 364
FAST, SLOW = 3.5, 50.0  # the papers' two values of lambda_r
DATE = "YYYY-MM-DD"
File = str | Path
Date = str | datetime.date

# For the options that only the default model takes, and those that only the papers' models do.
ours, theirs = partial(option, models="default"), partial(option, models="papers")


@dataclass(frozen=True, kw_only=True)
class Choices:
    """Those that change the numbers."""

    # fmt: off
    disease: str | None = option(
        None, EVERYDAY, "For its published serial interval. For another disease, give `si_mean` and `si_sd`.", "NAME",
        among=DISEASES, parse=lambda name: name.casefold() if isinstance(name, str) else name,
    )
    model: str = option(
        DEFAULT_MODEL, EVERYDAY, "Without it, an option of the papers' models chooses their main one.", among=MODELS
    )
    forecast: int = option(0, EVERYDAY, "How many days ahead to forecast R and the counts.", "DAYS", (0, MAX_FORECAST))
    regions: str | Iterable[str] | None = option(
        None, EVERYDAY, "Only these regions.", "NAME", parse=parsing.regions, flag="--region", repeats=True
    )
    end: Date | None = option(None, EVERYDAY, "The last date. No later row is used.", DATE)
    days: int | Literal["all"] | None = option(
        None, EVERYDAY, "How far back to estimate: 70 days, or all of a weekly or monthly series.", "N|all", (3, 1e6)
    )

    si_mean: float | None = option(None, INTERVAL, "The mean of the serial interval, in days.", within=parsing.SI_MEAN)
    si_sd: float | None = option(None, INTERVAL, "Its standard deviation.", within=parsing.SI_SD)
    si_file: File | None = option(None, INTERVAL, "A table of lags in days and their weights.", file="always")
    si_pairs: Any = option(
        None, INTERVAL, "A table of infector_onset and infectee_onset, from which it is learned.", file="always"
    )
    si_mean_sd: float = option(0.0, INTERVAL, "The mean's standard error, which widens intervals.", within=(0, 90))
    si_sd_sd: float = option(0.0, INTERVAL, "The sd's standard error, which does too.", within=(0, 45))
    si_change: Mapping[Any, tuple[float, float]] | Iterable[str] | None = ours(
        None, INTERVAL, "The mean and sd from a date on, such as 2021-12-15=3.5,2.4.", "DATE=MEAN,SD",
        parse=parsing.interval_changes, repeats=True,
    )

    interventions: Mapping[str, Any] | Iterable[str] | None = ours(
        None, OUTBREAK, "R is multiplied by a learned factor from that date, such as closure=2020-03-23.",
        "NAME=DATE[:DATE]", parse=parsing.interventions, flag="--intervention", repeats=True,
    )
    covariates: Any = ours(
        None, OUTBREAK, "A table of dates, perhaps regions, and a column for each covariate of log R.", file="always"
    )
    scenarios: Mapping[str, Mapping[Any, float]] | Iterable[str] | None = ours(
        None, OUTBREAK, "A further forecast, with R times the factor from that date, such as half=2025-05-01:0.5.",
        "NAME=DATE:FACTOR", parse=parsing.scenarios, flag="--scenario", repeats=True,
    )
    offspring_k: float | None = option(
        None, OUTBREAK, "The dispersion of a case's offspring, for the chance that it is over.", within=(0.001, 1e6)
    )

    as_of: Date | None = option(None, DATES, "Use only what was known on this day.", DATE)
    exclude: Iterable[Any] | None = option(
        None, DATES, "Dates whose counts are not to be used, or ranges such as 2024-12-24:2024-12-26.", "DATE[:DATE]",
        parse=parsing.excluded, repeats=True,
    )
    reporting: Literal["auto", "as-is"] = option(
        "auto", DATES, "Allow for batches, backlogs and weekdays, or take the counts as the papers do."
    )
    holidays: File | Iterable[Date] | None = ours(
        None, DATES, "A country such as DE or US-TX, or the dates, in a file or a list. Their effect is learned.",
        parse=parsing.holidays, file="maybe",
    )

    delay_mean: float | None = ours(
        None, DELAYS, "The mean days from infection to the counted event. R is dated by infection.", within=(0.1, 90)
    )
    delay_sd: float | None = option(None, DELAYS, "The sd of those days.", within=(0.1, 45))
    delay_file: File | None = ours(None, DELAYS, "A table of those days, from 0 on, and weights.", file="always")
    report_delay_mean: float | None = ours(
        None, DELAYS, "The mean days from the event to its report.", within=(0.1, 90)
    )
    report_delay_sd: float | None = option(None, DELAYS, "The sd of the days to the report.", within=(0.1, 45))
    incomplete_days: int = ours(0, DELAYS, "How many last days are only a lower bound.", "N", (0, 90))

    signals: Mapping[str, Any] | File | None = ours(
        None, SIGNALS, "Further signals of the same infections: a TOML file, or each Signal by name.", file="always"
    )

    graph: File | Iterable[tuple[str, str]] | None = option(
        None, REGIONS, "Which regions are neighbours: GeoJSON, or pairs of names.", parse=parsing.graph, file="always"
    )
    pool: bool = ours(False, REGIONS, "The regions share a common part of R.")
    population: float | File | Mapping[str, float] | None = ours(
        None, REGIONS, "A number, a column, a file or a mapping. Susceptibles then run out.", file="maybe"
    )
    introductions: float | None = ours(
        None, REGIONS, "Unmarked cases from outside, a day. R is then that of the rest.", within=(0, 1e7)
    )

    terms: Iterable[Any] | None = ours(
        None, None, "Further terms of log R, such as `rtjax.parts.Intervention`.", parse=parsing.terms
    )
    prior_r: tuple[float, float] | str | None = ours(
        None, PRIORS, "The range in which R lies 95% of the time, such as 0.5:2.", "LOW:HIGH", parse=parsing.range_of_r
    )
    prior_change: float | None = ours(None, PRIORS, "R's usual change in a week, such as 0.1.", within=(0.005, 1))
    prior_steps: float | None = ours(None, PRIORS, "Sudden steps of R to expect in a year.", within=(0, 20))
    prior_noise: float | None = ours(None, PRIORS, "A report's usual noise, such as 0.15.", within=(0.005, 1))

    sampler: SamplerName = theirs("gibbs", PAPERS, "The method for the intervals. With none there are none.")
    lambda_r: float | Literal["auto"] = theirs(
        FAST, PAPERS, "The smoothness of R: 3.5 is fast, 50 is slow, and auto lets APURE choose.", "X|auto", (1e-4, 1e6)
    )
    lambda_o: float = theirs(0.05, PAPERS, "The cost of one misreported case.", within=(1e-6, 1e6))
    scale: float | None = theirs(
        None, PAPERS, "Alpha of the scaled Poisson likelihood: 1, or 0.1 std(Z) for weeks.", within=(1e-3, 1e9)
    )
    lambda_space: float = theirs(0.025, PAPERS, "How alike neighbours are.", within=(0, 1e4))
    risk: Literal["prediction", "estimation"] = theirs("prediction", PAPERS, "The error that APURE minimises.")
    solver: Literal["interior-point", "chambolle-pock"] = theirs("interior-point", PAPERS, "For the point estimate.")
    augmentation: Literal["ortho", "invert"] = theirs("ortho", PAPERS, "How dual samplers invert second differences.")
    median_filter: float | None = option(
        None, PAPERS, "The threshold of a 7-day sliding median, such as 2.5.", within=(0.1, 1000), models="papers first"
    )
    safeguards: bool | None = option(
        None, PAPERS, "Floors on the weights of small counts, and no R where they say nothing. On, unless the "
        "reporting is as-is or a weight is given.", models="papers first",
    )

    steps: int | None = option(None, COMPUTATION, "A chain's length, or else until converged.", "N", (100, 1e10))
    chains: int = option(4, COMPUTATION, "Chains a region.", "N", (1, 1024))
    min_ess: int = option(400, COMPUTATION, "The bulk and tail ESS that counts as converged.", "N", (1, 1e6))
    seed: int = option(0, COMPUTATION, "The same seed gives the same result.", "N", (0, 2**53))
    # fmt: on


@dataclass(frozen=True, kw_only=True)
class Running:
    """Those that say where the work is done, where it goes, and what it is called."""

    out: File | None = option(None, None, "A folder to save the result in. An interrupted call then resumes.")
    report: bool = option(True, OUTPUT, "Whether the folder of results gets report.html.")
    label: str | None = option(None, OUTPUT, "What the values are, for titles, such as 'ICU admissions'.", "TEXT")
    unit: str | None = option(None, OUTPUT, "That of a concentration, for titles, such as 'copies/L'.", "TEXT")
    geojson: File | None = option(None, OUTPUT, "GeoJSON outlines, for a map.", flag="--map", file="always")
    scheduler: Any = option(None, COMPUTATION, "A Dask cluster to run on, or its client.", "ADDRESS")
    progress: Callable[[int, int], None] | None = option(None, None, "Called with the fits done and their total.")
    log: Callable[[str], None] | None = option(None, None, "Called with each note on the data, before the work.")


@dataclass(frozen=True, kw_only=True)
class Keywords(Running, Measuring, Choices):
    """All those of `rtjax.estimate`."""


PRIOR_NAMES = [name for name, (_, said) in declared(Choices).items() if said.group == PRIORS]

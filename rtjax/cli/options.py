"""The options that several commands share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from rtjax.catalogue import MODELS
from rtjax.cli.config import use_config
from rtjax.epidemiology.diseases import DISEASES
from rtjax.options import SAMPLERS, Settings

Command = Callable[..., None]

# The groups of --help, in its order.
EVERYDAY, REGIONS, PAPERS = "Everyday", "Regions and forecasts", "The papers' models"
GROUPS = (
    None, EVERYDAY, "Serial interval", "Dates", "Delays", "Signals", REGIONS, "Output", "Reading", "Priors", PAPERS,
    "Computation",
)  # fmt: skip


def _place_in_help(parameter: inspect.Parameter) -> int:
    (declared,) = getattr(parameter.annotation, "__metadata__", [None])
    return GROUPS.index(getattr(declared, "rich_help_panel", None))


def sharing(*groups: Command) -> Callable[[Command], Command]:
    """Give a command the options that these functions declare. It finds their values in ``context.params``."""

    def extend(command: Command) -> Command:
        parameters = [x for function in (*groups, command) for x in inspect.signature(function).parameters.values()]
        named = [x.replace(kind=x.KEYWORD_ONLY) for x in parameters if x.kind is not x.VAR_KEYWORD]
        named.sort(key=_place_in_help)
        command.__signature__ = inspect.Signature(named)  # type: ignore[attr-defined]
        command.__annotations__ = {x.name: x.annotation for x in named}
        return command

    return extend


def _in(panel: str, description: str, metavar: str, *flags: str) -> Any:
    return typer.Option(*flags, help=description, metavar=metavar, rich_help_panel=panel)


Map = Annotated[Path | None, _in("Output", "A GeoJSON file, for a map in the report.", "FILE", "--map")]
SiMean = Annotated[float | None, _in("Serial interval", "Its mean in days.", "X")]
SiSd = Annotated[float | None, _in("Serial interval", "Its standard deviation in days.", "X")]
DelayMean = Annotated[float | None, _in("Delays", "Mean days from infection to the counted event.", "X")]
DelaySd = Annotated[float | None, _in("Delays", "The sd of those days.", "X")]
ReportDelaySd = Annotated[float | None, _in("Delays", "The sd of the days to the report.", "X")]
PriorR = Annotated[str | None, _in("Priors", "The range in which R mostly lies, such as 0.5:2.", "LOW:HIGH")]
PriorChange = Annotated[float | None, _in("Priors", "R's usual change in a week, such as 0.1 for 10%.", "X")]
PriorSteps = Annotated[float | None, _in("Priors", "Sudden steps of R expected in a year.", "X")]
PriorNoise = Annotated[float | None, _in("Priors", "A report's usual noise, such as 0.15 for 15%.", "X")]
Report = Annotated[bool, _in("Output", "Write report.html.", "", "--report/--no-report")]
Out = Annotated[Path, _in(EVERYDAY, "The folder for the results.", "DIR")]
Config = Annotated[
    Path | None,
    typer.Option(
        help="Options from a file. Those typed win.",
        metavar="FILE.toml",
        rich_help_panel=EVERYDAY,
        is_eager=True,
        callback=use_config,
    ),
]


def config_option(config: Config = None) -> None:
    """Declares --config."""


def model_options(
    disease: Annotated[
        str | None, _in(EVERYDAY, f"{', '.join(DISEASES)}. For another, give --si-mean and --si-sd.", "NAME")
    ] = None,
    model: Annotated[str, _in(EVERYDAY, f"{', '.join(MODELS)}.", "NAME")] = Settings.model,
    forecast: Annotated[int, _in(EVERYDAY, "Forecast R and counts this far.", "DAYS")] = Settings.forecast,
    regions: Annotated[list[str] | None, _in(EVERYDAY, "Only this one. Repeatable.", "NAME", "--region")] = None,
    end: Annotated[str | None, _in(EVERYDAY, "The last date; no later row is used.", "YYYY-MM-DD")] = None,
    as_of: Annotated[str | None, _in("Dates", "Use only what was known on this day.", "YYYY-MM-DD")] = None,
    exclude: Annotated[list[str] | None, _in("Dates", "Do not use these dates. Repeatable.", "DATE[:DATE]")] = None,
    days: Annotated[str | None, _in(EVERYDAY, "How far back: 70, or all of a weekly series.", "N|all")] = None,
    reporting: Annotated[
        str, _in("Dates", "Allow for batches and backlogs, or not.", "auto|as-is")
    ] = Settings.reporting,
    lambda_r: Annotated[str, _in(PAPERS, "Smoothness of R; auto is APURE.", "X|auto")] = str(Settings.lambda_r),
    lambda_o: Annotated[float, _in(PAPERS, "Cost of a reporting error.", "X")] = Settings.lambda_o,
    graph: Annotated[Path | None, _in(REGIONS, "An edge list or GeoJSON that couples the regions.", "FILE")] = None,
    pool: Annotated[bool, _in(REGIONS, "Regions inform one another.", "", "--pool")] = False,
    lambda_space: Annotated[float, _in(PAPERS, "Likeness of neighbours.", "X")] = Settings.lambda_space,
    risk: Annotated[str, _in(PAPERS, "What APURE minimises.", "prediction|estimation")] = Settings.risk,
    scale: Annotated[float | None, _in(PAPERS, "Alpha of the scaled Poisson likelihood.", "X")] = None,
    median_filter: Annotated[float | None, _in(PAPERS, "Sliding-median threshold, such as 2.5 or 7.", "X")] = None,
    safeguards: Annotated[
        bool | None,
        _in(PAPERS, "For small counts. On unless as-is, or a weight is given.", "", "--safeguards/--no-safeguards"),
    ] = None,
    si_mean: SiMean = None,
    si_sd: SiSd = None,
    si_file: Annotated[Path | None, _in("Serial interval", "A table of lags in days and weights.", "FILE")] = None,
    si_mean_sd: Annotated[float, _in("Serial interval", "Standard error of its mean.", "X")] = 0.0,
    si_sd_sd: Annotated[float, _in("Serial interval", "Standard error of its sd.", "X")] = 0.0,
    si_change: Annotated[
        list[str] | None, _in("Serial interval", "Its mean and sd from a date on. Repeatable.", "DATE=MEAN,SD")
    ] = None,
    prior_r: PriorR = None,
    prior_change: PriorChange = None,
    prior_steps: PriorSteps = None,
    prior_noise: PriorNoise = None,
    delay_mean: DelayMean = None,
    delay_sd: DelaySd = None,
    delay_file: Annotated[Path | None, _in("Delays", "A table of days from 0 on and weights.", "FILE")] = None,
    report_delay_mean: Annotated[
        float | None, _in("Delays", "Mean days from the event to its report, for data with one date.", "X")
    ] = None,
    report_delay_sd: ReportDelaySd = None,
    incomplete_days: Annotated[int, _in("Delays", "The last days that are only a lower bound.", "N")] = 0,
    holidays: Annotated[str | None, _in("Dates", "A country such as DE or US-TX, or a file of dates.", "X")] = None,
    population: Annotated[
        str | None, _in(REGIONS, "A number, a column or a file. Susceptibles then run out.", "X")
    ] = None,
    introductions: Annotated[float | None, _in(REGIONS, "Unmarked cases from outside, a day.", "X")] = None,
    signals: Annotated[Path | None, _in("Signals", "Further signals of the same infections.", "FILE.toml")] = None,
    sampler: Annotated[str, _in(PAPERS, ", ".join(SAMPLERS), "NAME")] = Settings.sampler,
    steps: Annotated[str | None, _in("Computation", "A fixed length, such as 1e7. Else until converged.", "N")] = None,
    chains: Annotated[int, _in("Computation", "Chains a region.", "N")] = Settings.chains,
    min_ess: Annotated[str, _in("Computation", "Bulk and tail ESS on every day.", "N")] = str(Settings.min_ess),
    augmentation: Annotated[str, _in(PAPERS, "For dual samplers.", "ortho|invert")] = Settings.augmentation,
    solver: Annotated[str, _in(PAPERS, "interior-point or chambolle-pock.", "NAME")] = Settings.solver,
    seed: Annotated[int, _in("Computation", "The same seed gives the same result.", "N")] = Settings.seed,
    scheduler: Annotated[str | None, _in("Computation", "Run on this Dask cluster.", "ADDRESS")] = None,
) -> None:
    """Declares the options of `Settings`, and where to run."""


def given_settings(context: typer.Context) -> dict[str, Any]:
    """Only those that were typed, since an option of the papers' models chooses theirs, even at its default value."""
    names = Settings.__dataclass_fields__.keys() - {"measure", "total_column", "monthly"}  # the reader knows those
    sources = {name: context.get_parameter_source(name) for name in sorted(names)}
    return {name: context.params[name] for name, source in sources.items() if source and source.name != "DEFAULT"}

"""Every choice that changes the numbers, with its default and its checks."""

import math
import numbers
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Literal, get_args

from rtjax.catalogue import DEFAULT_MODEL, MODELS, PAPERS_MODEL, Unnamed
from rtjax.epidemiology.diseases import DISEASES
from rtjax.errors import InputError, suggest

if TYPE_CHECKING:
    import pandas as pd

SamplerName = Literal["gibbs", "pgdual", "pgdual-joint", "mdual", "rwdual", "moreau", "pgdec", "mala", "rw", "none"]
SAMPLERS = get_args(SamplerName)
MAX_FORECAST = 364
NARROWEST_RANGE_OF_R = 1.1  # its upper end over its lower
FAST, SLOW = 3.5, 50.0  # the papers' two values of lambda_r


@dataclass(frozen=True)
class Settings:
    """The keyword options of `rtjax.estimate`; its docstring explains each."""

    regions: tuple[str, ...] | None = None
    end: Any = None
    days: int | str | None = None
    model: str = DEFAULT_MODEL
    sampler: str = "gibbs"
    steps: int | None = None
    chains: int = 4
    min_ess: int = 400
    augmentation: str = "ortho"
    solver: str = "interior-point"
    lambda_r: float | str = FAST
    lambda_o: float = 0.05
    lambda_space: float = 0.025
    risk: str = "prediction"
    scale: float | None = None
    si_mean: float | None = None
    si_sd: float | None = None
    si_file: Any = None
    si_mean_sd: float = 0.0
    si_sd_sd: float = 0.0
    reporting: str = "auto"
    median_filter: float | None = None
    graph: Any = None
    forecast: int = 0
    seed: int = 0
    disease: str | None = None
    safeguards: bool | None = None
    delay_mean: float | None = None
    delay_sd: float | None = None
    delay_file: Any = None
    as_of: Any = None
    report_delay_mean: float | None = None
    report_delay_sd: float | None = None
    incomplete_days: int = 0
    pool: bool = False
    prior_r: Any = None
    prior_change: float | None = None
    prior_steps: float | None = None
    prior_noise: float | None = None
    si_change: Any = None
    holidays: Any = None
    exclude: Any = None
    introductions: float | None = None
    # These follow from the data.
    population: bool | None = None
    monthly: bool | None = None
    measure: str | None = None  # unless it is a count
    total_column: bool | None = None
    signals: Any = None  # the names of the further ones
    chosen_by: str | None = None  # the option that chose the papers' model, where the user named none

    @classmethod
    def checked(cls, options: Mapping[str, Any]) -> "Settings":
        """Settings from users' values, with numbers in their proper types."""
        known = [field.name for field in fields(cls) if field.name != "chosen_by"]
        for name in options.keys() - known:
            raise InputError(f"There is no option {name!r}. {suggest(name, known)}")
        values = {name: value for name, value in options.items() if value is not None}
        is_as_is = values.get("reporting") == "as-is"
        of_papers = [_flag(name) for name in (*PAPERS, *_PAPERS_INPUT) if name in values]
        of_papers += ["--reporting as-is"] * is_as_is
        values.setdefault("safeguards", not is_as_is and not values.keys() & _WEIGHTS)
        for name in _SWITCHES:
            if name in values and values[name] not in (True, False):
                raise InputError(f"{name} takes True or False, not {values[name]!r}.")
        if isinstance(values.get("disease"), str):
            values["disease"] = values["disease"].casefold()
        for name, choices in _CHOICES.items():
            if name in values:
                _choose(name, values[name], choices)
        for name, (low, high, whole) in _RANGES.items():
            if name in values and not (isinstance(values[name], str) and values[name] == _WORDS.get(name)):
                values[name] = check_number(name, values[name], low, high, whole)
        if "regions" in values:
            names = values["regions"]
            names = [names] if isinstance(names, str | numbers.Number) else names
            values["regions"] = tuple(dict.fromkeys(map(str, names)))
            if not values["regions"]:
                raise InputError("The list of regions is empty. Name some, or leave the option out for all of them.")
        if "graph" in values and not isinstance(values["graph"], str | os.PathLike):
            edges = values["graph"].to_numpy() if hasattr(values["graph"], "to_numpy") else values["graph"]
            values["graph"] = tuple(tuple(map(str, edge)) for edge in edges)
        if "prior_r" in values:
            values["prior_r"] = _range_of_r(values["prior_r"])
        if "si_change" in values:
            values["si_change"] = _interval_changes(values["si_change"]) or None
        if "holidays" in values:
            values["holidays"] = _holidays(values["holidays"]) or None
        if "exclude" in values:
            values["exclude"] = tuple(map(_range_of_dates, _several(values["exclude"]))) or None
        settings = cls(**values)
        if isinstance(settings.model, Unnamed) and of_papers and not (settings.exclusive_flags() or settings.monthly):
            settings = replace(settings, model=PAPERS_MODEL, chosen_by=of_papers[0])
        settings._check_combination()
        return settings

    def exclusive_flags(self) -> list[str]:
        """The options given that only the default model takes."""
        return self.changed_flags(_EXCLUSIVE)

    def changed_flags(self, names: Iterable[str]) -> list[str]:
        """Those of these options that differ from their defaults."""
        return [_flag(name) for name in names if getattr(self, name) != getattr(Settings, name)]

    def _check_combination(self) -> None:
        """The rules that hold for every model. Each model adds its own."""
        if self.sampler == "none" and self.steps:
            raise InputError("--sampler none takes no steps. Drop one of the two options.")
        for name in ("si", "delay", "report_delay"):
            if (getattr(self, f"{name}_mean") is None) != (getattr(self, f"{name}_sd") is None):
                raise InputError(f"Give {_flag(name)}-mean and {_flag(name)}-sd together.")
        if self.delay_file is not None and self.delay_mean:
            raise InputError("--delay-file fixes the delay. Drop it, or drop --delay-mean and --delay-sd.")
        if self.report_delay_mean and self.incomplete_days:
            raise InputError("--report-delay-mean says how incomplete the last days are. Drop it or --incomplete-days.")
        if self.si_file is not None and (self.si_mean or self.si_mean_sd or self.si_sd_sd):
            raise InputError("--si-file fixes the serial interval. Drop it, or drop the other --si options.")
        if self.disease is not None and (self.si_mean or self.si_file is not None):
            raise InputError("--disease sets the serial interval. Drop it, or drop --si-mean, --si-sd and --si-file.")


_WEIGHTS = ("lambda_r", "lambda_o", "scale")
PAPERS = ("sampler", *_WEIGHTS, "lambda_space", "risk", "solver", "augmentation")  # which only their models take
_PAPERS_INPUT = ("median_filter", "safeguards")  # which choose their model too, but which any other takes by name
INTERVAL = ("disease", "si_mean", "si_file")  # each gives the serial interval
FILES = ("graph", "si_file", "delay_file", "holidays")  # which may be paths
PRIORS = ("prior_r", "prior_change", "prior_steps", "prior_noise")
_EXCLUSIVE = (
    "measure",
    "total_column",
    "signals",
    "delay_mean",
    "delay_file",
    "report_delay_mean",
    "incomplete_days",
    "pool",
    "si_change",
    "holidays",
    "population",
    "introductions",
    *PRIORS,
)
_SWITCHES = ("safeguards", "pool")
_CHOICES: dict[str, Collection[str]] = {
    "model": MODELS,
    "sampler": SAMPLERS,
    "disease": DISEASES,
    "augmentation": ("ortho", "invert"),
    "solver": ("interior-point", "chambolle-pock"),
    "risk": ("prediction", "estimation"),
    "reporting": ("auto", "as-is"),
}
_WORDS = {"days": "all", "lambda_r": "auto"}
_RANGES = {  # lowest, highest, whole
    "days": (3, 10**6, True),
    "steps": (100, 10**10, True),
    "chains": (1, 1024, True),
    "min_ess": (1, 10**6, True),
    "lambda_r": (1e-4, 1e6, False),
    "lambda_o": (1e-6, 1e6, False),
    "lambda_space": (0, 1e4, False),
    "scale": (1e-3, 1e9, False),
    "si_mean": (1.05, 180, False),
    "si_sd": (0.1, 90, False),
    "si_mean_sd": (0, 90, False),
    "si_sd_sd": (0, 45, False),
    "delay_mean": (0.1, 90, False),
    "delay_sd": (0.1, 45, False),
    "report_delay_mean": (0.1, 90, False),
    "report_delay_sd": (0.1, 45, False),
    "incomplete_days": (0, 90, True),
    "introductions": (0, 1e7, False),
    "prior_change": (0.005, 1, False),
    "prior_steps": (0, 20, False),
    "prior_noise": (0.005, 1, False),
    "median_filter": (0.1, 1000, False),
    "forecast": (0, MAX_FORECAST, True),
    "seed": (0, 2**53, True),
}


def reusable(options: Mapping[str, Any]) -> dict[str, Any]:
    """With each iterator as a list, since the options are read more than once."""
    return {name: list(value) if isinstance(value, Iterator) else value for name, value in options.items()}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _choose(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{_flag(name)} cannot be {value!r}. {suggest(str(value), choices)}")


def check_number(name: str, value: Any, low: float, high: float, whole: bool = False) -> Any:
    """An option's value as a number in this range, or an error that names the option."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not low <= number <= high or (whole and not number.is_integer()):
        kind, word = "a whole number" if whole else "a number", f" or {_WORDS[name]!r}" if name in _WORDS else ""
        raise InputError(f"{_flag(name)} must be {kind} from {low:g} to {high:g}{word}, not {value!r}.")
    return int(number) if whole else number


def _range_of_r(value: Any) -> tuple[float, float]:
    """From ``"LOW:HIGH"`` or a pair."""
    ends = value.split(":") if isinstance(value, str) else value
    if not isinstance(ends, Collection) or len(ends) != 2:
        raise InputError(f"--prior-r takes the range in which R mostly lies, such as 0.5:2, not {value!r}.")
    low, high = (check_number("prior_r", end, 0.01, 100) for end in ends)
    if high < NARROWEST_RANGE_OF_R * low:
        raise InputError(f"--prior-r {low:g}:{high:g} leaves R no room. Give the lower end first, and widen the range.")
    return low, high


def _several(value: Any) -> list[Any]:
    return [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)


def _holidays(value: Any) -> str | tuple[str, ...]:
    """A code or a file's name as text, or else dates."""
    if isinstance(value, str | os.PathLike) and not re.fullmatch(r"\d{4}-\d\d-\d\d", str(value)):
        return str(value)
    return tuple(f"{parse_date('--holidays', date):%Y-%m-%d}" for date in _several(value))


def _range_of_dates(value: Any) -> tuple[str, str]:
    """From a date, ``"DATE:DATE"`` or a pair."""
    ends = re.split(r":(?=\s*\d{4})", value) if isinstance(value, str) else _several(value)
    dates = [f"{parse_date('--exclude', end):%Y-%m-%d}" for end in ends]
    if len(dates) not in (1, 2) or dates[0] > dates[-1]:
        raise InputError(f"--exclude takes a date, or a first and a last as in 2024-12-24:2024-12-26, not {value!r}.")
    return dates[0], dates[-1]


def _interval_changes(value: Any) -> tuple[tuple[str, float, float], ...]:
    """The dates in order, each with its mean and sd. From ``"DATE=MEAN,SD"``, several of those, or a mapping."""
    if isinstance(value, Mapping):
        value = [(date, *(x if isinstance(x, Collection) else [x])) for date, x in value.items()]
    changes = {}
    for entry in value if isinstance(value, list | tuple) else [value]:
        parts = re.split("[=,]", entry) if isinstance(entry, str) else entry
        if not isinstance(parts, Collection) or len(parts) != 3:
            raise InputError(f"--si-change takes a date, a mean and an sd, such as 2021-12-15=3.5,2.4, not {entry!r}.")
        date, mean, sd = parts
        date = f"{parse_date('--si-change', date):%Y-%m-%d}"
        if date in changes:
            raise InputError(f"--si-change names {date} twice. Give one serial interval for each date.")
        changes[date] = (
            check_number("si_change's mean", mean, *_RANGES["si_mean"]),
            check_number("si_change's sd", sd, *_RANGES["si_sd"]),
        )
    return tuple((date, *changes[date]) for date in sorted(changes))


def parse_date(option: str, value: object) -> "pd.Timestamp":
    """An option's value as a day, or an error that names the option."""
    import pandas as pd

    try:
        date = pd.to_datetime(str(value), format="ISO8601")
    except (ValueError, OverflowError):
        date = pd.NaT
    if pd.isna(date) or len(str(value)) < 8:
        raise InputError(f"{option} cannot be {value!r}. Write the date as year-month-day, such as 2021-05-01.")
    return date.tz_localize(None).normalize()

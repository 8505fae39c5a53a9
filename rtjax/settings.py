"""Every choice that changes the numbers, with its default and its checks."""

import math
import numbers
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any

from rtjax.errors import InputError, suggest

MODELS = ("robust", "calibrated", "hierarchical", "penalized", "debiased", "epiestim", "mle")
CLOSED_FORM = ("epiestim", "mle")
LEARNED_WEIGHTS = ("calibrated", "hierarchical")
SAMPLERS = ("gibbs", "pgdual", "pgdual-joint", "mdual", "rwdual", "moreau", "pgdec", "mala", "rw", "none")
FAST, SLOW = 3.5, 50.0  # the papers' two values of lambda_r
MAX_FORECAST = 56


@dataclass(frozen=True)
class Settings:
    """The keyword options of `rtjax.estimate`; docs/python.md explains each."""

    regions: Any = None
    end: Any = None
    days: int | str | None = None
    model: str = "robust"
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

    @classmethod
    def checked(cls, options: Mapping[str, Any]) -> "Settings":
        """Settings from users' values, with numbers in their proper types."""
        known = [field.name for field in fields(cls)]
        for name in options.keys() - known:
            raise InputError(f"There is no option {name!r}. {suggest(name, known)}")
        values = {name: value for name, value in options.items() if value is not None}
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
            values["graph"] = tuple(tuple(map(str, edge)) for edge in values["graph"])
        settings = cls(**values)
        settings._check_combination()
        return settings

    @property
    def samples(self) -> bool:
        return self.sampler != "none" and self.model not in CLOSED_FORM

    def _check_combination(self) -> None:
        model, published = self.model, self.sampler not in ("gibbs", "none")
        graph, auto = self.graph is not None, self.lambda_r == "auto"
        refusals = [
            (model in CLOSED_FORM and (published or self.steps), f"--model {model} has a closed form, so nothing is "
             "sampled. Drop --sampler and --steps."),
            (model in LEARNED_WEIGHTS and self.sampler == "none", f"--model {model} learns its weights by sampling. "
             "Drop --sampler none, or use --model robust."),
            (model == "calibrated" and published, "--model calibrated runs on the gibbs sampler only. Drop --sampler."),
            (model == "calibrated" and (self.lambda_r, self.lambda_o, self.scale) != (FAST, Settings.lambda_o, None),
             "--model calibrated learns its weights and noise. Drop --lambda-r, --lambda-o and --scale."),
            (auto and model in (*CLOSED_FORM, "hierarchical"), f"--model {model} has no fixed weight to choose. "
             "Drop --lambda-r auto, or use --model penalized, robust or debiased."),
            (graph and model in CLOSED_FORM + LEARNED_WEIGHTS, f"--model {model} is not defined on a graph. "
             "Use robust, penalized or debiased, or drop --graph."),
            (graph and published, "A graph is sampled by gibbs only. Use --sampler gibbs or none."),
            (graph and auto, "APURE chooses a weight for one series at a time. Give --lambda-r a number with --graph."),
            (self.sampler == "none" and self.steps, "--sampler none takes no steps. Drop one of the two options."),
            (self.chains < 4 and not self.steps and self.samples, "Judging convergence takes at least 4 chains. "
             "Raise --chains, or fix the run length with --steps."),
            ((self.si_mean is None) != (self.si_sd is None), "Give --si-mean and --si-sd together."),
            (self.si_file is not None and (self.si_mean or self.si_mean_sd or self.si_sd_sd), "--si-file fixes the "
             "serial interval. Drop it, or drop the other --si options."),
            ((self.si_mean_sd or self.si_sd_sd) and not (self.samples or model == "epiestim"), "Uncertainty in the "
             "serial interval widens intervals, and this run has none. Use a sampler, or drop --si-mean-sd and "
             "--si-sd-sd."),
        ]  # fmt: skip
        for refused, reason in refusals:
            if refused:
                raise InputError(reason)


_CHOICES = {
    "model": MODELS,
    "sampler": SAMPLERS,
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
    "median_filter": (0.1, 1000, False),
    "forecast": (0, MAX_FORECAST, True),
    "seed": (0, 2**53, True),
}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _choose(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{_flag(name)} cannot be {value!r}. {suggest(str(value), choices)}")


def check_number(name: str, value: Any, low: float, high: float, whole: bool = False) -> Any:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not low <= number <= high or (whole and not number.is_integer()):
        kind, word = "a whole number" if whole else "a number", f" or {_WORDS[name]!r}" if name in _WORDS else ""
        raise InputError(f"{_flag(name)} must be {kind} from {low:g} to {high:g}{word}, not {value!r}.")
    return int(number) if whole else number

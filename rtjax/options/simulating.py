"""The options of a simulation, beside those that it shares with an estimate."""

from dataclasses import dataclass
from typing import Literal

from rtjax.options.declaring import EVERYDAY, option
from rtjax.options.estimating import DATE, Date

SHARED = ("si_mean", "si_sd", "seed", "delay_mean", "delay_sd", "report_delay_mean", "report_delay_sd")


@dataclass(frozen=True, kw_only=True)
class Simulating:
    """Its own keywords."""

    dynamics: Literal["renewal", "sir", "seir"] = option("renewal", EVERYDAY, "SIR and SEIR have their own intervals.")
    days: int = option(100, EVERYDAY, "The length of the series.", "N", (4, 10_000))
    cases: float = option(1000, EVERYDAY, "The median number expected a day.", within=(0.01, 1e8))
    regions: int = option(1, EVERYDAY, "How many independent series to make.", "N", (1, 10_000))
    dispersion: float | None = option(None, EVERYDAY, "The size of negative-binomial reports.", within=(0.01, 1e9))
    weekday: bool = option(False, EVERYDAY, "The reports have a weekly pattern.")
    errors: bool = option(False, EVERYDAY, "The reports have late days and one backlog.")
    start: Date = option("2024-01-01", EVERYDAY, "The first date.", DATE)

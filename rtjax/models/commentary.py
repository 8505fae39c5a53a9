"""What a model says of the data and of its fits: notes, flags, messages and warnings. It changes no number."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from rtjax.data.preparing import evidence
from rtjax.data.preparing.series import Series
from rtjax.data.reading.counts import Counts
from rtjax.epidemiology.serial_interval import SerialInterval
from rtjax.models.fit import Fit
from rtjax.options.settings import Settings

AnySeries = TypeVar("AnySeries", bound=Series)

DISTORTED_INTERVAL = 1.15  # times the true mean, from which a weekly serial interval gets a warning
BIASED_START = (
    "The counts of {} start while rising or falling, and the cases before them are unknown. That biases R over the "
    "first week or so, most often toward 1. Give earlier days, or use --model calibrated, which allows for it."
)
UNFINISHED = (
    "The last counts of {} look unfinished, which would pull the latest R down. If they are still being filled in, "
    "cut them off with --end, or {cure}--incomplete-days or --report-delay-mean."
)

STILL_TO_COME = (
    "The last counts of {} look unfinished: the report dates show that many cases are still to come. That pulls the "
    "latest R down. Use --model calibrated, which allows for them, or cut those dates off with --end."
)
DETAIL = "\0"  # in a caution, what follows it goes after the name of that one region


def unfinished_caution(series: Series, cure: str = "use --model calibrated with ") -> dict[str, float]:
    """A warning, with how much it matters, if the last counts look as if they are still being filled in."""
    if series.flags["incomplete"][-1]:
        return {STILL_TO_COME: float(series.counts.sum())}
    shortfall = evidence.last_shortfall(series)
    return {UNFINISHED.format("{}", cure=cure): shortfall} if shortfall else {}


class Commentary(Generic[AnySeries]):
    """That of any model of the repaired counts. ``too_few`` gives the days on which a series says next to nothing."""

    def __init__(self, settings: Settings, too_few: Callable[[AnySeries], np.ndarray]) -> None:
        self.settings, self.too_few = settings, too_few

    def notes(self, counts: Counts) -> list[str]:
        """How it takes the data."""
        if counts.revisions is None:
            return []
        return ["The latest counts are taken as final. --model calibrated would allow for the reports still to come."]

    def idle_options(self, counts: Counts) -> list[str]:
        """A warning for each option given that these data leave without effect."""
        return []

    def trouble(self, fit: Fit) -> tuple[str, str] | None:
        """The status and message of a fit that went wrong, apart from its chains' convergence."""
        return None

    def unsupported(self, series: AnySeries, fit: Fit) -> str | None:
        """Why the data cannot support the latest numbers, if so."""
        return None

    def cure_for_slow_chains(self) -> str:
        return "more --steps" if self.settings.sampler == "gibbs" else "--sampler gibbs"

    def flags(self, series: AnySeries, fit: Fit) -> dict[str, np.ndarray]:
        """By the words of `rtjax.data.preparing.flags`, the days that each applies to."""
        return {
            **series.flags,
            "no_infectiousness": series.infectiousness <= 0,
            "low_information": series.low_information(fit.scale),
            "prior_only": self.too_few(series),
        }

    def remarks(self, series: AnySeries, fit: Fit, dates: pd.DatetimeIndex) -> list[str]:
        """Sentences for the region's message."""
        remarks = series.remarks(dates)
        if incomplete := series.flags["incomplete"].sum():
            remarks.append(f"The last {incomplete} of the dates are still being filled in, so R there is too low.")
        if batched := series.flags["batched"].sum():
            remarks.append(f"Batched reports were shared out over {batched} dates.")
        if "weekday" in series.flags and series.flags["weekday"].any():
            remarks.append("A weekday pattern was evened out.")
        if too_few := self.too_few(series).sum():
            outcome = "is left empty" if self.settings.safeguards else "is only the prior's"
            remarks.append(f"Around {too_few} of the dates, the counts say next to nothing, so R {outcome}.")
        elif series.low_information(fit.scale)[series.informed].sum() > series.informed.sum() / 2:
            remarks.append("With so few cases, R is barely constrained: read the interval, not the median.")
        if unseen := (series.withheld & evidence.biased_start(series)).sum():
            remarks.append(
                f"R is left empty on the first {unseen} of the dates, as it depends on cases before the file began."
            )
        if series.is_constant and (series.reported > 0).any():
            remarks.append("The counts are constant, so the square root of the count stands in for std(Z).")
        return remarks

    def cautions(self, series: AnySeries, fit: Fit, r: np.ndarray, dates: pd.DatetimeIndex) -> dict[str, float]:
        """The warnings that apply to this region, each with a place for names, and how badly."""
        return unfinished_caution(series) | ({BIASED_START: 1.0} if evidence.biased_start(series).any() else {})

    def on_months(self, daily: SerialInterval) -> str:
        """What monthly counts can show."""
        return (
            f"The counts are monthly, and the {self.settings.model} model takes a share of each for a day's count. "
            "Its intervals are then far too narrow. Use --model calibrated."
        )

    def warnings(self, daily: SerialInterval, used: SerialInterval) -> list[str]:
        """What the whole run must say, given the serial interval that the model works with."""
        if used.mean <= DISTORTED_INTERVAL * daily.mean:
            return []
        return [
            f"Weekly counts cannot resolve a serial interval of {daily.mean:.1f} days: it acts as {used.mean:.1f} "
            "days, which pushes R away from 1. Whether R is above 1, and the growth rate, are not affected. "
            "Use --model calibrated, which keeps the daily interval."
        ]

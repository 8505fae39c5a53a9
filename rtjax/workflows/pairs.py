"""The serial interval and the offspring's dispersion, from a table of pairs or a line list with infectors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rtjax.data.side_tables import ONSETS, UNTIL, read_pairs
from rtjax.epidemiology.serial_interval import SerialInterval, from_moments
from rtjax.epidemiology.transmission import FEWEST_PAIRS, Estimate, fit_lags, fit_offspring
from rtjax.errors import parse_date
from rtjax.options.parsing import SI_MEAN, SI_SD

INFECTOR_ONSET, INFECTEE_ONSET = ONSETS


@dataclass(frozen=True)
class FittedInterval:
    """What `rtjax.fit_interval` returns. Times are in days, and each range is a 95% interval.

    Attributes:
        mean: Of the serial interval.
        sd: Its standard deviation.
        mean_range: The uncertainty of the mean.
        sd_range: That of the sd.
        mean_sd: The mean's standard error, as ``si_mean_sd`` takes it.
        sd_sd: The sd's standard error.
        pairs: How many were used.
        observed_until: The last day on which an infectee could have been seen.
        k: The dispersion of a case's offspring, if the pairs name their cases. Under 1, a few cases cause most.
        k_range: Its uncertainty.
        warnings: On the pairs that were left out.
    """

    mean: float
    sd: float
    mean_range: tuple[float, float]
    sd_range: tuple[float, float]
    mean_sd: float
    sd_sd: float
    pairs: int
    observed_until: pd.Timestamp
    k: float | None = None
    k_range: tuple[float, float] | None = None
    warnings: tuple[str, ...] = ()

    def intervals(self) -> list[SerialInterval]:
        """The central one, then one at each end of the mean's range and of the sd's."""
        moments = [(x, self.sd) for x in (self.mean, *self.mean_range)] + [(self.mean, x) for x in self.sd_range]
        central, *others = (from_moments(float(np.clip(x, *SI_MEAN)), float(np.clip(y, *SI_SD))) for x, y in moments)
        learned = (
            f"learned from {self.pairs} pairs seen until {self.observed_until:%Y-%m-%d}, with a mean of "
            f"{self.mean:.1f} ({self.mean_range[0]:.1f} to {self.mean_range[1]:.1f}) and an sd of {self.sd:.1f} "
            f"({self.sd_range[0]:.1f} to {self.sd_range[1]:.1f}) days"
        )
        return [central._replace(description=learned), *others]


def pairs_among(cases: pd.DataFrame) -> pd.DataFrame:
    """As `read_pairs` gives them, from `Counts.cases`."""
    onsets = cases["date"].where(cases["is_dated"])
    return pd.DataFrame({INFECTOR_ONSET: onsets.reindex(cases["infector"]).to_numpy(), INFECTEE_ONSET: onsets})


def _cases_among(pairs: pd.DataFrame) -> pd.DataFrame | None:
    """As `Counts.cases`, if the pairs name them. Of several possible infectors, the first stands."""
    if not {"infector", "infectee"} <= set(pairs) or not (pairs["infector"] != "").any():
        return None
    pairs = pairs[(pairs["infector"] != "") & (pairs["infectee"] != "")]
    dates = pd.concat([pairs.set_index(x)[f"{x}_onset"] for x in ("infectee", "infector")]).groupby(level=0).min()
    return pd.DataFrame({"date": dates, "infector": pairs.groupby("infectee")["infector"].first()})


def dispersion_of(cases: pd.DataFrame, until: pd.Timestamp, interval: SerialInterval) -> Estimate | None:
    """The offspring's k, if enough cases have an infector. A recent case has yet to infect some of its own."""
    offspring = cases["infector"].value_counts().reindex(cases.index, fill_value=0).to_numpy()
    if offspring.sum() < FEWEST_PAIRS:
        return None
    ages = (until - cases["date"]).dt.days.fillna(np.inf).to_numpy(float)
    elapsed = np.interp(ages, np.r_[0, interval.lags], np.r_[0, interval.weights.cumsum()])
    return fit_offspring(offspring, elapsed)[1]


def fit_pairs(pairs: pd.DataFrame, until: pd.Timestamp | None) -> FittedInterval:
    """From what `read_pairs` gives. A row's own `UNTIL` holds if it is the earlier one."""
    named, dated = _cases_among(pairs), pairs.dropna(subset=list(ONSETS))
    last = until or dated.filter([*ONSETS, UNTIL]).max().max()
    ends = dated.get(UNTIL, pd.Series(last, dated.index)).fillna(last).clip(upper=last)
    is_seen = (dated[INFECTOR_ONSET] <= ends) & (dated[INFECTEE_ONSET] <= ends)
    lags, longest = ((x - dated[INFECTOR_ONSET])[is_seen].dt.days.to_numpy() for x in (dated[INFECTEE_ONSET], ends))
    mean, sd, is_odd = fit_lags(lags, longest)
    warnings = []
    if is_odd.any():
        warnings.append(
            f"{int(is_odd.sum())} of the pairs, with intervals such as {max(lags[is_odd], key=abs)} days, fit no "
            "serial interval that the others do, and have next to no weight. Check their dates."
        )
    found = FittedInterval(
        mean.value, sd.value, mean[1:3], sd[1:3], mean.error, sd.error, len(lags), last, warnings=tuple(warnings)
    )
    k = None if named is None else dispersion_of(named[~(named["date"] > last)], last, found.intervals()[0])
    return found if k is None else replace(found, k=k.value, k_range=k[1:3])


def fit_interval(pairs: Any, observed_until: Any = None) -> FittedInterval:
    """Learn the serial interval from pairs of infector and infectee.

    It allows for the dates being whole days, and for the long intervals that had not ended when the pairs were
    gathered. Intervals of 0 or below are ordinary data. A pair that lacks a date is left out.

    Args:
        pairs: A file or a DataFrame with the dates ``infector_onset`` and ``infectee_onset``. With the identifiers
            ``infector`` and ``infectee`` too, it also gives the offspring's dispersion.
        observed_until: The last day on which an infectee could have been seen. Later ones are left out. By default it
            is that of a column of this name, or else the last date in the table.
    """
    return fit_pairs(
        read_pairs(pairs), None if observed_until is None else parse_date("observed_until", observed_until)
    )

"""What the fit says about each day: where R is only the prior's, and what it made of the odd reports."""

import numpy as np
import pandas as pd

from rtjax.models.calibrated.design import coverage
from rtjax.models.calibrated.log_r import STEP_LASTS
from rtjax.models.calibrated.series import ReportedSeries
from rtjax.models.fit import Fit
from rtjax.numerics.filters import running_max
from rtjax.series.evidence import nearby_infectiousness
from rtjax.series.repair.backlogs import OFFSPRING_SEEN
from rtjax.series.series import TOO_EARLY

FEWEST_INFECTIOUS = 2.0  # summed over the nearby reports; with fewer, R is the prior's
FAR_OFF = 2.0  # times its expected count, or as many times less
FEWEST_EXCESS = 10  # cases
NAMED = 8  # the latest reports of each kind that a message lists


def _prior_only(series: ReportedSeries) -> np.ndarray:
    rows_covered, rows = series.in_window(series.rows_covered), np.arange(len(series.reported))
    running = np.append(0, np.cumsum(series.infectiousness))
    by_report = running[rows + 1] - running[np.maximum(rows + 1 - rows_covered, 0)]
    nearby = nearby_infectiousness(by_report, series.period)
    given = series.fitted_rows - rows[::-1] <= coverage(series)[0]
    return ((nearby < FEWEST_INFECTIOUS) | given) & (series.infectiousness > 0)


def _unseen(series: ReportedSeries) -> np.ndarray:
    """The last days, on which under half of the infections have been reported."""
    rows = len(series.reported)
    if series.choices.delay is None:
        return np.zeros(rows, bool)
    last_report = len(series.history) - int(np.argmax(series.rows_covered[::-1] > 0))
    share = np.repeat(np.minimum(series.share, 1) * (np.arange(len(series.history)) < last_report), series.period)
    seen = np.correlate(np.pad(share, (0, len(series.delay) - 1)), series.delay, "valid")
    return series.in_window(seen.reshape(-1, series.period).mean(1) < 1 / 2)


def flags(series: ReportedSeries, fit: Fit) -> dict[str, np.ndarray]:
    totals, outlier, mean = series.in_window(series.totals), fit.carried["outlier"], fit.carried["mean"]
    odd = (outlier > 0.5) & ~series.flags["incomplete"] & (np.abs(totals - mean) >= FEWEST_EXCESS)
    high = odd & (totals > FAR_OFF * mean)
    real = fit.carried["discarded"] < outlier / 2
    # Only the next generation of cases can tell a cluster from a backlog.
    too_early = np.arange(len(totals))[::-1] < series.serial_interval.rows_to(OFFSPRING_SEEN)
    return {
        "prior_only": _prior_only(series),
        "unseen": _unseen(series),
        "backlog": high & ~real & ~too_early,
        "cluster": high & real & ~too_early,
        "spike": high & too_early,
        "shortfall": odd & (totals < mean / FAR_OFF),
    }


_VERDICTS = {
    "backlog": "Backlog of {}, left out of infectiousness.",
    "cluster": "Cluster of {}, taken as real by the cases that followed.",
    "spike": TOO_EARLY,
}


def remarks(series: ReportedSeries, found: dict[str, np.ndarray], dates: pd.DatetimeIndex) -> list[str]:
    """``found`` holds the flags."""
    totals, said = series.in_window(series.totals), []
    for flag, verdict in _VERDICTS.items():
        rows = np.flatnonzero(found[flag])
        said += [verdict.format(f"{totals[row]:,.0f} on {dates[row]:%Y-%m-%d}") for row in rows[-NAMED:]]
        if len(rows) > NAMED:
            said.append(f"{len(rows) - NAMED} earlier reports have the flag {flag} too.")
    if batched := found["batched"].sum():
        said.append(f"Reports that cover several dates account for {batched} of them.")
    if unseen := found["unseen"].sum():
        said.append(f"Most infections of the last {unseen} of the dates are not reported yet, so R there is projected.")
    if incomplete := found["incomplete"].sum():
        said.append(f"The counts of {incomplete} of the dates are still being filled in; see the nowcast.")
    if series.reporting is not None and (silence := series.reporting.silence):
        said.append(
            f"Nothing at all came in the last {silence} of the reports, so those are taken as missing, not as 0."
        )
    if prior_only := found["prior_only"].sum():
        last = ", the last one included" if found["prior_only"][np.flatnonzero(series.infectiousness > 0)[-1]] else ""
        said.append(f"On {prior_only} of the dates{last}, the counts say next to nothing, and R is the prior's.")
    return said


def steps(fit: Fit, dates: pd.DatetimeIndex) -> list[str]:
    """A sentence on the steps of R that are more likely than not, each at its likeliest date."""
    chance = fit.carried.get("step", np.zeros(len(dates)))
    nearby = np.minimum(np.convolve(chance, np.ones(STEP_LASTS))[STEP_LASTS // 2 :][: len(chance)], 1)
    rows = np.flatnonzero((nearby > 1 / 2) & (chance == running_max(chance, 2 * STEP_LASTS - 1)))[-NAMED:]
    if not len(rows):
        return []
    listed = ", ".join(f"{dates[row]:%Y-%m-%d} ({nearby[row]:.0%} likely)" for row in rows)
    return [f"R took a sudden step around {listed}. A change in testing or reporting would look the same."]

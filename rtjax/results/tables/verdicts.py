"""Each region's answer: whether it is growing, and what its counts have done. It follows from the tables alone."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from rtjax.data.preparing.flags import NOT_REPORTED
from rtjax.numerics.constants import NORMAL_95
from rtjax.options.catalogue import RECORDS
from rtjax.results.storage.outputs import Outputs
from rtjax.results.tables.course import courses_of
from rtjax.results.tables.panel import Panel, shares_r

VERDICTS = "growing", "likely growing", "unclear", "likely shrinking", "shrinking", "no recent cases"
NO_RECENT_CASES = VERDICTS[-1]
SURE, LIKELY = 0.9, 0.75  # as the US CDC grades its epidemic trends
RECENT_DAYS, RECENT_INTERVALS = 14, 2  # whichever is longer; by then next to no earlier case still infects
LATEST = "r", "r_lower", "r_upper", "prob_above_1"


def _chance(result: Outputs, panel: Panel) -> np.ndarray:
    """Of growth, by region and date. Intervals that have proved too narrow grow by the residuals and the record."""
    settings, (r, lower, upper, above) = result.run["settings"], (panel[name] for name in LATEST)
    if settings["model"] not in RECORDS:
        return above
    error, surest = RECORDS[settings["model"]][settings["reporting"]]
    details = result.details.set_index("region").reindex(index=result.regions["region"], columns=["dispersion"])
    with np.errstate(divide="ignore", invalid="ignore"):
        own = np.nan_to_num(np.log(upper / lower) / (2 * NORMAL_95)) * np.fmax(details.to_numpy(float), 1)
        scores = np.log(r.clip(1e-3)) / np.hypot(own, error)
    chance = np.clip(np.vectorize(NormalDist().cdf, "d")(scores), 1 - surest, surest)
    chance = np.where(np.abs(above - 1 / 2) < np.abs(chance - 1 / 2), above, chance)
    # These models take unfinished counts for a fall.
    return np.where(panel.flagged("incomplete") & (chance < 1 / 2), np.nan, chance)


def is_unclear(result: Outputs, panel: Panel) -> np.ndarray:
    """By region and date: whether R is neither likely above 1 nor likely below it."""
    return np.asarray(~(np.abs(_chance(result, panel) - 1 / 2) > LIKELY - 1 / 2))


def _is_silent(result: Outputs, panel: Panel) -> np.ndarray:
    """A date whose report is missing, or still coming in, shows no silence."""
    has_case = (panel["count"] > 0) | (panel["imported"] > 0) | panel.flagged("suppressed")
    is_after = np.cumsum(has_case[:, ::-1], 1)[:, ::-1] == 0
    is_watched = ~panel.flagged(*NOT_REPORTED, "incomplete") & (np.isfinite(panel["count"]) | panel.flagged("batched"))
    recent = max(RECENT_DAYS, RECENT_INTERVALS * result.run["serial_interval"]["mean"])
    is_long = result.run["period"] * (is_after & is_watched).sum(1) >= recent
    return np.asarray(is_long | (is_after & is_watched).all(1) & ~(panel["days_since_case"][:, -1] < recent))


def with_verdicts(result: Outputs) -> pd.DataFrame:
    """The table of regions, with these columns. Results of formats 1 and 2 were saved without them."""
    if "verdict" in result.regions:
        return result.regions
    panel = Panel(result, result.estimates)
    is_assumed = panel.flagged("prior_only")[:, -1] & (not shares_r(result.run))
    latest = {name: np.where(is_assumed, np.nan, panel[name][:, -1]) for name in LATEST}
    chance = np.where((result.regions["status"] == "ok") & ~is_assumed, _chance(result, panel)[:, -1], np.nan)
    grades = [chance > SURE, chance > LIKELY, ~(chance < 1 - LIKELY), chance >= 1 - SURE]
    is_silent = _is_silent(result, panel) & result.adds_up
    return result.regions.assign(
        **latest,
        prob_growing=np.where(is_silent, np.nan, chance),
        verdict=np.where(is_silent, NO_RECENT_CASES, np.select(grades, VERDICTS[:4], VERDICTS[4])).astype(object),
        course=courses_of(result, panel, is_silent),
    )


def tally_of(verdicts: pd.Series) -> str:
    """As in "3 growing, 5 unclear"."""
    return ", ".join(f"{number} {word}" for word in VERDICTS if (number := (verdicts == word).sum()))

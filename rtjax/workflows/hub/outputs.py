"""From the simulated values of a target to the hub's output types: quantiles, samples and probabilities."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rtjax.errors import InputError
from rtjax.forecasts.picking import draw_of_each
from rtjax.workflows.hub.rules import Output
from rtjax.workflows.hub.targets import CHANGES

# FluSight's categories of 2025/26. By horizon, the least change for each 100,000 people, and the least large one.
CHANGE_LIMITS = {0: (0.3, 1.7), 1: (0.5, 3.0), 2: (0.7, 4.0), 3: (1.0, 5.0)}
LIMITS_TARGET, LIMITS_SINCE = "wk flu hosp rate change", "2025-10-01"
LEAST_CHANGE, PEOPLE = 10, 100_000  # admissions, below which any change is stable
UNSEEN = 0.5  # futures that are added to each category, since none is impossible
DIGITS = 6  # significant ones

Pairs = list[tuple[Any, Any]]  # each an output_type_id and its value


def _chances(futures: np.ndarray) -> list[float]:
    return list((futures + UNSEEN) / (futures + UNSEEN).sum())


def of_change(change: np.ndarray, horizon: int, population: float) -> Pairs:
    """From each future's change in the weekly count."""
    size = np.searchsorted(CHANGE_LIMITS[horizon], np.abs(change) * PEOPLE / population, "right")
    category = CHANGES.index("stable") + np.sign(change) * size * (np.abs(change) >= LEAST_CHANGE)
    return list(zip(CHANGES, _chances(np.bincount(category.astype(int), minlength=len(CHANGES))), strict=True))


def of_peak_week(totals: np.ndarray, weeks: Sequence[str]) -> Pairs:
    """From (week, future) totals. Weeks that tie share their future."""
    is_peak = totals == totals.max(0)
    return list(zip(weeks, _chances((is_peak / is_peak.sum(0)).sum(1)), strict=True))


def summary(values: np.ndarray, output_type: str, output: Output, are_counts: bool) -> Pairs:
    """Samples are numbered from 0 here, and are the same futures for every horizon."""
    ids: Sequence[Any] = [None]
    if output_type == "quantile":
        found = np.quantile(values, ids := sorted(output.ids.allowed))
    elif output_type == "sample":
        if output.samples > len(values):
            raise InputError(f"The hub wants {output.samples} samples, and a run keeps {len(values)}. Leave them out.")
        ids, found = range(output.samples), values[draw_of_each(output.samples, len(values))]
    else:
        found = np.array([values.mean() if output_type == "mean" else np.median(values)])
    is_whole = output.is_whole or (are_counts and output_type != "mean")
    return list(zip(ids, (round(x) if is_whole else float(f"{x:.{DIGITS}g}") for x in found.tolist()), strict=True))

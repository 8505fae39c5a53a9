"""A run's serial interval and the dispersion of its offspring: as stated, as published, or learned from pairs."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rtjax.data.reading.counts import Counts
from rtjax.epidemiology import serial_interval
from rtjax.epidemiology.diseases import DISEASES
from rtjax.epidemiology.ending import K_SD, USUAL_K
from rtjax.epidemiology.serial_interval import SerialInterval
from rtjax.errors import InputError, parse_date
from rtjax.models.base import Model
from rtjax.numerics.constants import NORMAL_95
from rtjax.options.settings import INTERVAL

UNKNOWN_K = tuple((USUAL_K * np.exp(K_SD * NORMAL_95 * np.array([-1, 0, 1]))).tolist())


class Transmission(NamedTuple):
    """How cases infect."""

    intervals: list[SerialInterval]  # daily: the central one, then those that stand for its uncertainty
    k: tuple[float, ...] = UNKNOWN_K  # the offspring's dispersion: lower, median, upper
    k_source: str = "assumed"
    learned: dict[str, Any] | None = None  # of the interval, for the record
    warnings: tuple[str, ...] = ()

    @property
    def notes(self) -> list[str]:
        if self.k_source != "learned":
            return []
        lower, k, upper = self.k
        return [
            f"The offspring's dispersion k is {k:.2g} ({lower:.2g} to {upper:.2g}). Under 1, a few cases cause most."
        ]


def _stated(model: Model) -> list[SerialInterval]:
    settings = model.settings
    errors = settings.si_mean_sd, settings.si_sd_sd
    if settings.disease is None:
        return serial_interval.choose(settings.si_mean, settings.si_sd, settings.si_file, *errors)
    disease = DISEASES[settings.disease]
    mean_error, sd_error = disease.standard_errors if model.has_intervals else (0, 0)
    central, *others = serial_interval.choose(
        disease.mean, disease.sd, None, errors[0] or mean_error, errors[1] or sd_error
    )
    return [central._replace(description=f"{settings.disease} after {disease.source}: {central.description}"), *others]


def _from_pairs(model: Model, counts: Counts, last: pd.Timestamp) -> Transmission:
    from rtjax.workflows import pairs  # which loads SciPy

    settings, cases = model.settings, None if counts.cases is None else counts.cases[counts.cases["date"] <= last]
    if settings.si_pairs is not None:
        table = pairs.read_pairs(settings.si_pairs)
        # Pairs may be from a later outbreak elsewhere, so only a replay leaves any out.
        latest = table.select_dtypes("datetime").max().max()
        fit = pairs.fit_pairs(table, parse_date("--as-of", settings.as_of) if settings.as_of else max(last, latest))
    elif cases is not None and not settings.changed_flags(INTERVAL):
        if counts.period > 1 or counts.monthly or settings.si_mean_sd or settings.si_sd_sd:
            raise InputError(
                "A line list gives the serial interval only if its dates are days, and then gives its uncertainty too. "
                "State one, with --disease or with --si-mean and --si-sd."
            )
        fit = pairs.fit_pairs(pairs.pairs_among(cases), last)
    else:
        fit = None
    found = Transmission(_stated(model) if fit is None else fit.intervals()[: None if model.has_intervals else 1])
    if fit is not None:
        learned = {"pairs": fit.pairs, "mean_range": list(fit.mean_range), "sd": fit.sd, "sd_range": list(fit.sd_range)}
        found = found._replace(learned=learned, warnings=fit.warnings)
        if fit.k is not None and fit.k_range is not None:
            found = found._replace(k=(fit.k_range[0], fit.k, fit.k_range[1]), k_source="learned")
    if cases is None:
        return found
    if (k := pairs.dispersion_of(cases, last, found.intervals[0])) is None:
        too_few = f"There are too few pairs to learn the offspring's dispersion, which takes {pairs.FEWEST_PAIRS}."
        return found._replace(warnings=(*found.warnings, *[too_few] * (settings.offspring_k is None)))
    return found._replace(k=(k.lower, k.value, k.upper), k_source="learned")


def transmission_of(model: Model, counts: Counts, window: slice) -> Transmission:
    """What the user states goes before what pairs show."""
    settings, last = model.settings, counts.last_day_of(counts.table.index[window.stop - 1])
    has_pairs = settings.si_pairs is not None or counts.cases is not None
    found = _from_pairs(model, counts, last) if has_pairs else Transmission(_stated(model))
    return found if settings.offspring_k is None else found._replace(k=(settings.offspring_k,) * 3, k_source="given")

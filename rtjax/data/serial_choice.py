"""The serial intervals that a run's settings ask for."""

from pathlib import Path

from rtjax.data.serial_file import read_lags
from rtjax.errors import InputError
from rtjax.models import serial_interval
from rtjax.models.serial_interval import COVID_MEAN, COVID_SD, PROBE, SerialInterval
from rtjax.settings import Settings


def serial_intervals(settings: Settings, period: int = 1) -> tuple[list[SerialInterval], list[str]]:
    """The central interval, then a low and a high one for each uncertain parameter; and any warnings."""
    mean, sd = settings.si_mean or COVID_MEAN, settings.si_sd or COVID_SD
    if settings.si_file is not None:
        intervals = [serial_interval.from_table(read_lags(Path(settings.si_file)))]
    else:
        intervals = [serial_interval.from_moments(mean, sd) if settings.si_mean else serial_interval.covid()]
    mean_step, sd_step = PROBE * settings.si_mean_sd, PROBE * settings.si_sd_sd
    if mean - mean_step < 1.05 or sd - sd_step < 0.1:
        raise InputError(
            "So much uncertainty makes a serial interval with a mean under 1 day or no spread plausible. "
            "Lower --si-mean-sd or --si-sd-sd."
        )
    intervals += [serial_interval.from_moments(mean + side * mean_step, sd) for side in (-1, 1) if mean_step]
    intervals += [serial_interval.from_moments(mean, sd + side * sd_step) for side in (-1, 1) if sd_step]
    if period == 1:
        return intervals, []
    daily, weekly = intervals[0].mean, intervals[0].weekly().mean
    warning = (
        f"Weekly counts cannot resolve a serial interval of {daily:.1f} days: it acts as {weekly:.1f} days, which "
        "pushes R away from 1. Whether R is above 1, and the growth rate, are not affected."
    )
    return [interval.weekly() for interval in intervals], [warning] if weekly > 1.6 * daily else []

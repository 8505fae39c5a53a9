"""How a signal's values stand to those of its law, and what moves them beside the infections."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtjax.models.calibrated.signals.law import Law
from rtjax.models.calibrated.signals.scaling import Beside, Scaled
from rtjax.numerics.constants import WEEK
from rtjax.numerics.filters import MEDIAN_TO_SD, filled, running_mean

# The mean and sd of the power of the totals by which the counts grow.
POWERS = {"positives": (0.45, 0.2), "count": (1.0, 0.15)}
DAILY_POWER = (0.7, 0.3)  # of a day's totals over their week's: tests and their results tend to be entered together
NEW_LABORATORY = 0.7  # the sd of the log of the factor between two laboratories
RATIO_SD = 5.0  # the sd of the log of a further signal's ratio to the main one, which is to say none is known
DRIFT, DRIFT_DAYS = 0.04, {1: 14, 7: 28}  # its sd over one day, and by period the days over which it is straight
WAVE_DRIFT = 0.3  # a further sd of that, over the change in the log of the signal
FEW_EVENTS = 10.0  # in a week; added to those, so that chance is not taken for a wave
WEATHER, WEATHER_DAYS = 1.1, 10  # its sd over the scatter of the samples, and the days after which it is drawn afresh
USUAL_SCATTER = 0.4
SMOOTHED_ROWS = {1: 11, 7: 1}  # by period, for the first guess
WEEKS_REPEATED = 3  # whose median, weekday by weekday, is what the totals will be


class Effect(NamedTuple):
    """It adds a covariate times a normal coefficient to the log of each report's mean."""

    name: str
    covariate: np.ndarray
    mean: float
    sd: float


class Measured(NamedTuple):
    """Of one region. The arrays are by time step, and end with the series."""

    measure: str
    law: type[Law]
    unit: float  # the value, or for a share the odds, that the law calls 1
    bounds: np.ndarray
    offset: np.ndarray  # the log of a known factor on each report's mean
    lasting: tuple[Effect, ...] = ()  # which go on as they last were
    passing: tuple[Effect, ...] = ()  # which go on as on the same weekday

    def own(self, expected: np.ndarray) -> np.ndarray:
        """In the signal's own unit, from what the law expects of a report without any offset."""
        value = self.unit * expected
        return value / (1 + value) if self.measure == "share" else value

    def own_reports(self, drawn: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """The same from the law's values."""
        return self.law.as_read(drawn, bounds, self.own)

    def mapped(self, change: Callable[[np.ndarray, bool], np.ndarray]) -> "Measured":
        """With each array changed. The second argument of ``change`` says whether the array is of a lasting kind."""
        return self._replace(
            bounds=change(self.bounds, False),
            offset=change(self.offset, False),
            lasting=tuple(x._replace(covariate=change(x.covariate, True)) for x in self.lasting),
            passing=tuple(x._replace(covariate=change(x.covariate, False)) for x in self.passing),
        )

    def of_last(self, timesteps: int, ahead: int = 0, period: int = 1) -> "Measured":
        """On so many last ``timesteps`` of ``period`` days, and on those ``ahead`` of them."""
        week = WEEK // period

        def continued(values: np.ndarray, lasts: bool) -> np.ndarray:
            def last(timesteps: int) -> np.ndarray:
                return values.take(np.arange(len(values) - timesteps, len(values)), mode="clip")

            if not ahead:
                return last(timesteps)
            usual = last(1) if lasts else np.median(last(WEEKS_REPEATED * week).reshape(-1, week), axis=0)
            return np.append(last(timesteps), np.resize(usual, ahead))

        found = self.mapped(continued)
        if self.measure == "concentration":  # the flow ahead is the usual one
            found.offset[timesteps:] = 0
        return found

    def log_factors(self, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(time, draw), of the lasting effects and of the rest, from (effect, draw) standard normal variables."""

        def summed(effects: tuple[Effect, ...], normals: np.ndarray) -> np.ndarray:
            if not effects:
                return np.zeros((len(self.offset), 1))
            coefficients = [x.mean + x.sd * u for x, u in zip(effects, normals, strict=True)]
            return np.asarray(np.einsum("er,ed->rd", [x.covariate for x in effects], np.array(coefficients, float)))

        lasting, passing = np.split(normals, [len(self.lasting)])
        return summed(self.lasting, lasting), summed(self.passing, passing) + self.offset[:, None]

    @property
    def effects(self) -> tuple[Effect, ...]:
        return self.lasting + self.passing


def of_counts(
    measure: str, law: type[Law], counts: np.ndarray, report_of: np.ndarray, beside: Beside, period: int
) -> Measured:
    """``counts`` are those of each date's report, and ``report_of`` numbers it. The unit is that of the last totals."""
    nothing = np.zeros(len(counts))
    if "totals" not in beside:
        return Measured(measure, law, 1.0, nothing, nothing)
    sums, timesteps = (np.bincount(report_of, x)[report_of] for x in (np.nan_to_num(beside["totals"]), nothing + 1))
    known = (sums > 0) & (sums >= counts * (measure == "positives"))
    totals, week = filled(sums / timesteps, known), WEEK // period
    if measure == "count":
        sites = Effect("power", np.log(totals / totals[-1]), *POWERS[measure])
        return Measured(measure, law, 1.0, nothing, nothing, (sites,))
    weekly = np.convolve(totals, np.ones(min(week, len(totals))), "valid") / min(week, len(totals))
    usual = np.pad(weekly, (week // 2, week), "edge")[: len(totals)]
    testing = Effect("power", np.log(usual / usual[-1]), *POWERS[measure])
    daily = Effect("daily power", known * np.log(totals / usual), *DAILY_POWER)
    return Measured(measure, law, 1.0, nothing, nothing, (testing,), (daily,))


def _earlier_laboratories(changes: np.ndarray, room: int) -> tuple[Effect, ...]:
    """One effect for each of the last changes. All regions must have as many, so some may cover no time step."""
    starts = np.pad(np.flatnonzero(changes > 0), (room, 0))[::-1][:room]
    return tuple(Effect("laboratory", -1.0 * (np.arange(len(changes)) < x), 0, NEW_LABORATORY) for x in starts)


def of_levels(measure: str, law: type[Law], scaled: Scaled, beside: Beside, laboratories: int) -> Measured:
    """There is room for so many changes of laboratory."""
    lasting = _earlier_laboratories(beside.get("lab", np.zeros(len(scaled.values))), laboratories)
    return Measured(measure, law, scaled.unit, scaled.bounds, scaled.offset, lasting)


def with_ratio(measured: Measured, history: np.ndarray, period: int) -> Measured:
    """For a further signal, whose ratio to the main one is learned and drifts. It is counted from the last time step.

    A wave brings a new variant or reaches other ages, so the ratio moves most where the signal's ``history`` does.
    """
    timesteps, gap = len(measured.offset), DRIFT_DAYS[period] // period
    age, ends = np.arange(timesteps)[::-1], np.arange(0, timesteps - 1, gap)
    weeks = np.log(np.convolve(history, np.ones(WEEK // period), "valid") + FEW_EVENTS)[::-1]
    moves = np.diff(weeks[np.minimum(np.r_[ends, ends[-1] + gap], len(weeks) - 1)])
    sds = np.hypot(DRIFT * np.sqrt(DRIFT_DAYS[period]), WAVE_DRIFT * moves)
    drifts = (Effect("drift", -np.clip((age - end) / gap, 0, 1), 0, sd) for end, sd in zip(ends, sds, strict=True))
    return measured._replace(lasting=(Effect("ratio", np.ones(timesteps), 0, RATIO_SD), *drifts, *measured.lasting))


def weather_of(logs: np.ndarray) -> float:
    """The sd of the noise that lasts, from the logs of successive samples."""
    noise = MEDIAN_TO_SD * np.median(np.abs(np.diff(logs, 2))) / np.sqrt(6) if len(logs) > WEEK else USUAL_SCATTER
    return float(WEATHER * np.clip(noise, USUAL_SCATTER / 4, 2 * USUAL_SCATTER))


def with_weather(measured: Measured, sd: float) -> Measured:
    """Rain and a laboratory's batches move the samples of a week or two together."""
    age = np.arange(len(measured.offset))[::-1] / WEATHER_DAYS
    spells = (Effect("weather", np.maximum(1 - np.abs(age - k), 0), 0, sd) for k in range(int(np.ceil(age[0])) + 1))
    return measured._replace(passing=(*measured.passing, *spells))


def _without_laboratories(logs: np.ndarray, effects: tuple[Effect, ...], period: int) -> np.ndarray:
    """Roughly: each change is a step in a straight line through three weeks on either side."""
    for effect in effects:
        timesteps = np.arange(len(logs)) + effect.covariate.sum()
        near = np.isfinite(logs) & (np.abs(timesteps) * period <= 3 * WEEK)
        design = np.array([effect.covariate, 1 + 0 * timesteps, timesteps])[:, near]
        logs = (
            logs
            - effect.covariate * np.linalg.solve(design @ design.T + np.diag([0.1, 1e-6, 1]), design @ logs[near])[0]
        )
    return logs


def smoothed(values: np.ndarray, effects: tuple[Effect, ...], period: int) -> np.ndarray:
    """A positive curve through noisy levels on any time steps. It is straight across long gaps."""
    known, width = np.isfinite(values), SMOOTHED_ROWS[period]
    logs, weights = filled(_without_laboratories(np.log(values), effects, period), known), known + 1 / WEEK**2
    sums, amounts = (running_mean(running_mean(x, width), width) for x in (logs * weights, weights))
    return np.asarray(np.exp(sums / amounts))

"""Forecasts: the model run on from each posterior draw of its last day."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rtjax.epidemiology.delays import mean_of
from rtjax.forecasts.futures import FEW_CASES, PATHS, Bounds, Paths
from rtjax.models.calibrated.design import imports_of
from rtjax.models.calibrated.infections.branching_day import ordinary_infects, outlier_infects
from rtjax.models.calibrated.infections.step import BACKGROUND, Epidemic, effective
from rtjax.models.calibrated.log_r import Walk, reproduction_number
from rtjax.models.calibrated.predicting import Drawn, picked, ratio_of
from rtjax.models.calibrated.series import ReportedSeries
from rtjax.models.calibrated.signals.count import dispersions, draw_counts, poisson_alike
from rtjax.models.calibrated.signals.signal import SMALLEST_MEAN

PACE_SD = 0.4  # the sd of its logarithm, from one future to another
KINSHIP = 0.6  # the correlation of the changes to come, between the parts of one total
SERIAL_REACH, SILENT_REACHES = 0.99, 2  # an outbreak is over after twice the time in which this share infect
BACKGROUND_WEIGHT = 0.2  # infections; what the usual background counts for against a silence
LOWEST_REST = 0.05  # of R
CARRIED_ON = {"trend", "last_r", "recent", "terms", "susceptible", "last_fall", "outside"}
CARRIED_ON |= {"noise", "clustering", "outlier_rate", "clump"}  # by which a report corrects the infections


class Habits(NamedTuple):
    """Left to itself the prior of log R gives forecasts too long an upper tail, so ahead it is damped harder."""

    kept: tuple[float, float]  # of log R over one serial interval, from below its rest and from above
    lasting: float  # of its trend, a day
    pace: float  # over the prior's usual one; a series' own past says little about the changes to come


DAILY, WEEKLY = Habits(kept=(0.68, 0.55), lasting=0.77, pace=1.65), Habits(kept=(0.5, 0.5), lasting=0.77, pace=1.4)


class Run(NamedTuple):
    """The renewal forecast, with what a scenario needs to follow its random numbers."""

    paths: Paths
    means: np.ndarray  # (time, path), of the main signal's reports
    expected: np.ndarray  # (day, path) infections
    restraints: np.ndarray  # the same, of the factor on R
    local_share: float  # of the infections, those that earlier ones in the region explain


class Scenario(NamedTuple):
    """A change to a run, which is then made again from the same state of the random numbers."""

    factors: np.ndarray  # on R, by day
    plain: Run


def _habits(series: ReportedSeries) -> Habits:
    return WEEKLY if series.period > 1 else DAILY


def _days_of_zeros(signal: ReportedSeries) -> int:
    """Those reported since its last case."""
    has_cases = (signal.reported > 0) | (signal.in_window(signal.imported) > 0) | signal.flags.get("suppressed", False)
    return int(signal.period * signal.known[~np.maximum.accumulate(has_cases[::-1])[::-1]].sum())


class _Outside(NamedTuple):
    """The infections that no local one explains."""

    imports: np.ndarray  # (day, 1), from as far back as the draws' own infections
    unmarked: np.ndarray  # a day, by path
    is_silent: bool  # whether the last outbreak is over

    @classmethod
    def of(cls, series: ReportedSeries, rate: np.ndarray, past: int, ahead: int) -> "_Outside":
        """A long silence shows that infections come more seldom than the ``rate`` of the whole window has it."""
        imports, introduced = imports_of(series, past, ahead)[:, None], series.choices.introductions
        silence = min(map(_days_of_zeros, series.signals))
        reach = series.last_interval.timesteps_to(SERIAL_REACH) + mean_of(series.delay)
        if silence <= SILENT_REACHES * reach or not series.choices.adds_up:
            return cls(imports, rate + introduced, False)
        return cls(imports, rate / (1 + rate * silence / BACKGROUND_WEIGHT) + introduced, True)

    def resting_level(self, local: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The log of the R at which the ``local`` infections would stay as they are. It is 0 without imports."""
        load = weights @ local[-len(weights) :] + BACKGROUND
        introduced = np.maximum(self.unmarked - BACKGROUND, 0)
        imported = weights @ self.imports[len(local) - len(weights) : len(local)]
        return np.asarray(np.log(np.maximum((load - introduced) / (load + imported), LOWEST_REST)))


def _events(infections: np.ndarray, delay: np.ndarray, timesteps: int, period: int) -> np.ndarray:
    """(time, path) on the last ``timesteps``, from (day, path) infections."""
    ends = len(infections) - period * timesteps + np.arange(period * timesteps) + 1
    days = np.array([delay[::-1] @ infections[end - len(delay) : end] for end in ends])
    return np.asarray(days.reshape(timesteps, period, PATHS).sum(1))


@lru_cache(maxsize=1)
def _shared_changes(seed: int, days: int) -> np.ndarray:
    """(day, path): what the parts of a total have in common of each standard normal change."""
    return np.asarray(np.sqrt(KINSHIP) * np.random.default_rng(seed).standard_normal((days, PATHS)))


def _run_on(
    main: Drawn,
    drawn: Mapping[str, np.ndarray],
    factors: np.ndarray,
    rng: np.random.Generator,
    scenario: Scenario | None,
    seed: int,
) -> tuple[np.ndarray, ...]:
    """R, the main signal's means and counts on the time steps of its ``factors``.

    The infections follow, and the rest of a `Run`. The run's ``seed`` gives what regions share.
    """
    series, timesteps = main.series, len(factors)
    period, habits, beliefs = series.period, _habits(series), series.choices.beliefs
    centre, trend = np.log(beliefs.usual_r), drawn["trend"] / period
    # A time step's R stands for all of its days, so the trend has had that long to move it on.
    level = np.log(drawn["last_r"][-1] * drawn.get("last_fall", 1)) - centre + (period - 1) * trend
    shared = iter(_shared_changes(seed, period * timesteps + 1) if series.is_part else ())

    def normals() -> np.ndarray:
        own = rng.standard_normal(PATHS)
        return np.sqrt(1 - KINSHIP) * own + next(shared) if series.is_part else own

    trend, pace = habits.lasting * trend, habits.pace * beliefs.pace(1) * np.exp(PACE_SD * normals())
    past, intervals = len(drawn["recent"]), series.intervals
    outside = _Outside.of(series, drawn["outside"], past, period * timesteps)
    infections = np.concatenate([drawn["recent"] * (not outside.is_silent), np.empty((period * timesteps, PATHS))])
    resting = outside.resting_level(infections[:past], intervals[-1][::-1])
    # R goes on from its last value. Only what the terms and the susceptibles do from there on moves it further.
    terms = (
        np.zeros(period * timesteps)
        if series.terms is None
        else series.terms.ahead(drawn.get("terms", np.zeros((0, 1))))
    )
    left = np.clip(drawn["susceptible"], 1, max(series.uncounted_people, 1)) if "susceptible" in drawn else None
    epidemic = Epidemic(infections[past - len(intervals[0]) : past], left, left)
    (r, means, counts), (expected, restraints) = (
        np.zeros((3, timesteps, PATHS)),
        np.empty((2, period * timesteps, PATHS)),
    )
    seen = series.by_day(series.history)
    scale = (drawn["recent"].mean(0) + FEW_CASES) / (seen[-past:].mean() + FEW_CASES)  # from reports to infections
    bounds = Bounds.of(seen, float(np.median(drawn["last_r"][-1])), 1 + mean_of(intervals[-1]), scale)
    stated = np.exp(
        (np.cumsum(terms, 0) / bounds.interval).clip(-50, 50)
    )  # what the terms bring about is not held back
    for timestep, era in enumerate(series.era(0, timesteps)):
        weights, generation = intervals[era][::-1], 1 + mean_of(intervals[era])
        (below, above), lasting = np.power(habits.kept, 1 / generation), np.array(habits.lasting)
        for now in range(past + period * timestep, past + period * (timestep + 1)):
            walk = Walk(np.where(level < resting, below, above), lasting, momentum=lasting, variance=pace**2)
            level, trend = walk.changed(*walk.carried(level - resting, trend), pace * normals())
            level = level + resting
            day, load = now - past, epidemic.load(weights)
            restraints[day] = bounds.restraint(np.asarray(load) / stated[day])
            load = load + weights @ outside.imports[now - len(weights) : now]
            factor = restraints[day] if scenario is None else scenario.plain.restraints[day] * scenario.factors[day]
            today = reproduction_number(level, centre + terms[day]) * factor
            r[timestep] += effective(today, epidemic.share) / period
            epidemic, infections[now] = epidemic.step(today, load, outside.unmarked)
            expected[day] = rate = infections[now]
            if outside.is_silent and series.latent:  # or a fraction of a case would grow in every future
                epidemic = epidemic.realised(
                    poisson_alike(rng, rate if scenario is None else scenario.plain.expected[day], rate)
                )
                infections[now] = epidemic.recent[-1]
        events = _events(infections[: now + 1], series.delay, 1, period)[0]
        mean = means[timestep] = factors[timestep] * events + SMALLEST_MEAN
        if not series.latent:
            plain = None if scenario is None else scenario.plain.means[timestep]
            counts[timestep], is_outlier = draw_counts(rng, mean, drawn["noise"], drawn, plain)
            usual = ordinary_infects(mean, dispersions(drawn["noise"])[0], drawn["clump"], drawn["clustering"])
            infects = np.where(is_outlier, outlier_infects(counts[timestep], mean, 0), usual)
            infections[now] *= 1 + infects * (counts[timestep] / mean - 1)
            epidemic = epidemic.realised(infections[now])
    return r, means, counts, infections, expected, restraints, np.exp(resting).mean()


def simulate(
    series: ReportedSeries,
    found: Mapping[str, np.ndarray],
    days: int,
    seed: int,
    rng: np.random.Generator,
    scenario: Scenario | None = None,
) -> Run:
    """``found`` holds (chain, draw, ...) arrays. The first time steps ahead may have been fitted, to another signal."""
    fitted, lead, wanted = series.fitted, series.lead, -(-days // series.period)
    timesteps = max(wanted - lead, 1)
    drawn = {name: picked(found[name], PATHS) for name in found.keys() & CARRIED_ON}
    main, *others = Drawn.each(fitted, found, PATHS)
    main_lasting, factors = main.future_factors(timesteps, rng)
    r, means, counts, infections, expected, restraints, local = _run_on(main, drawn, factors, rng, scenario, seed)
    if fitted.latent:
        counts = main.future_reports(means, lead, rng, scenario and scenario.plain.means)

    def with_lead(signal: Drawn, lasting: np.ndarray) -> np.ndarray:
        earlier, _ = signal.log_factors(signal.placed.measured.of_last(lead))
        return np.concatenate([np.broadcast_to(x, (len(x), PATHS)) for x in (earlier, lasting)])[:wanted]

    further = []
    for other in () if scenario else others:
        lasting, factors = other.future_factors(timesteps, rng)
        reports = other.future_reports(
            factors * _events(infections, other.placed.delay, timesteps, fitted.period), lead, rng
        )
        ratio = ratio_of(fitted, with_lead(other, lasting), with_lead(main, main_lasting))
        further.append((reports[:wanted], ratio))
    paths = Paths(np.r_[drawn["last_r"][1:], r][:wanted], counts[:wanted], tuple(further))
    return Run(
        paths._replace(means=np.r_[np.ones((lead, PATHS)), means][:wanted]), means, expected, restraints, float(local)
    )


def within_limits(paths: Paths, series: ReportedSeries, days: int) -> Paths:
    """Over so many days alone, and with no more cases than there are people left."""
    timesteps, counts = -(-days // series.period), paths.counts
    if counts.sum(0).max() > series.uncounted_people:
        counts = np.diff(np.minimum(counts.cumsum(0), series.uncounted_people), axis=0, prepend=0)
    further = tuple((values[:timesteps], ratio[:, :timesteps]) for values, ratio in paths.further)
    return paths._replace(r=paths.r[:timesteps], counts=counts[:timesteps], further=further)

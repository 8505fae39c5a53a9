"""Epidemics drawn from the priors alone, to show a user what they mean."""

import numpy as np

from rtjax.forecasts.futures import PATHS
from rtjax.models.calibrated import log_r
from rtjax.models.calibrated.beliefs import Beliefs
from rtjax.models.calibrated.infections.step import Epidemic
from rtjax.models.calibrated.priors import values_of
from rtjax.models.calibrated.signals.law import Law
from rtjax.models.calibrated.signals.signal import noise_of
from rtjax.models.fit import PriorDraws
from rtjax.numerics.arrays import Rows

STEADY_CASES = 100.0  # a day


def _steps(log_odds: Rows, rng: np.random.Generator) -> np.ndarray:
    """(time, draw). Each date's chance allows for the later steps that one there would rule out."""
    timesteps, odds, steps = len(log_odds), np.exp(log_odds), np.zeros((len(log_odds), PATHS))
    ways = np.ones(timesteps + log_r.STEP_LASTS)  # the summed odds of all that the time steps from each on can hold
    for timestep in reversed(range(timesteps)):
        ways[timestep] = ways[timestep + 1] + odds[timestep] * ways[timestep + log_r.STEP_LASTS]
    for timestep in range(timesteps):
        is_free = ~steps[max(timestep + 1 - log_r.STEP_LASTS, 0) : timestep].any(0)
        steps[timestep] = is_free & (rng.random(PATHS) > ways[timestep + 1] / ways[timestep])
    return steps


def prior_draws(
    beliefs: Beliefs, law: type[Law], weights: np.ndarray, days: int, rng: np.random.Generator
) -> PriorDraws:
    """Of daily counts without a weekday pattern, under a serial interval of these ``weights``."""
    prior = beliefs.log_r(0, 1, may_step=np.ones(days), cases=np.zeros(days))
    normals = log_r.WalkNormals(*(rng.standard_normal((len(x), PATHS)) for x in prior.typical()))
    noise = noise_of(beliefs.noise, rng.standard_normal(PATHS))
    prior = prior._replace(first=prior.first[:, None], flaring=prior.flaring[:, None])
    walk = prior.walk(normals, _steps(prior.log_odds, rng), noise / beliefs.noise)
    levels = log_r.levels_of(walk, log_r.unconditional(walk.variance**0.5 * rng.standard_normal((days, PATHS))))
    r = np.asarray(log_r.reproduction_number(levels, prior.centre[:, None]))
    epidemic, cases = Epidemic(np.full((len(weights), PATHS), STEADY_CASES)), np.empty_like(r)
    for day, today in enumerate(r):
        epidemic, cases[day] = epidemic.step(today, epidemic.load(weights[::-1]))
    learned = values_of(law.priors(), rng.standard_normal((len(law.priors()), PATHS)))
    reports = law.draw(rng, np.full(r.shape, STEADY_CASES), noise, learned, 0 * r)
    return PriorDraws(r.T, cases.T, reports.T)

"""Fit independent regions: choose the weights, find the MAP, then sample."""

from collections.abc import Iterator, Sequence

import numpy as np

from rtjax.batch.collecting import at_learned_weights, debiased_fit, point_fit, with_draws
from rtjax.batch.design import Design, design, without_outliers
from rtjax.batch.driver import Driver, Job, Sampled
from rtjax.batch.fit import Fit, fingerprint, region_seed
from rtjax.batch.solving import CENTRE, compiled_days, pad, risk_curve, solve_each
from rtjax.batch.work import WorkFolder
from rtjax.data.series import Series
from rtjax.optimize import apure
from rtjax.optimize.solution import Solution
from rtjax.posterior import gibbs_sampler, proximal_sampler
from rtjax.posterior.proximal import Variant
from rtjax.posterior.sampler import DRAWS_PER_ROUND, Sampler, Schedule, Start
from rtjax.settings import CLOSED_FORM, FAST, LEARNED_WEIGHTS, SLOW, Settings

# Steps a chain for an ESS of 400, and in proportion beyond. Calibrated chains that are slower have two modes.
GIBBS_BUDGET, CALIBRATED_BUDGET, PROXIMAL_BUDGET = 100_000, 40_000, 10_000_000
DAYS_AT_ONCE = 300_000  # region-days whose problems are in memory together


def schedule(settings: Settings, days: int) -> Schedule:
    if settings.steps:
        return Schedule.of_length(settings.steps)
    thin, warm_up, budget = gibbs_sampler.THIN, 8 if days > 200 or settings.graph is not None else 4, GIBBS_BUDGET
    if settings.sampler != "gibbs":
        thin, warm_up, budget = proximal_sampler.THIN, 16, PROXIMAL_BUDGET
    elif settings.model == "calibrated":
        warm_up, budget = 8, CALIBRATED_BUDGET * max(days // 100, 1)
    rounds = int(budget * max(settings.min_ess / 400, 1)) // (thin * DRAWS_PER_ROUND)
    return Schedule(thin, warm_up, rounds, fixed=False)


def _sampler(settings: Settings, days: int, period: int) -> Sampler:
    plan = schedule(settings, days)
    if settings.sampler == "gibbs":
        calibrated = settings.model == "calibrated"
        return gibbs_sampler.GibbsSampler(plan, days, vague_priors=calibrated, weekdays=calibrated and period == 1)
    method, _, joint = settings.sampler.partition("-")
    return proximal_sampler.ProximalSampler(plan, days, Variant(method, settings.augmentation, bool(joint)))


def _designs(group: Sequence[Series], settings: Settings, model: str, days: int) -> list[Design]:
    designs = [design(series, settings, model) for series in group]
    if settings.lambda_r == "auto":
        for index, series in enumerate(group):
            risks = risk_curve(series, designs[index], settings, days, region_seed(settings, series.name))
            designs[index] = designs[index].with_lambda_r(apure.GRID[np.argmin(np.nan_to_num(risks, nan=np.inf))])
    return designs


def _solve(
    designs: list[Design], days: int, solver: str = "interior-point", barrier: float | None = None
) -> list[Solution]:
    return solve_each([chosen.problem for chosen in designs], days, solver, barrier)


def _point_fits(
    group: Sequence[Series], designs: list[Design], settings: Settings, days: int
) -> tuple[list[Solution], list[Fit]]:
    plain = _designs(group, settings, "robust", days) if settings.model in LEARNED_WEIGHTS else designs
    fast, slow = (_solve([chosen.with_lambda_r(weight) for chosen in plain], days) for weight in (FAST, SLOW))
    same_as_fast = plain is designs and (settings.lambda_r, settings.solver) == (FAST, "interior-point")
    best = fast if same_as_fast else _solve(designs, days, settings.solver)
    return best, [
        point_fit(designs[k], best[k], fast[k], slow[k], group[k].infectiousness > 0) for k in range(len(group))
    ]


def _job(series: Series, chosen: Design, start: Solution, length: int, settings: Settings) -> Job:
    begin = Start(pad(chosen.problem, length), pad(start.r, length, 1), pad(start.intensity, length, 1), chosen.prior)
    judged = pad(chosen.problem.infectiousness > 0, length)
    return Job(begin, judged, region_seed(settings, series.name), fingerprint([series], settings))


def _fit_group(group: Sequence[Series], settings: Settings, work: WorkFolder | None) -> Iterator[tuple[int, Fit]]:
    days, model, gibbs = compiled_days(len(group[0].reported)), settings.model, settings.sampler == "gibbs"
    if model == "debiased":
        stage = _designs(group, settings, "robust", days)
        robust = _solve(stage, days, settings.solver)
        group = [without_outliers(s, d, x.r, x.intensity) for s, d, x in zip(group, stage, robust, strict=True)]
    designs = _designs(group, settings, "robust" if model in CLOSED_FORM else model, days)
    best, fits = _point_fits(group, designs, settings, days)

    def finish(index: int, sampled: Sampled | None) -> tuple[int, Fit]:
        fit = fits[index] if sampled is None else with_draws(fits[index], designs[index], sampled)
        if sampled is not None and model in LEARNED_WEIGHTS:
            fit = at_learned_weights(fit, group[index], designs[index], sampled, settings, days)
        return index, debiased_fit(fit, group[index], bool(robust[index].converged)) if model == "debiased" else fit

    # The published samplers work on each series' own length, so each length is a batch of its own.
    batches: dict[int, dict[int, Job]] = {}
    for index, start in enumerate(_solve(designs, days, barrier=CENTRE) if settings.samples and gibbs else best):
        if settings.samples and np.isfinite(start.r).all() and group[index].informed.sum() >= 2:
            length = days if gibbs else len(start.r)
            batches.setdefault(length, {})[index] = _job(group[index], designs[index], start, length, settings)
        else:
            yield finish(index, None)
    for length, jobs in batches.items():
        sampler = _sampler(settings, length, group[0].serial_interval.period)
        yield from Driver(sampler, settings.chains, settings.min_ess, work).run(jobs, finish)


def fit_regions(
    regions: Sequence[Series], settings: Settings, work: WorkFolder | None = None
) -> Iterator[tuple[int, Fit]]:
    """Yield each region's index and fit as it ends. All must be free of `Series.obstacle`."""
    size = max(DAYS_AT_ONCE // len(regions[0].reported), 1) if regions else 1
    for start in range(0, len(regions), size):
        for index, fit in _fit_group(regions[start : start + size], settings, work):
            yield start + index, fit

"""Fit independent regions: choose the weights, find the MAP, then sample."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from rtjax.batch.design import Design, denoised_counts, design, without_outliers
from rtjax.batch.driver import Driver, Job, Sampled
from rtjax.batch.fit import Fit, fingerprint, region_seed, sort_by_day, sorted_quantiles
from rtjax.batch.solving import CENTRE, compiled_days, pad, risk_curve, solve_each
from rtjax.batch.work import WorkFolder
from rtjax.data.series import Series
from rtjax.optimize import apure
from rtjax.optimize.solution import Solution
from rtjax.posterior import gibbs_sampler, proximal_sampler
from rtjax.posterior.proximal import Variant
from rtjax.posterior.sampler import DRAWS_PER_ROUND, Sampler, Schedule, Start
from rtjax.settings import CLOSED_FORM, FAST, LEARNED_WEIGHTS, SLOW, Settings

GIBBS_BUDGET, PROXIMAL_BUDGET = 100_000, 10_000_000  # steps a chain for an ESS of 400, and in proportion beyond
DAYS_AT_ONCE = 300_000  # region-days whose problems are in memory together


def schedule(settings: Settings, days: int) -> Schedule:
    if settings.steps:
        return Schedule.of_length(settings.steps)
    if settings.sampler == "gibbs":
        slow_start = days > 200 or settings.model == "calibrated" or settings.graph is not None
        thin, warm_up, budget = gibbs_sampler.THIN, 8 if slow_start else 4, GIBBS_BUDGET
    else:
        thin, warm_up, budget = proximal_sampler.THIN, 16, PROXIMAL_BUDGET
    return Schedule(
        thin, warm_up, int(budget * max(settings.min_ess / 400, 1)) // (thin * DRAWS_PER_ROUND), fixed=False
    )


def on_window(values: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """Values of a problem's days placed in the window, whose last days they are."""
    placed = np.full((*values.shape[:-1], len(shown)), np.nan)
    placed[..., len(shown) - values.shape[-1] :] = values
    return np.where(shown, placed, np.nan)


def point_fit(chosen: Design, best: Solution, fast: Solution, slow: Solution, shown: np.ndarray) -> Fit:
    denoised = np.full((3, len(shown)), np.nan)
    denoised[1] = on_window(denoised_counts(chosen, best.r, best.intensity), shown)
    return Fit(
        on_window(best.r, shown),
        *(on_window(trend.r, shown & trend.converged) for trend in (fast, slow)),
        denoised=denoised,
        objective=float(best.objective),
        gap=float(best.gap),
        solved=bool(best.converged),
        lambda_r=chosen.lambda_r,
        lambda_o=chosen.lambda_o,
        scale=chosen.scale,
    )  # type: ignore[misc]


def with_draws(fit: Fit, chosen: Design, sampled: Sampled) -> Fit:
    shown, days = ~np.isnan(fit.r_map), len(chosen.problem.counts)
    denoised = chosen.scale * sorted_quantiles(sort_by_day(sampled.draws["denoised"][..., :days]))
    draws = {"r": np.ascontiguousarray(sampled.draws["r"][..., np.flatnonzero(shown[chosen.first :])])}
    if "multipliers" in sampled.draws:
        draws["lambda_r"] = sampled.draws["multipliers"][..., 0] * fit.lambda_r
        draws["lambda_o"] = sampled.draws["multipliers"][..., 1] * fit.lambda_o
    rhat, bulk, tail = sampled.diagnostics.worst()
    return replace(
        fit,
        denoised=on_window(denoised, shown),
        draws=draws,
        rhat=rhat,
        ess_bulk=bulk,
        ess_tail=tail,
        steps=sampled.steps,
    )


def debiased_fit(fit: Fit, cleaned: Series, first_stage_solved: bool) -> Fit:
    """The denoised counts of ``debiased`` are its input Z - Ô, which has no interval."""
    denoised = np.full_like(fit.denoised, np.nan)
    denoised[1] = np.where(cleaned.known, cleaned.counts, np.nan)
    return replace(fit, denoised=denoised, solved=fit.solved and first_stage_solved)


def _sampler(settings: Settings, days: int, period: int) -> Sampler:
    plan = schedule(settings, days)
    if settings.sampler == "gibbs":
        calibrated = settings.model == "calibrated"
        return gibbs_sampler.GibbsSampler(plan, days, vague_priors=calibrated, weekdays=calibrated and period == 1)
    method, _, joint = settings.sampler.partition("-")
    return proximal_sampler.ProximalSampler(plan, days, Variant(method, settings.augmentation, bool(joint)))


def _at_learned_weights(
    fit: Fit, series: Series, chosen: Design, sampled: Sampled, settings: Settings, days: int
) -> Fit:
    """The point estimate of a model that learns is its MAP at the posterior medians of the weights."""
    multipliers = np.median(sampled.draws["multipliers"], axis=(0, 1)).astype(float)
    problem = chosen.problem
    problem = problem._replace(lambda_r=problem.lambda_r * multipliers[0], lambda_o=problem.lambda_o * multipliers[1])
    if "weekday" in sampled.draws:
        factors = np.resize(np.maximum(sampled.draws["weekday"].mean((0, 1), dtype=float), 0), len(problem.counts))
        problem = problem._replace(infectiousness=problem.infectiousness * factors)
        fit.draws["weekday"] = np.roll(sampled.draws["weekday"], series.first_weekday + chosen.first, axis=-1)
    (best,) = solve_each([problem], days, settings.solver)
    return replace(
        fit,
        r_map=on_window(best.r * np.median(sampled.draws.get("centring", 1.0)), ~np.isnan(fit.r_map)),
        objective=float(best.objective),
        gap=float(best.gap),
        solved=bool(best.converged),
        lambda_r=fit.lambda_r * multipliers[0],
        lambda_o=fit.lambda_o * multipliers[1],
    )


def _fit_group(group: Sequence[Series], settings: Settings, work: WorkFolder | None) -> Iterator[tuple[int, Fit]]:
    days, model, used = compiled_days(len(group[0].reported)), settings.model, list(group)

    def solve(designs: list[Design], solver: str = settings.solver, barrier: float | None = None) -> list[Solution]:
        return solve_each([chosen.problem for chosen in designs], days, solver, barrier)

    def weighted_designs(model: str) -> list[Design]:
        designs = [design(series, settings, model) for series in used]
        if settings.lambda_r != "auto":
            return designs
        curves = (
            risk_curve(series, chosen, settings, days, region_seed(settings, series.name))
            for series, chosen in zip(used, designs, strict=True)
        )
        return [d.with_lambda_r(apure.GRID[np.nanargmin(curve)]) for d, curve in zip(designs, curves, strict=True)]

    if model == "debiased":
        stage = weighted_designs("robust")
        first = solve(stage)
        used = [without_outliers(s, d, x.r, x.intensity) for s, d, x in zip(used, stage, first, strict=True)]
    designs = weighted_designs("robust" if model in CLOSED_FORM else model)
    plain = [design(series, settings, "robust") for series in used] if model in LEARNED_WEIGHTS else designs
    fast, slow = (solve([d.with_lambda_r(weight) for d in plain], "interior-point") for weight in (FAST, SLOW))
    same_as_fast = plain is designs and (settings.lambda_r, settings.solver) == (FAST, "interior-point")
    best = fast if same_as_fast else solve(designs)
    fits = [
        point_fit(*parts, series.infectiousness > 0)
        for series, *parts in zip(used, designs, best, fast, slow, strict=True)
    ]  # type: ignore[call-arg]

    def complete(index: int, fit: Fit) -> tuple[int, Fit]:
        if model == "debiased":
            fit = debiased_fit(fit, used[index], bool(first[index].converged))
        return index, fit

    def finish(index: int, sampled: Sampled) -> tuple[int, Fit]:
        fit = with_draws(fits[index], designs[index], sampled)
        if model in LEARNED_WEIGHTS and np.isfinite(sampled.draws["multipliers"]).all():
            fit = _at_learned_weights(fit, used[index], designs[index], sampled, settings, days)
        return complete(index, fit)

    # The published samplers work on each series' own length, so each length is a batch of its own.
    batches: dict[int, dict[int, Job]] = {}
    starts = solve(designs, "interior-point", CENTRE) if settings.samples and settings.sampler == "gibbs" else best
    for index, (series, chosen, start) in enumerate(zip(used, designs, starts, strict=True)):
        if not settings.samples or not np.isfinite(start.r).all() or series.informed.sum() < 2:
            yield complete(index, fits[index])
            continue
        length = days if settings.sampler == "gibbs" else len(start.r)
        begin = Start(pad(chosen.problem, length), *pad((start.r, start.intensity), length, 1), chosen.prior)  # type: ignore[misc, call-arg]
        judged = pad(chosen.problem.infectiousness > 0, length)
        key = fingerprint([group[index]], settings) if work else ""
        batches.setdefault(length, {})[index] = Job(begin, judged, region_seed(settings, series.name), key)
    for length, jobs in batches.items():
        driver = Driver(
            _sampler(settings, length, group[0].serial_interval.period), settings.chains, settings.min_ess, work
        )
        yield from driver.run(jobs, finish)


def fit_regions(
    regions: Sequence[Series], settings: Settings, work: WorkFolder | None = None
) -> Iterator[tuple[int, Fit]]:
    """Yield each region's index and fit as it ends. All must be free of `Series.obstacle`."""
    size = max(DAYS_AT_ONCE // len(regions[0].reported), 1) if regions else 1
    for start in range(0, len(regions), size):
        for index, fit in _fit_group(regions[start : start + size], settings, work):
            yield start + index, fit

"""Error, coverage and interval score against a known R, on simulated epidemics."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import rtjax
from benchmarks.common import estimate, interval_score, parser, write_table
from rtjax.workflows.simulation import generation_interval

ESTIMATORS = ("epiestim", "epiestim centred", "robust", "hierarchical", "calibrated")
LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
WINDOW = 70
NOISES: dict[str, dict[str, Any]] = {
    "Poisson": {},
    "NB 50": {"dispersion": 50},
    "NB 20, weekdays": {"dispersion": 20, "weekday": True},
    "NB 5": {"dispersion": 5},
    "NB 50, backlogs": {"dispersion": 50, "errors": True},
}


class Scenario(NamedTuple):
    curve: str
    cases: int
    noise: str
    si_mean: float | None = None  # of the truth, where the estimators are told Covid-19's


def scenarios(tuning: bool) -> list[Scenario]:
    """The tuning set is for choosing priors. It shares no seed and no level with the reported one."""
    if tuning:
        return [
            Scenario(c, n, noise) for c in ("steps", "sinusoid", "ramps") for n in (20, 500, 30_000) for noise in NOISES
        ]
    curves, levels = ("steps", "ramps", "sinusoid", "seir"), (10, 100, 3000, 100_000)
    right = [Scenario(curve, cases, noise) for curve in curves for cases in levels for noise in NOISES]
    return right + [Scenario("ramps", cases, "NB 50", mean) for cases in (100, 100_000) for mean in (5.0, 8.5)]


def _quantiles(counts: pd.DataFrame, model: str, options: dict[str, Any]) -> np.ndarray:
    """Shaped (level, epidemic, day); NaN where the estimator gives nothing."""
    result = estimate(counts, model=model, days=WINDOW, **options)
    names = list(result.regions["region"])
    if model == "epiestim":  # the Gamma's shape and rate follow from its mode and median
        mode, median = (result.estimates[column].to_numpy() for column in ("r_map", "r"))
        shapes = np.geomspace(1 + 1e-9, 1e10, 4000)
        shape = np.exp(
            np.interp(
                -np.log(1 - mode / median), -np.log(1 - (shapes - 1) / stats.gamma.median(shapes)), np.log(shapes)
            )
        )
        values = median * stats.gamma.ppf(np.array(LEVELS)[:, None], shape) / stats.gamma.median(shape)
        return np.asarray(values).reshape(len(LEVELS), len(names), WINDOW)
    values = np.full((len(LEVELS), len(names), WINDOW), np.nan)
    for k, name in enumerate(names):
        if name in result.draws:
            draws = result.draws[name]
            values[:, k, draws["date"] - np.datetime64(result.run["start"]).astype(int)] = np.quantile(
                draws["r"], LEVELS, axis=(0, 1)
            )
    return values


def _scores(truth: np.ndarray, values: np.ndarray) -> dict[str, float]:
    used = ~np.isnan(values).any(0)
    truth, (low, lower, median, upper, high) = truth[used], values[:, used]
    return {
        "error": float(np.abs(median - truth).mean()),
        "cover50": float(((lower <= truth) & (truth <= upper)).mean()),
        "cover95": float(((low <= truth) & (truth <= high)).mean()),
        "score": float(interval_score(truth, low, high, 0.05).mean()),
    }


def evaluate(
    scenario: Scenario, epidemics: int, seed: int, estimators: tuple[str, ...] = ESTIMATORS
) -> list[dict[str, Any]]:
    truth_options, options = dict(NOISES[scenario.noise]), {}
    if scenario.curve == "seir":
        truth_options |= {"dynamics": "seir"}
        options = dict(zip(("si_mean", "si_sd"), generation_interval("seir"), strict=True))
    if scenario.si_mean:
        truth_options |= {"si_mean": scenario.si_mean, "si_sd": 3.53 * scenario.si_mean / 6.68}
    curve = "intervention" if scenario.curve == "seir" else scenario.curve
    table = rtjax.simulate(curve, cases=scenario.cases, regions=epidemics, seed=seed, **truth_options)
    counts = table.pivot(index="date", columns="region", values="count")
    truth = np.broadcast_to(table["true_r"].to_numpy()[-WINDOW:], (epidemics, WINDOW))
    found = {name: _quantiles(counts, name, options) for name in estimators if name != "epiestim centred"}
    found["epiestim centred"] = np.concatenate(
        [found["epiestim"][..., 3:], np.nan * found["epiestim"][..., :3]], axis=-1
    )
    return [
        {**scenario._asdict(), "estimator": name, **_scores(truth, found[name])}
        | {f"{key}_last7": value for key, value in _scores(truth[:, -7:], found[name][..., -7:]).items()}
        for name in estimators
    ]


def _draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(10, 4), layout="constrained")
    coverage, score = figure.subplots(1, 2)
    for k, name in enumerate(ESTIMATORS):
        rows = table[table["estimator"] == name]
        spot = k + 0.07 * (np.log10(rows["cases"]) - 3) * 2
        coverage.scatter(spot, 100 * rows["cover95"], s=12, alpha=0.6)
        score.scatter(spot, rows["score"], s=12, alpha=0.6)
    coverage.axhspan(90, 98, color="0.9", zorder=0)
    coverage.set_ylabel("Days covered by the 95% interval (%)")
    score.set(ylabel="Interval score (lower is better)", yscale="log")
    for axes in (coverage, score):
        axes.set_xticks(range(len(ESTIMATORS)), [name.replace(" ", "\n") for name in ESTIMATORS])
    figure.suptitle("One point a scenario; within each estimator, cases a day rise from left to right")
    return figure


def main() -> None:
    options = parser(__doc__, "accuracy")
    options.add_argument("--tuning", action="store_true", help="the scenarios and seeds used to choose the priors")
    args = options.parse_args()
    chosen = scenarios(args.tuning)[:: 83 if args.quick else 1]
    first_seed = 0 if args.tuning else 1000
    rows = [
        row for k, scenario in enumerate(chosen) for row in evaluate(scenario, 2 if args.quick else 24, first_seed + k)
    ]
    table = pd.DataFrame(rows)
    right, wrong = table[table["si_mean"].isna()].drop(columns="si_mean"), table[table["si_mean"].notna()]
    write_table(right, args.out, "scenarios")
    summary = right.drop(columns=["curve", "cases", "noise"]).groupby("estimator", sort=False).mean()
    scores = right.pivot(index=["curve", "cases", "noise"], columns="estimator", values="score")
    summary["cover 90-98%"] = right["cover95"].between(0.9, 0.98).groupby(right["estimator"]).sum()
    summary["beats centred"] = scores.lt(scores["epiestim centred"], axis=0).sum()
    write_table(summary.assign(scenarios=len(scores)).reset_index(), args.out, "summary")
    write_table(
        wrong[["cases", "si_mean", "estimator", "error", "cover95", "score"]], args.out, "wrong_serial_interval"
    )
    _draw(right).savefig(args.out / "accuracy.png", dpi=110)


if __name__ == "__main__":
    main()

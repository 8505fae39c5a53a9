"""The figures that the papers print, beside ours; and how well APURE chooses a weight."""

import numpy as np
import pandas as pd

import rtjax
from benchmarks.common import estimate, parser, world, write_table
from benchmarks.engine import prepared
from rtjax.epidemiology import serial_interval
from rtjax.models.papers.fitting.design import risk_curve
from rtjax.models.papers.solvers.apure import GRID
from rtjax.models.papers.solvers.packing import solve_each
from rtjax.numerics.arrays import compiled_days

WINDOWS = {"India": "2020-10-17", "Germany": "2021-05-01", "France": "2022-04-30", "Korea, South": "2022-08-30"}
PUBLISHED = {
    "epiestim": (0.42, 1.09, 0.36, 0.82),
    "robust": (0.40, 1.56, 0.46, 0.79),
    "hierarchical": (0.58, 2.13, 1.35, 0.89),
}
HOSPITALS, BORDERS = "donnees-hospitalieres-nouveaux-covid19-2020-09-12.csv", "departements-version-simplifiee.geojson"


def widths(counts: rtjax.Counts) -> pd.DataFrame:
    def width(region: str, **options: object) -> float:
        rows = estimate(counts, regions=[region], end=WINDOWS[region], reporting="as-is", **options).estimates
        return float((rows["r_upper"] - rows["r_lower"]).sum())

    return pd.DataFrame(
        {
            "model": model,
            "window": region,
            "published": published,
            "ours": width(region, model=model, min_ess=4000),
            "ours, PGdual 1e7": np.nan
            if model == "epiestim"
            else width(region, model=model, sampler="pgdual", steps=1e7, chains=1),
        }
        for model, values in PUBLISHED.items()
        for region, published in zip(WINDOWS, values, strict=True)
    )


def continental(counts: rtjax.Counts) -> list[str]:
    return [code for code in counts.regions if code.isdigit() and len(code) == 2]


def departments(counts: rtjax.Counts, borders: object) -> pd.DataFrame:
    rows = []
    for threshold in (None, 2.5):
        for graph in (None, borders):
            trends = estimate(
                counts, regions=continental(counts), end="2020-06-09", days=82, model="penalized", sampler="none",
                reporting="as-is", graph=graph, median_filter=threshold,
            ).trends.groupby("region").tail(1)  # fmt: skip
            summary = {name: f"{trends[name].mean():.2f} ± {trends[name].std():.2f}" for name in ("r_fast", "r_slow")}
            rows.append({"median filter": threshold or "none", "fit": "joint" if graph else "independent", **summary})
    return pd.DataFrame(rows)


def apure_regret(series_count: int, weeks: int = 60, alpha: float = 100) -> pd.DataFrame:
    """On scaled-Poisson weekly series: the true loss at APURE's weight over the least on the grid."""
    rng, interval = np.random.default_rng(0), serial_interval.covid().weekly()
    rows = []
    for seed in range(series_count):
        true_r = 1 + 0.25 * np.sin(2 * np.pi * (np.arange(weeks + 4) / rng.uniform(12, 24) + rng.random()))
        cases = np.full(weeks + 4, 20_000.0)
        for week in range(4, len(cases)):
            cases[week] = alpha * rng.poisson(true_r[week] * (interval.weights[::-1] @ cases[week - 4 : week]) / alpha)
        counts = rtjax.read_counts(pd.Series(cases, pd.date_range("2024-01-07", periods=len(cases), freq="7D")))
        row = {}
        for risk in ("prediction", "estimation"):
            model, (series,) = prepared(counts, model="penalized", days=7 * weeks, scale=alpha, risk=risk)
            chosen, days = model.fixed_problem(series), compiled_days(weeks)
            errors = (
                np.array([x.r for x in solve_each([chosen.with_lambda_r(w).problem for w in GRID], days)]) - true_r[4:]
            )
            loss = ((errors * (series.infectiousness if risk == "prediction" else 1)) ** 2).sum(1)
            row[risk] = loss[np.argmin(risk_curve(series, chosen, model.weights, days, (seed,)))] / loss.min()
        rows.append(row)
    return pd.DataFrame(rows)


def main() -> None:
    options = parser(__doc__, "published").parse_args()
    regret = apure_regret(3 if options.quick else 100)
    write_table(regret.quantile([0.5, 0.9]).rename_axis("quantile").reset_index(), options.out, "apure")
    if options.jhu and not options.quick:
        write_table(widths(world(options)), options.out, "widths")
        if (options.jhu.parent / HOSPITALS).exists():
            counts = rtjax.read_counts(options.jhu.parent / HOSPITALS)
            write_table(departments(counts, options.jhu.parent / BORDERS), options.out, "departments")


if __name__ == "__main__":
    main()

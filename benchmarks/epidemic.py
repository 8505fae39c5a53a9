"""Every sampler, and NumPyro's NUTS, on the posterior of three reference windows."""

from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from scipy.special import xlogy

from benchmarks.baselines import nuts_numpyro
from benchmarks.common import REFERENCE_WINDOWS, parser, world, write_table
from benchmarks.engine import Run, problems, run_chains, start_of
from rtjax.engine.convergence import passes
from rtjax.engine.sampler import USUAL_ESS, Schedule
from rtjax.models.papers.objective import Problem
from rtjax.models.papers.samplers.gibbs_sampler import THIN, GibbsSampler
from rtjax.models.papers.samplers.proximal import Variant
from rtjax.models.papers.samplers.proximal_sampler import ProximalSampler
from rtjax.numerics.diagnostics import MAX_RHAT, split_rhat
from rtjax.sampling import autocorrelation, diagnose

AS_IN_THE_SLIDES = ("pgdual", "rwdual")  # 15 runs of 1e7 steps; the others get 4 of 2e6
VARIANTS = {
    **{name: Variant(name) for name in ("pgdual", "rwdual", "mdual")},
    **{f"{name} invert": Variant(name, "invert") for name in ("pgdual", "rwdual", "mdual")},
    "pgdual-joint": Variant("pgdual", joint=True),
    **{name: Variant(name) for name in ("pgdec", "moreau", "mala", "rw")},
}


def _has_converged(draws: np.ndarray) -> bool:
    return passes(*diagnose(draws).worst(), USUAL_ESS)


def runs(problem: Problem, quick: bool) -> Iterator[tuple[str, Run]]:
    """The first is a long Gibbs run, which stands for the truth."""
    days, centre, best = len(problem.counts), start_of(problem, at_map=False), start_of(problem, at_map=True)
    yield "truth", run_chains(GibbsSampler(Schedule(8 * THIN, 4, 6 if quick else 200, True), days), centre, 64)
    yield "gibbs", run_chains(GibbsSampler(Schedule(THIN, 4, 8 if quick else 68, True), days), centre, 32)
    with jax.enable_x64(True):
        outliers = best.intensity - best.r * problem.infectiousness
        sizes = {"draws": 20, "chains": 2, "warm_up": 20} if quick else {"is_done": _has_converged}
        r, outliers, seconds = nuts_numpyro.sample(problem.counts, problem.infectiousness, best.r, outliers, **sizes)
    yield "NUTS", Run(r, outliers, 0, 1, seconds)
    for name, variant in VARIANTS.items():
        chains, steps = (2, 2000) if quick else (15, 10**7) if name in AS_IN_THE_SLIDES else (4, 2 * 10**6)
        yield name, run_chains(ProximalSampler(Schedule.of_length(steps), days, variant), best, chains)


def measure(run: Run, truth: Run) -> dict[str, object]:
    kept, exact = run.r[:, run.burn_in :], truth.r[:, truth.burn_in :]
    rhat, bulk, tail = diagnose(kept).worst()
    bounds, true_bounds = (np.quantile(x, [0.025, 0.975], axis=(0, 1)) for x in (kept, exact))
    return {
        "chains": len(kept),
        "steps": run.r.shape[1] * run.thin,
        "R-hat": rhat,
        "ESS": min(bulk, tail),
        "ESS/s": min(bulk, tail) / run.seconds,
        "ESS is": "reliable" if rhat <= MAX_RHAT else "unreliable",
        "bound error (sd)": float((np.abs(bounds - true_bounds) / exact.std((0, 1), dtype=float)).max()),
        "width / true": float(np.diff(bounds, axis=0).sum() / np.diff(true_bounds, axis=0).sum()),
    }


def ratios(table: pd.DataFrame) -> pd.DataFrame:
    """Over the windows where both samplers converged. Without such a window there is no ratio."""
    reliable = table.assign(speed=table["ESS/s"].where(table["ESS is"] == "reliable"))
    speeds, rows = reliable.pivot(index="window", columns="sampler", values="speed"), []
    for name in table["sampler"][table["sampler"] != "gibbs"].unique():
        by_window = (speeds["gibbs"] / speeds[name]).dropna()
        rows.append({
            "sampler": name,
            "gibbs is faster by (geometric mean)": np.exp(np.log(by_window).mean()),
            "both converged on": "; ".join(by_window.index),
            "left out": "; ".join(speeds.index.difference(by_window.index)),
        })  # fmt: skip
    return pd.DataFrame(rows)


def _log_density(problem: Problem, run: Run) -> np.ndarray:
    r, outliers = run.r[0].astype(float), run.outliers[0]
    intensity = np.maximum(r * problem.infectiousness + outliers, 1e-9)
    misfit = xlogy(problem.counts, problem.counts / intensity) + intensity - problem.counts
    return -(misfit + problem.lambda_o * np.abs(outliers)).sum(1) - np.abs(np.diff(r, 2)) @ problem.lambda_r[:-2]


def draw(title: str, problem: Problem, found: dict[str, Run], table: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    axes = figure.subplot_mosaic("aabbcc;dddeee")
    colours = dict(zip(found, ["black", "0.55", *colormaps["Paired"].colors[:10], "saddlebrown"], strict=True))
    typical = np.median(_log_density(problem, found["gibbs"]))
    for name, run in found.items():
        style = {"color": colours[name], "label": name, "linewidth": 1.2}
        kept = run.r[:, run.burn_in :]
        axes["a"].plot(
            run.thin * np.arange(1, run.r.shape[1] + 1),
            _log_density(problem, run) - typical,
            **style | {"linewidth": 0.5},
        )
        lengths = np.unique(np.geomspace(8, kept.shape[1], 20).astype(int))
        axes["b"].plot(run.thin * lengths, [max(split_rhat(kept[:, :n]).max() - 1, 1e-4) for n in lengths], **style)
        correlation = autocorrelation(kept, kept.shape[1] // 4).mean(0)[1:]
        axes["c"].plot(run.thin * np.arange(1, len(correlation) + 1), correlation, **style)
    axes["a"].set(xscale="log", xlabel="Step", ylabel="Log-density, from its typical value")
    axes["b"].set(xscale="log", yscale="log", xlabel="Steps after burn-in", ylabel="Gelman-Rubin - 1, worst day")
    axes["b"].axhline(MAX_RHAT - 1, color="black", linestyle=":")
    axes["c"].set(xscale="log", xlabel="Lag in steps", ylabel="Autocorrelation of R, mean over days")
    hatches = ["" if verdict == "reliable" else "///" for verdict in table["ESS is"]]
    labels = {"d": ("ESS/s", "Smallest ESS a second (hatched: not converged, so unreliable)"),
              "e": ("bound error (sd)", "Largest error of a 95% bound, in posterior sd")}  # fmt: skip
    for panel, (column, label) in labels.items():
        axes[panel].barh(
            table["sampler"], table[column], color=list(colours.values()), hatch=hatches, edgecolor="white"
        )
        axes[panel].set(xscale="log", xlabel=label)
        axes[panel].invert_yaxis()
    figure.suptitle(f"{title}; the lines have the colours of the bars")
    figure.savefig(path, dpi=80)


def main() -> None:
    options = parser(__doc__, "epidemic").parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    counts, tables = world(options), []
    for region, end in list(REFERENCE_WINDOWS.items())[1:2] if options.quick else REFERENCE_WINDOWS.items():
        (problem,) = problems(counts, regions=[region], end=end)
        found = dict(runs(problem, options.quick))
        truth = found.pop("truth")
        tables.append(
            pd.DataFrame([{"window": region, "sampler": name, **measure(run, truth)} for name, run in found.items()])
        )
        title = f"{region}, 70 days to {end}" + ("" if options.jhu else " (simulated)")
        draw(title, problem, found, tables[-1], options.out / f"{region.lower().replace(' ', '-')}.png")
    table = pd.concat(tables)
    write_table(table, options.out, "samplers")
    write_table(ratios(table), options.out, "ratios")


if __name__ == "__main__":
    main()

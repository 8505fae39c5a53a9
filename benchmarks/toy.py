"""Figure 1 of the EUSIPCO paper: six samplers on a fused-lasso logistic regression."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from loky import cpu_count
from matplotlib.figure import Figure
from scipy.optimize import minimize
from scipy.special import expit

from benchmarks.common import parser, write_table
from rtjax.sampling import Target, autocorrelation, diagnose, kernel, l1, run_chain

STYLES = {"rw": ("c", "--"), "moreau": ("0.5", "--"), "pgdec": ("m", "--"),
          "rwdual": ("b", "-"), "mdual": ("k", "-"), "pgdual": ("r", "-")}  # fmt: skip
TRUTH = np.repeat([-2, 1.5, -1], [6, 7, 7])
DIFFERENCE = np.diff(np.eye(len(TRUTH)), axis=0) / np.sqrt(2)


def simulate(size: int = 2000) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    covariates = rng.choice([-1, 1], (size, len(TRUTH))) / np.sqrt(len(TRUTH))
    return covariates, (rng.random(size) < expit(covariates @ TRUTH)).astype(float)


def highest_logdensity(covariates: np.ndarray, responses: np.ndarray, weight: float) -> float:
    """By L-BFGS-B on the level and the positive and negative parts of the differences."""
    inverse = np.linalg.inv(np.vstack([np.ones(len(TRUTH)), DIFFERENCE]))
    design = covariates @ np.hstack([inverse, -inverse[:, 1:]])
    cost = np.r_[0, np.full(design.shape[1] - 1, weight)]

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        scores = design @ x
        return np.logaddexp(0, scores).sum() - responses @ scores + cost @ x, (
            expit(scores) - responses
        ) @ design + cost

    bounds = [(None, None)] + [(0, None)] * (len(cost) - 1)
    return -minimize(objective, 0 * cost, jac=True, bounds=bounds, options={"ftol": 1e-15, "maxfun": 10**5}).fun


def run(name: str, weight: float, realisations: int, steps: int) -> tuple[np.ndarray, np.ndarray, dict[str, float]]:
    """The mean distance to the optimum by step, the mean |ACF| by lag, and a summary."""
    covariates, responses = simulate()
    with jax.enable_x64(True):
        target = Target(
            lambda x: jnp.sum(jax.nn.softplus(covariates @ x)) - (responses @ covariates) @ x,
            penalty=l1(weight),
            operator=DIFFERENCE,
        )
        start, sampler = jnp.zeros(len(TRUTH)), kernel(name, target)
        chains = jax.jit(
            jax.vmap(lambda key: run_chain(key, sampler, start, steps=steps, burn_in=steps // 4, keep_burn_in=True))
        )(jax.random.split(jax.random.key(0), realisations))
        first = float(target.logdensity(start))
    best, settled = highest_logdensity(covariates, responses, weight), np.asarray(chains.positions)[:, steps // 8 :]
    distance = ((np.asarray(chains.logdensity) - best) / (first - best)).mean(0)[: steps // 8]
    correlation = np.mean([np.abs(autocorrelation(chain[None], 3 * steps // 100)) for chain in settled], axis=(0, 1))
    rhat, bulk, _ = diagnose(settled).worst()
    summary = {
        "acceptance": float(np.asarray(chains.acceptance_rate).mean()),
        "steps to 10%": float(np.argmax(distance < 0.1) + 1) if distance.min() < 0.1 else np.nan,
        "mean ACF": float(correlation.mean()),
        "ESS a chain": bulk / realisations,
        "R-hat": rhat,
    }
    return distance, correlation, summary


def main() -> None:
    options = parser(__doc__, "toy").parse_args()
    weights, size = ((15,), (2, 400)) if options.quick else ((1, 15, 30), (50, 20_000))
    cases = [(name, weight) for weight in weights for name in STYLES]
    with ThreadPoolExecutor(cpu_count()) as pool:
        outcomes = list(pool.map(lambda case: run(*case, *size), cases))
    figure = Figure(figsize=(1 + 4 * len(weights), 6.5), layout="constrained")
    axes = figure.subplots(2, len(weights), squeeze=False)
    for (name, weight), (distance, correlation, _) in zip(cases, outcomes, strict=True):
        top, bottom = axes[:, weights.index(weight)]
        style = dict(zip(("color", "linestyle"), STYLES[name], strict=True), linewidth=1.2, label=name)
        top.loglog(np.arange(1, len(distance) + 1), distance, **style)
        top.set(title=f"λ = {weight}", xlabel="Step", ylabel="Relative distance to the optimum")
        bottom.plot(correlation, **style)
        bottom.set(xlabel="Lag", ylabel="|ACF|", ylim=(0, 1))
    axes[1, 0].legend()
    rows = [
        {"λ": weight, "sampler": name, **outcome[2]} for (name, weight), outcome in zip(cases, outcomes, strict=True)
    ]
    write_table(pd.DataFrame(rows), options.out, "toy")
    figure.savefig(options.out / "toy.png", dpi=90)


if __name__ == "__main__":
    main()

"""Effective draws a second of `rtjax.sampling.sample`, beside the NUTS of NumPyro and of BlackJAX."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import blackjax
import jax
import numpy as np
import pandas as pd
from jax.flatten_util import ravel_pytree
from numpyro.infer import MCMC, NUTS

import rtjax
from benchmarks.common import parser, write_table
from benchmarks.densities import badly_scaled, schools
from rtjax.sampling import diagnose, sample

CHAINS, WARM_UP, DRAWS = 4, 1000, 1000  # the peers' usual run


def _densities() -> dict[str, tuple[Callable[[Any], Any], Any]]:
    counts = rtjax.simulate(cases=300, dispersion=30, weekday=True)
    found = {"badly scaled Gaussian": badly_scaled(50)[:2], "eight schools": schools()}
    for model in ("hierarchical", "calibrated"):
        target = rtjax.posterior_target(counts, model=model, disease="covid-19")
        found[model] = target.logdensity, target.start
    return found


def ours(logdensity: Any, start: Any, seed: int) -> np.ndarray:
    return sample(logdensity, start, seed=seed).positions


def numpyro_nuts(logdensity: Any, start: Any, seed: int, dense: bool) -> np.ndarray:
    nuts = NUTS(potential_fn=lambda x: -logdensity(x), dense_mass=dense)
    run = MCMC(
        nuts, num_warmup=WARM_UP, num_samples=DRAWS, num_chains=CHAINS, chain_method=_in_turn, progress_bar=False
    )
    run.run(jax.random.PRNGKey(seed), init_params=np.tile(start, (CHAINS, 1)))
    return np.asarray(run.get_samples(group_by_chain=True))


def _in_turn(chain: Any) -> Any:
    """In one program. Side by side, every chain would wait for the longest path."""
    return partial(jax.lax.map, chain)


def blackjax_nuts(logdensity: Any, start: Any, seed: int, dense: bool) -> np.ndarray:
    def chain(key: Any) -> Any:
        warm_up = blackjax.window_adaptation(blackjax.nuts, logdensity, is_mass_matrix_diagonal=not dense)
        (state, tuned), _ = warm_up.run(jax.random.fold_in(key, 0), start, WARM_UP)

        def draw(state: Any, key: Any) -> Any:
            state, _ = blackjax.nuts(logdensity, **tuned).step(key, state)
            return state, state.position

        return jax.lax.scan(draw, state, jax.random.split(jax.random.fold_in(key, 1), DRAWS))[1]

    return np.asarray(jax.jit(_in_turn(chain))(jax.random.split(jax.random.key(seed), CHAINS)))


SAMPLERS = {"sample": ours} | {
    f"{name}, {'dense' if dense else 'diagonal'}": partial(run, dense=dense)
    for name, run in (("NumPyro", numpyro_nuts), ("BlackJAX", blackjax_nuts))
    for dense in (False, True)
}


@contextmanager
def _compiling() -> Iterator[list[tuple[float, float]]]:
    """The spans of time in which JAX traces or compiles."""
    spans: list[tuple[float, float]] = []
    jax.monitoring.register_event_time_span_listener(listener := lambda _, *span, **__: spans.append(span))
    yield spans
    jax.monitoring.unregister_event_time_span_listener(listener)


def _covered(spans: list[tuple[float, float]]) -> float:
    seconds = reached = 0.0
    for first, last in sorted(spans):
        seconds, reached = seconds + max(last - max(first, reached), 0), max(reached, last)
    return seconds


def compare(samplers: dict[str, Any], logdensity: Any, tree: Any, seed: int) -> Iterator[dict[str, Any]]:
    """A row for each sampler. The last column is the largest gap between its means and ours, in standard errors."""
    start, unravel = ravel_pytree(jax.tree.map(lambda x: np.asarray(x, float), tree))
    first = None
    for name, run in samplers.items():
        with _compiling() as spans:
            began = time.time()
            draws = run(lambda x: logdensity(unravel(x)), start, seed)
            seconds = time.time() - began
        found = diagnose(draws)
        moments = draws.mean((0, 1)), draws.var((0, 1)) / np.maximum(found.ess_bulk, 1)
        first, (rhat, *ess) = first or moments, found.worst()
        yield {
            "sampler": name,
            "R-hat": rhat,
            "ESS": min(ess),
            "seconds": seconds,
            "ESS a second": min(ess) / seconds,
            "without compiling": min(ess) / (seconds - _covered(spans)),
            "gap": np.max(np.abs(moments[0] - first[0]) / np.sqrt(moments[1] + first[1])),
        }


def main() -> None:
    options = parser(__doc__, "general").parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", rtjax.sampling.ConvergenceWarning)
    densities = {"eight schools": schools()} if options.quick else _densities()
    rows = []
    for density, given in densities.items():
        # On that one, NumPyro's warm-up of a dense matrix had not ended after a quarter of an hour.
        is_dense = not options.quick and density != "calibrated"
        samplers = {name: run for name, run in SAMPLERS.items() if is_dense or "dense" not in name}
        rows += [{"density": density} | row for row in compare(samplers, *given, seed=0)]
    write_table(pd.DataFrame(rows), options.out, "general")


if __name__ == "__main__":
    main()

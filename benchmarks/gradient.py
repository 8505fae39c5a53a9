"""The gradient of `calibrated` beside its limit, and a whole fit beside NumPyro's NUTS on the same density."""

import re
from collections import Counter
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from jax.flatten_util import ravel_pytree

import rtjax
from benchmarks.baselines.nuts_numpyro import run_nuts
from benchmarks.common import COVID, parser, timed, world, write_table
from benchmarks.engine import prepared
from rtjax.engine.compiling import native
from rtjax.engine.compiling.program import Program, usual_semantics
from rtjax.engine.convergence import passes
from rtjax.engine.sampler import USUAL_ESS
from rtjax.models.calibrated.design import design
from rtjax.numerics.hints import single_kernel
from rtjax.sampling import diagnose
from rtjax.sampling.preconditioned.sampler import PreconditionedSampler, schedule, value_and_gradient

END, LANES, IN_A_ROW = "2021-05-01", 16, 100
KINDS = {"fadd": "sums", "fsub": "sums", "fmul": "products", "fdiv": "quotients", "load": "loads", "store": "stores"}
CHAINS = 12  # of the limit's operations, which keep the processor's units full and fit its registers


def gradients(target: Any, position: Any, switches: Any, times: int) -> Any:
    """One after another, so that the call costs nothing."""

    def step(_: Any, position: Any) -> Any:
        value, slopes = value_and_gradient(target, position, switches)
        return jax.tree.map(lambda x, slope: x + 1e-9 * (slope + value), position, slopes)

    return lax.fori_loop(0, times, step, position)


def operations(*inputs: Any) -> Counter[str]:
    """On vectors, in one gradient. The others are comparisons, choices and work on bits."""
    counts = []
    for times in (3, 2):
        with usual_semantics():
            text = native.traced(partial(gradients, times=times), *inputs)[0].partition("define")[2]
        found, turns = Counter[str](), [1]
        for line in text.splitlines():
            if loop := re.search(r"of (\d+) turns", line):
                turns.append(turns[-1] * int(loop[1]))
            elif line.endswith(".end:"):
                turns.pop()
            elif (name := re.match(r"(?:\S+ = )?(\w+) .*<", line)) and name[1] not in ("phi", "bitcast"):
                found[KINDS.get(name[1], "others")] += turns[-1]
        counts.append(found)
    return counts[0] - counts[1]


def limit(x: Any, counts: Counter[str], days: int) -> Any:
    """That arithmetic in registers, with nothing to wait for, and every product joined to a sum."""
    each = {name: round(count / days / CHAINS) for name, count in counts.items()}

    def day(_: Any, values: Any) -> Any:
        for turn in range(fused := max(each["sums"], each["products"])):
            values = values * x[0] + x[0]
            for _ in range((turn + 1) * each["quotients"] // fused - turn * each["quotients"] // fused):
                values = x[0] / values
            for _ in range((turn + 1) * each["others"] // 2 // fused - turn * each["others"] // 2 // fused):
                values = jnp.where(values > 3, x[0], values)
        return values

    return lax.fori_loop(0, IN_A_ROW * days, day, x)


def _microseconds(program: Program, *inputs: Any) -> float:
    return 1e6 / IN_A_ROW * min(timed(program, *inputs)[1] for _ in range(30))


def beside_its_limit(counts: rtjax.Counts) -> dict[str, float]:
    _, (series,) = prepared(counts, model="calibrated", reporting="auto", regions=["France"], end=END)
    days = series.fitted_timesteps

    def inputs(lanes: int) -> tuple[Any, ...]:
        carry = PreconditionedSampler(schedule(None, 1), days).begin(design(series)[0], lanes, np.random.default_rng(0))
        held = carry.chain.unpacked().state.held
        return carry.setup.unpacked().target, held.position.unpacked(), held.switches

    def many(*inputs: Any) -> Any:
        return gradients(*inputs, IN_A_ROW)

    def arithmetic(x: Any) -> Any:
        return limit(x, counted, days)

    counted, values = operations(*inputs(LANES)), np.random.default_rng(0).random((CHAINS, LANES), np.float32)
    return {f"{name} a day": count / days for name, count in counted.items()} | {
        "µs for 16 chains": _microseconds(Program(many, in_lanes=True), *inputs(LANES)),
        "µs of the limit": _microseconds(Program(arithmetic, in_lanes=True), values),
        "µs under XLA": _microseconds(Program(single_kernel(many)), *inputs(2 * LANES)) / 2,  # which needs 32 lanes
    }


def beside_nuts(counts: rtjax.Counts, region: str) -> dict[str, Any]:
    """Each runs until R has converged on every day. NUTS is given our coordinates, and its warm-up is free."""
    options = {"end": END, "prior_steps": 0, **COVID}
    fit = partial(rtjax.estimate, counts, regions=[region], **options)
    fit()  # compiles
    result, ours = timed(fit)
    with jax.enable_x64(True):
        target = rtjax.posterior_target(counts, region, model="calibrated", **options)
        start, unravel = ravel_pytree(jax.tree.map(lambda x: np.asarray(x, float), target.start))
        r_of = jax.jit(lambda x: lax.map(lambda x: target.unpack(unravel(start + x))["r"], x))

        def worst(positions: np.ndarray) -> tuple[float, float, float]:
            return diagnose(np.array([r_of(x) for x in positions])).worst()

        positions, theirs = run_nuts(
            lambda x: -target.logdensity(unravel(start + x)),
            len(start),
            draws=100,
            chains=4,
            warm_up=300,
            dense_mass=False,
            is_done=lambda x: passes(*worst(x), USUAL_ESS),
        )
        rhat, *ess = worst(positions)
    return {
        "region": region,
        "our seconds": ours,
        "our ESS": result.regions[["ess_bulk", "ess_tail"]].min(axis=None),
        "NUTS's seconds": theirs,
        "its ESS": min(ess),
        "its R-hat": rhat,
    }


def main() -> None:
    options = parser(__doc__, "gradient").parse_args()
    counts = world(options)
    write_table(pd.DataFrame([beside_its_limit(counts)]), options.out, "gradient")
    if not options.quick:
        rows = [beside_nuts(counts, region) for region in ("France", "Ireland", "New Zealand")]
        write_table(pd.DataFrame(rows), options.out, "nuts")


if __name__ == "__main__":
    main()

"""The dependent operations of one step in each sampler's program as lowered for CUDA. Nothing is timed or run on a GPU.

A loop counts as its body times its turns. Operations that only rename, convert or index an array count as none.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import rtjax
from benchmarks.common import estimate, parser, write_table
from rtjax.engine.compiling.program import Program, usual_semantics
from rtjax.engine.sampler import DRAWS_PER_ROUND
from rtjax.numerics.accelerator import tracing_for_accelerator
from rtjax.numerics.hints import plain_loops

FREE = {"constant", "iota", "reshape", "broadcast_in_dim", "transpose", "convert", "bitcast_convert", "slice",
        "reverse", "pad", "concatenate", "optimization_barrier", "return"}  # fmt: skip
# A GPU fuses the rest into the kernels of these, and of loops.
UNFUSED = {"reduce", "reduce_window", "dot_general", "custom_call", "sort", "scatter", "dynamic_update_slice"}
SAMPLERS: dict[str, tuple[str, dict[str, Any]]] = {
    "A Gibbs sweep": ("gibbs_round", {"model": "robust"}),
    "A step of calibrated": ("hamiltonian_round", {"model": "calibrated"}),
    "The same with a delay": ("hamiltonian_round", {"model": "calibrated", "delay_mean": 8, "delay_sd": 4}),
}
Cost = Callable[[str], int]


class _Found(Exception):
    pass


def first_call(name: str, **options: Any) -> tuple[Program, tuple[Any, ...], dict[str, Any]]:
    """The program of that name, with the arguments that `rtjax.estimate` first gives it. It is not compiled."""
    call = Program.__call__

    def intercept(self: Program, *args: Any, device: Any = None, **static: Any) -> Any:
        if self.function.__name__ == name:
            raise _Found(self, args, static)
        return call(self, *args, device=device, **static)

    Program.__call__ = intercept
    try:
        estimate(rtjax.simulate(regions=2)[["region", "date", "count"]], **options)
    except _Found as found:
        return found.args
    finally:
        Program.__call__ = call
    raise LookupError(f"That run never calls {name}.")


def lowered_for_cuda(program: Program, args: Any, static: dict[str, Any], day_loops: bool = False) -> Any:
    tracing = plain_loops if day_loops else partial(tracing_for_accelerator, "triton")
    with usual_semantics():
        return program.jitted(tracing, **static).trace(*args).lower(lowering_platforms=("cuda",))


def _turns(loop: Any, steps: int) -> int:
    """A loop's test compares its counter with a constant, or else with the steps between two draws."""
    for operation in loop.regions[0].blocks[0].operations:
        if operation.name == "stablehlo.constant":
            return int(np.array(operation.attributes["value"]))
    return steps


class Chains:
    """The longest chain of dependent operations in a StableHLO module. A loop's turns follow one another."""

    def __init__(self, module: Any, cost: Cost, steps: int) -> None:
        self.functions = {function.sym_name.value: function for function in module.body.operations}
        self.cost, self.steps, self.loops = cost, steps, Counter[int]()

    def longest(self) -> int:
        return max(self._through(self.functions["main"].body.blocks[0], []))

    def _through(self, block: Any, starts: list[int]) -> list[int]:
        depths = dict(zip(block.arguments, starts, strict=False))
        for operation in (view.operation for view in block.operations):
            before, name = [depths.get(value, 0) for value in operation.operands], operation.name.split(".")[1]
            if name == "return":
                return before
            if name == "call":
                after = self._through(self.functions[operation.attributes["callee"].value].body.blocks[0], before)
            else:
                after = [max(before, default=0) + self._own(operation, name)] * len(operation.results)
            depths.update(zip(operation.results, after, strict=True))
        raise ValueError("A block does not return.")

    def _own(self, operation: Any, name: str) -> int:
        if name != "while":
            return self.cost(name)
        turns = _turns(operation, self.steps)
        self.loops[turns] += 1
        return turns * sum(max(self._through(region.blocks[0], [])) for region in operation.regions)


def of_one_step(lowered: Any, cost: Cost) -> int:
    """What one more step between two draws adds."""
    one, two = (Chains(lowered.compiler_ir(), cost, steps).longest() for steps in (1, 2))
    return (two - one) // DRAWS_PER_ROUND


def longest_loop(lowered: Any) -> int:
    chains = Chains(lowered.compiler_ir(), operations, 1)
    chains.longest()
    return max(chains.loops, default=0)


def operations(name: str) -> int:
    return name not in FREE


def kernels(name: str) -> int:
    return name in UNFUSED


def main() -> None:
    options, rows = parser(__doc__, "depth").parse_args(), []
    for title, (name, settings) in list(SAMPLERS.items())[: 1 if options.quick else None]:
        call = first_call(name, **settings)
        before, after = (lowered_for_cuda(*call, day_loops=loops) for loops in (True, False))
        for counted, cost in (("all operations", operations), ("those that cannot be fused", kernels)):
            old, new = of_one_step(before, cost), of_one_step(after, cost)
            rows.append((title, counted, old, new, new / old))
    columns = ["step", "counting", "with loops over the days", "without", "ratio"]
    write_table(pd.DataFrame(rows, columns=columns), options.out, "depth")


if __name__ == "__main__":
    main()

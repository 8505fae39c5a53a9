"""Each sampler's program as XLA compiles it for an A100. No card is needed, and nothing is run or timed on one.

JAX_PLATFORMS=cpu python -m benchmarks.cuda, with the extra `cuda-compiler` installed.
"""

import os
import re
from functools import cache, partial
from typing import Any
from unittest import mock

import jax
import numpy as np
import pandas as pd
from jax.experimental import topologies

from benchmarks.common import parser, timed, write_table
from benchmarks.depth import SAMPLERS, first_call
from rtjax.numerics.accelerator import Kernels, tracing_for_accelerator
from rtjax.numerics.compilation import usual_semantics
from rtjax.scheduler.sampler import DRAWS_PER_ROUND, FEW_LANES

CHAINS = 1024
# An A100 with 80 GB, by the figures that XLA's own tools use for it.
A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.1105,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 163 * 1024,
    "shared_memory_per_core": 164 * 1024,
    "l2_cache_size": 40 * 2**20,
    "device_memory_size": 79_050_250_240,
    "memory_bandwidth": 2039 * 10**9,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 8 }",
}
PROGRAMS = SAMPLERS | {"A step of PGdual": ("proximal_round", {"sampler": "pgdual", "steps": 1000})}
_COMPUTATION = re.compile(r"^(ENTRY )?%?([\w.-]+) \(.*?\{$(.*?)^\}", re.MULTILINE | re.DOTALL)
_LAUNCH = re.compile(r" (?:fusion|custom-call|sort|copy)\(")


def card() -> Any:
    """A device that can be compiled for, and not run on."""
    figures = " ".join(f"{name}: {value}" for name, value in A100.items())
    described = f'platform_name: "CUDA" device_description_str: "A100" gpu_device_info {{ {figures} }}'
    return topologies.get_topology_desc(platform="cuda", target_config=described, topology="1x1x1").devices[0]


def launches(text: str, pattern: re.Pattern[str] = _LAUNCH) -> int:
    """In one call of a compiled program. A loop whose turns are not fixed counts once."""
    found = _COMPUTATION.findall(text)
    bodies = {name: body for _, name, body in found}

    @cache
    def within(name: str) -> int:
        total = 0
        for line in bodies[name].splitlines():
            if inner := re.search(r" while\(.*body=%?([\w.-]+)| call\(.*to_apply=%?([\w.-]+)", line):
                turns = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                total += within(inner[1] or inner[2]) * (int(turns[1]) if turns else 1)
            else:
                total += bool(pattern.search(line))
        return total

    return within(next(name for is_entry, name, _ in found if is_entry))


def compiled_for(device: Any, name: str, options: dict[str, Any], kernels: Kernels) -> Any:
    """The program of that name, as a run with these options would call it on a full card."""
    with mock.patch.dict(os.environ, RTJAX_ACCELERATOR_PATH="1"):
        program, args, static = first_call(name, **options)

    def on_card(value: Any) -> jax.ShapeDtypeStruct:
        value, sharding = np.asarray(value), jax.sharding.SingleDeviceSharding(device)
        shape = (*value.shape[:-1], CHAINS) if value.shape[-1:] == (FEW_LANES,) else value.shape
        return jax.ShapeDtypeStruct(shape, value.dtype, sharding=sharding)

    with usual_semantics():
        jitted = program.jitted(partial(tracing_for_accelerator, kernels), **static)
        return jitted.lower(*jax.tree.map(on_card, args)).compile()


def main() -> None:
    arguments = parser(__doc__, "cuda")
    arguments.add_argument("--plain-loops", action="store_true", help="XLA's own, in place of the Triton kernels")
    options, device, rows = arguments.parse_args(), card(), []
    for title, (name, settings) in PROGRAMS.items():
        compiled, seconds = timed(compiled_for, device, name, settings, "none" if options.plain_loops else "triton")
        text, memory = compiled.as_text(), compiled.memory_analysis()
        rows.append({
            "program": title,
            "seconds to compile": seconds,
            "launches for a draw of one step": launches(text) / DRAWS_PER_ROUND,
            "of those, Triton's": launches(text, re.compile("custom-call.*triton")) / DRAWS_PER_ROUND,
            "MB to the card, a round": memory.argument_size_in_bytes / 1e6,
            "MB back": memory.output_size_in_bytes / 1e6,
            "MB of working memory": memory.temp_size_in_bytes / 1e6,
        })  # fmt: skip
    write_table(pd.DataFrame(rows), options.out, "cuda")


if __name__ == "__main__":
    main()

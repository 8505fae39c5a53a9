"""Train the learned forecast's networks again. Each has examples of its own."""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.waves import history, simulated
from benchmarks.waves.examples import Examples, examples
from benchmarks.waves.training import together, train
from rtjax.forecasts.learned.features import LARGEST_COMPANY
from rtjax.forecasts.learned.network import WEIGHTS_FILE

NETWORKS, STEPS = 5, 20_000
WORLDS, SIMULATED, REAL = 1500, 260_000, 130_000  # the last two are examples


def _rates(table: pd.DataFrame) -> np.ndarray:
    return table.to_numpy(np.float32).T[None]


def _network(
    rng: np.random.Generator, panels: list[history.Panel], simulates: bool, size: float
) -> dict[str, np.ndarray]:
    parts = []
    if simulates:
        worlds = simulated.worlds(rng, round(size * WORLDS), LARGEST_COMPANY)
        parts.append(examples(rng, round(size * SIMULATED), worlds, None, is_real=False))
    for values, share, further in panels:
        number = round(size * REAL * share / sum(x.share for x in panels))
        beside = None if further is None else _rates(further.reindex_like(values))
        parts.append(examples(rng, number, _rates(values), beside, is_real=True))
    return train(rng, Examples.joined(parts), round(size * STEPS))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.waves", description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("RTJAX_SHARED", "../shared"), help="the data's folder"
    )
    parser.add_argument("--out", type=Path, default=Path("benchmark-results", WEIGHTS_FILE.name))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=("simulated", "history"), help="leave the other kind of examples out")
    parser.add_argument("--quick", action="store_true", help="a small run that only shows that everything works")
    args = parser.parse_args()
    try:
        panels = [] if args.only == "simulated" else list(history.panels(args.data).values())
    except FileNotFoundError as error:
        parser.error(f"{error.filename} is needed. Give --data; benchmarks/README.md says where the files come from.")
    generators = np.random.default_rng(args.seed).spawn(1 if args.quick else NETWORKS)
    weights = together([_network(rng, panels, args.only != "history", 0.04 if args.quick else 1) for rng in generators])
    args.out.parent.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(args.out, **{name: x.astype(np.float16) for name, x in weights.items()})
    print(f"Wrote {args.out}. The package reads {WEIGHTS_FILE}.")


if __name__ == "__main__":
    main()

"""Score a model on real data and beside other systems. Tune on the tuning half, and only report the test half."""

import argparse
import os
from pathlib import Path

import pandas as pd

from benchmarks.boards import hubs, latest, outbreaks, seasons, shapes, signals, simulated, triangles
from benchmarks.boards.trial import Trial
from benchmarks.common import write_table

BOARDS = {
    board.__name__: board
    for board in (
        latest.realtime,
        latest.alarms,
        outbreaks.outbreaks,
        hubs.europe,
        hubs.flusight,
        seasons.seasons,
        seasons.visits,
        seasons.respicast,
        hubs.nowcast,
        simulated.curves,
        simulated.delays,
        shapes.shapes,
        triangles.triangles,
        signals.wastewater,
        signals.positivity,
        signals.deaths,
    )
}
PASSED_ON = ("model", "pool", "chains", "steps")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.boards", description=__doc__)
    parser.add_argument("boards", nargs="+", choices=BOARDS)
    parser.add_argument("--half", choices=("tuning", "test", "all"), default="tuning")
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("RTJAX_SHARED", "../shared"), help="the data's folder"
    )
    parser.add_argument("--model", default="calibrated")
    parser.add_argument("--pool", action="store_true")
    parser.add_argument("--chains", type=int)
    parser.add_argument("--steps", type=int, help="a fixed length of chain, for a faster and rougher score")
    parser.add_argument("--quick", action="store_true", help="a small run that only shows that everything works")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results/boards"))
    args = parser.parse_args()
    options = {name: value for name in PASSED_ON if (value := getattr(args, name))}
    trial = Trial(args.data, args.half, options, args.quick)
    for name in args.boards:
        try:
            figures = BOARDS[name](trial)
        except FileNotFoundError as error:
            parser.error(
                f"{name} needs {error.filename}. Give --data; benchmarks/README.md says where the files come from."
            )
        write_table(pd.DataFrame(figures.items(), columns=["figure", "value"]), args.out, name)


if __name__ == "__main__":
    main()

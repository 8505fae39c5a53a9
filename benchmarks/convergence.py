"""How many countries converge, at ten end dates over the pandemic."""

import time

import pandas as pd

from benchmarks.common import estimate, parser, world, write_table

ENDS = ("2020-03-20", "2020-07-01", "2020-11-01", "2021-03-01", "2021-07-01",
        "2021-11-01", "2022-02-01", "2022-06-01", "2022-10-11", "2023-03-01")  # fmt: skip
STATUSES = ("ok", "not_converged", "insufficient_data", "failed")
RUNS = (("robust", "as-is"), ("robust", "auto"), ("calibrated", "auto"))


def main() -> None:
    options = parser(__doc__, "convergence").parse_args()
    counts, rows = world(options), []
    regions = counts.regions[:4] if options.quick else None
    for model, reporting in RUNS:
        estimate(counts, regions=counts.regions[:8], model=model, steps=128)  # compiles
        for end in ENDS[3:4] if options.quick else ENDS:
            began = time.process_time()
            result = estimate(counts, regions=regions, end=end, model=model, reporting=reporting)
            statuses = result.regions["status"]
            rows.append({
                "model": model, "reporting": reporting, "end": end,
                **{name: int((statuses == name).sum()) for name in STATUSES},
                "processor seconds": time.process_time() - began,
                "unconverged": "; ".join(result.regions["region"][statuses == "not_converged"]),
            })  # fmt: skip
    table = pd.DataFrame(rows)
    write_table(table, options.out, "by_date")
    write_table(
        table.groupby(["model", "reporting"], sort=False).sum(numeric_only=True).reset_index(), options.out, "totals"
    )


if __name__ == "__main__":
    main()

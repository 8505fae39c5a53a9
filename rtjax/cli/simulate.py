"""The `simulate` and `demo` commands."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from rtjax.cli.engine import start_engine
from rtjax.cli.estimate import conclude
from rtjax.cli.options import with_flags
from rtjax.cli.terminal import progress_display, say
from rtjax.options.catalogue import DEFAULT_MODEL, PAPERS_MODEL
from rtjax.options.simulating import SHARED, Simulating

DEMO_REGIONS = {"Northport": ("ramps", 400), "Eastvale": ("sinusoid", 150), "Southmere": ("steps", 60),
                "Westbrook": ("intervention", 250)}  # fmt: skip
DEMO_DISPERSION = 50
SIMULATED, SIMULATED_MARK = "simulated.csv", ",count,true_r"


@with_flags(*SHARED, own=Simulating)
def simulate(
    scenario: Annotated[str, typer.Option(help="plos, steps, ramps, sinusoid, intervention or constant.")] = "ramps",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="A CSV file. Standard output by default.")] = None,
    **options: Any,
) -> None:
    """Write synthetic counts and the true R."""
    from rtjax.atomic import atomic_write, check_marked
    from rtjax.workflows import simulation

    table = simulation.simulate(scenario, **options)
    if (dynamics := options["dynamics"]) != "renewal":
        say("Estimate these with --si-mean {:.2f} --si-sd {:.2f}.".format(*simulation.generation_interval(dynamics)))
    if out is None:
        table.to_csv(sys.stdout, index=False, lineterminator="\n")
        return
    if out.is_dir():
        check_marked(out, {SIMULATED: SIMULATED_MARK})
        out /= SIMULATED
    out.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(out) as temporary:
        table.to_csv(temporary, index=False)
    say(f"Wrote {out}")


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")] = Path("rtjax-demo"),
) -> None:
    """Run both main models offline on simulated outbreaks with reporting errors, and plot them against the truth."""
    start_engine()
    import pandas as pd

    from rtjax.atomic import FIGURE_MARK, atomic_write, check_marked
    from rtjax.results.report.figures import plot_comparison
    from rtjax.workflows import estimation, simulation

    check_marked(out, {"demo.png": FIGURE_MARK, SIMULATED: SIMULATED_MARK})
    truth = pd.concat(
        simulation.simulate(scenario, cases=cases, errors=True, dispersion=DEMO_DISPERSION, seed=seed).assign(
            region=name
        )
        for seed, (name, (scenario, cases)) in enumerate(DEMO_REGIONS.items())
    )
    print(f"{len(DEMO_REGIONS)} simulated outbreaks, each with noise, delayed reports and a backlog.")
    counts, results = truth[["region", "date", "count"]], {}
    folders = {DEFAULT_MODEL: out, PAPERS_MODEL: out / PAPERS_MODEL}
    for model, folder in folders.items():
        with progress_display() as progress:
            results[model] = estimation.estimate(
                counts, model=model, disease="covid-19", label="cases", out=folder, progress=progress
            )
    for model, result in results.items():
        both = result.estimates.merge(truth, on=["region", "date"])
        error = (both["r"] - both["true_r"]).abs().mean()
        covered = both["true_r"].between(both["r_lower"], both["r_upper"]).mean()
        print(
            f"{model}: R is off by {error:.3f} on average; its 95% intervals hold the truth on {covered:.0%} of days."
        )
    name = next(iter(DEMO_REGIONS))
    true_r = truth[truth["region"] == name].set_index("date")["true_r"]
    with atomic_write(out / "demo.png") as temporary:
        plot_comparison(results, name, truth=true_r).savefig(temporary, dpi=130, metadata={"Creator": FIGURE_MARK})
    with atomic_write(out / SIMULATED) as temporary:
        truth.to_csv(temporary, index=False)
    print(f"Open {out / 'demo.png'} for both against the truth, and report.html in each model's folder.")
    for model, result in results.items():
        print(f"\n{model}")
        conclude(result, folders[model])

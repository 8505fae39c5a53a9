"""The table of commands. Heavy imports wait inside each, so that --help is instant."""

import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from rtjax._version import __version__
from rtjax.cli import estimate, figures, forecasts, gpu, reading, simulate
from rtjax.cli.failures import explain


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except (EOFError, BrokenPipeError) as error:  # Typer would exit with 1, which says that results were written
            sys.exit(explain(error))


app = typer.Typer(cls=_Commands, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
_COMMANDS = (
    simulate.demo, estimate.estimate, reading.inspect, estimate.report, estimate.compare, figures.plot,
    figures.priors, forecasts.backtest, forecasts.hub, simulate.simulate, gpu.gpu,
)  # fmt: skip
for command in _COMMANDS:
    app.command()(command)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"rtjax {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Estimate an epidemic's reproduction number R(t), with credible intervals, from case counts."""

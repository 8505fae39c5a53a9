"""Where the `rtjax` command starts. It imports the commands late, so that a broken installation counts as a crash."""

import sys
from importlib import import_module
from typing import Any

from rtjax.cli.failures import explain


def main() -> None:
    """Run the command that was typed, and turn any failure into a message and an exit status."""
    try:
        from rtjax.cli.app import app

        app(prog_name="rtjax")
    except (Exception, KeyboardInterrupt) as error:
        sys.exit(explain(error))


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("rtjax.cli.app").app

"""Where the `rtjax` command starts. It imports the commands late, so that a broken installation counts as a crash."""

import io
import sys

from rtjax.cli.failures import explain


def main() -> None:
    """Run the command that was typed, and turn any failure into a message and an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # on Windows, a redirected one knows only the locale's alphabet
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from rtjax.cli.app import app

        app(prog_name="rtjax")
    except (Exception, KeyboardInterrupt) as error:
        sys.exit(explain(error))

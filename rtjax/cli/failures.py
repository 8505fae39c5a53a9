"""What the command says, and the status that it exits with, when it cannot finish."""

import os
import sys
import traceback
from contextlib import suppress

from rtjax.cli.terminal import say
from rtjax.errors import InputError

REFUSED = 2
CRASHED = 70  # EX_SOFTWARE of sysexits.h
INTERRUPTED, PIPE_CLOSED = 130, 141  # as a shell reports SIGINT and SIGPIPE
NO_MEMORY = "rtjax ran out of memory. Take fewer regions (--region) or days (--days), or give it more memory."
CRASH = (
    "rtjax crashed, so do not count on new results. "
    "If installing it again does not help, report the lines above with the command."
)


def _status_and_message(error: BaseException) -> tuple[int, str]:
    if isinstance(error, InputError):
        return REFUSED, f"Error: {error}"
    if isinstance(error, OSError):
        return REFUSED, f"Error: {error}. Earlier results are untouched. Once that is mended, the same command resumes."
    if isinstance(error, MemoryError):
        return CRASHED, f"Error: {NO_MEMORY}"
    return CRASHED, "".join(traceback.format_exception(error)) + f"Error: {CRASH}"


def _discard_output() -> None:
    """Python would try to write what is left as it exits, and put a status of its own in place of ours."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def explain(error: BaseException) -> int:
    """Tell the user what stopped the command, and give the exit status. It is never 0 or 1, which promise results."""
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED
    if isinstance(error, BrokenPipeError):  # as in `rtjax inspect --csv | head`
        _discard_output()
        return PIPE_CLOSED
    status, message = _status_and_message(error)
    try:
        say(message)
    except OSError:  # the log may be on the disk that is full
        _discard_output()
    return status

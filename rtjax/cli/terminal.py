"""Messages and progress, which go to standard error."""

import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def printable(text: str) -> str:
    """Names come from users' files, so their control characters must not reach the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)


def say(text: str) -> None:
    """Tell the user something, apart from the results on standard output."""
    print(printable(text), file=sys.stderr)


@contextmanager
def progress_display() -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal; in a log, a line at the start, at the end, and every few seconds between."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

        columns = ("Fits", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
            task = bar.add_task("", total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    last = -float("inf")

    def line(done: int, total: int) -> None:
        nonlocal last
        if done == total or time.monotonic() - last > 3:
            last = time.monotonic()
            say(f"Fits done: {done} of {total}")

    yield line

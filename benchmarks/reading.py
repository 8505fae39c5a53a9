"""How generated files are read: rightly, with a question whose advice works, or wrongly.

python -m benchmarks.reading [--files 20000] [--first 0]
"""

import argparse
import re
import shlex
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rtjax
from benchmarks.publishing import publish

RIGHT, ASKED, WARNED = "read rightly", "asked, and an option gives the table", "warned, and an option gives the table"
STUCK, MISREAD = "asked, and no option gives the table", "misread"
_OFFER = re.compile(r"\(\d+\) (--.*?) gives \d")
_NAMED = re.compile(r"--(?:no-)?cumulative|--(?:region|count)-column (?:'[^']*'|[^ .]+)|--where '[^']*'")


def options_of(flags: str) -> dict[str, Any]:
    """The keywords that these flags stand for."""
    options: dict[str, Any] = {}
    words = shlex.split(flags)
    for flag, value in zip(words, [*words[1:], "--"], strict=True):
        name = flag.removeprefix("--").replace("-", "_")
        if flag == "--where":
            options.setdefault("where", {}).update([value.split("=", 1)])
        elif flag.startswith("--"):
            options[name.removeprefix("no_")] = not name.startswith("no_") if value.startswith("--") else value
    return options


def offers_in(refusal: Exception) -> list[dict[str, Any]]:
    """The options that a refusal lists, in its order."""
    return [options_of(flags) for flags in _OFFER.findall(str(refusal))]


def is_table(counts: rtjax.Counts, table: pd.DataFrame) -> bool:
    """Dates without any case may be lacking at either end, and a single region needs no name."""
    found = (
        counts.table
        if table.shape[1] > 1 or counts.table.shape[1] > 1
        else counts.table.set_axis(table.columns, axis=1)
    )
    if set(found.columns) != set(table.columns) or not found.index.isin(table.index).all():
        return False
    return bool(np.array_equal(found.reindex(table.index, fill_value=0)[table.columns], table))


def verdict(seed: int, folder: Path) -> str:
    """One of the five above."""
    published, path = publish(seed), folder / "published.csv"
    path.write_text(published.text, encoding="utf-8")

    def works(options: dict[str, Any]) -> bool:
        try:
            return is_table(rtjax.read_counts(path, **options), published.table)
        except rtjax.InputError:
            return False

    try:
        counts = rtjax.read_counts(path)
    except rtjax.InputError as refusal:
        return ASKED if any(map(works, offers_in(refusal))) else STUCK
    if is_table(counts, published.table):
        return RIGHT
    return WARNED if any(works(options_of(x)) for x in _NAMED.findall(" ".join(counts.warnings))) else MISREAD


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--files", type=int, default=20_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        verdicts = {k: verdict(k, Path(folder)) for k in range(arguments.first, arguments.first + arguments.files)}
    for name, files in Counter(verdicts.values()).most_common():
        seeds = [k for k, found in verdicts.items() if found == name and name in (STUCK, MISREAD)]
        print(f"{name}: {files:,} ({files / len(verdicts):.2%})", *seeds[:40])


if __name__ == "__main__":
    main()

"""How generated files are read: rightly, with a question that stating the roles settles, or wrongly.

python -m benchmarks.reading [--files 20000] [--first 0]
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rtjax
from benchmarks.publishing import publish

RIGHT, ASKED, WARNED = "read rightly", "asked, and the roles give the table", "warned, and the roles give the table"
STUCK, MISREAD = "asked or warned, and the roles do not give the table", "misread"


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

    def read(**options: Any) -> rtjax.Counts | None:
        try:
            return rtjax.read_counts(path, **options)
        except rtjax.InputError:
            return None

    def is_right(counts: rtjax.Counts | None) -> bool:
        return counts is not None and is_table(counts, published.table)

    if is_right(counts := read()):
        return RIGHT
    if counts is not None and not counts.warnings:
        return MISREAD
    if not any(is_right(read(**published.roles, date_order=order)) for order in (None, "dmy", "mdy")):
        return STUCK
    return ASKED if counts is None else WARNED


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

"""A table of lags and weights."""

import re
from pathlib import Path

from rtjax.errors import InputError
from rtjax.files import read_text

_LAG, _WEIGHT = {"lag", "day", "days", "delay", "interval"}, {"weight", "probability", "prob", "count", "n"}
_FORMAT = "Write two columns, the lag in days and its weight, such as 'lag,weight' and then '1,0.2'."


def read_lags(path: Path) -> dict[float, float]:
    """The weight of each lag in days, from a file of two columns."""
    lines = [line.replace('"', "").strip() for line in read_text(path).splitlines()]
    rows = [
        re.split(r"\s*[;\t]\s*", line.replace(",", ".")) if re.search("[;\t]", line) else re.split(r"[,\s]+", line)
        for line in lines
        if line.strip(",; ") and not line.startswith("#")
    ]
    table: dict[float, float] = {}
    swapped = False
    for number, row in enumerate(rows):
        try:
            lag, weight = map(float, row[::-1] if swapped else row)
        except ValueError:
            if number == 0 and not any(re.fullmatch(r"[-+.\d]+", cell) for cell in row):
                words = [set(map(str.lower, re.findall("[A-Z]?[a-z]+|[A-Z]+", cell))) for cell in row]
                swapped = len(row) == 2 and bool(words[1] & _LAG or words[0] & _WEIGHT) and not words[0] & _LAG
                continue
            raise InputError(f"{path.name} has the row {' '.join(row)[:40]!r}. {_FORMAT}") from None
        if lag in table:
            raise InputError(f"{path.name} gives lag {lag:g} twice. {_FORMAT}")
        table[lag] = weight
    return table

"""From a file or an in-memory table to `Counts`."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rtjax.data.counts import Counts


def read_counts(source: str | Path, **options: Any) -> Counts:
    table = pd.read_csv(source)
    if "Country/Region" in table:
        totals = table.iloc[:, 4:].groupby(table["Country/Region"]).sum().T.astype(float)
        totals.index = pd.to_datetime(totals.index, format="%m/%d/%y")
        wide = totals.diff().fillna(totals)
    else:
        table = table.assign(date=pd.to_datetime(table["date"]), region=table.get("region", "all"))
        wide = table.pivot(index="date", columns="region", values="count").asfreq("D").astype(float)
    path = Path(source)
    wide = wide.rename_axis(index="date", columns=None)
    return Counts(wide, source=path.name, sha256=hashlib.sha256(path.read_bytes()).hexdigest())


def as_counts(data: Any) -> Counts:
    if isinstance(data, Counts):
        return data
    if isinstance(data, str | Path):
        return read_counts(data)
    table = pd.DataFrame(data).astype(float)
    if not isinstance(table.index, pd.DatetimeIndex):
        table.index = pd.date_range("2000-01-01", periods=len(table))
    table.columns = ["all"] if np.ndim(data) == 1 else [str(name) for name in table]
    return Counts(table.rename_axis("date"))

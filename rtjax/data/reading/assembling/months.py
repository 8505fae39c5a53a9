"""Monthly counts. They stand on a daily calendar, each on its month's last day, and cover the days before."""

import numpy as np
import pandas as pd

from rtjax.data.reading.typed.dates import as_dates

MONTH = 30  # as the days a row, while the counts are read
FEWEST_MONTHS = 3


def are_months(days: np.ndarray, are_named: bool) -> bool:
    """Whether these dates stand for months: all their first, middle or last days, and most a month apart."""
    dates = as_dates(days)
    is_regular = dates.is_month_end.all() or (dates.day == 1).all() or (dates.day == 15).all()
    return bool(is_regular and (are_named or (len(days) >= FEWEST_MONTHS and np.median(np.diff(days)) <= 31)))


def on_calendar(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last day of every month from the first to the last, and the position of each of ``days`` among them."""
    dates = as_dates(days)
    months = dates.to_numpy().astype("datetime64[M]").astype(int)
    starts = np.arange(months[0] + 1, months[-1] + 2).astype("datetime64[M]").astype("datetime64[D]").astype(int)
    return starts - 1 + (days[0] - dates.to_numpy().astype("datetime64[D]").astype(int)[0]), months - months[0]


def by_day(table: pd.DataFrame, fill: float | bool) -> pd.DataFrame:
    """With the other days of the months too."""
    days = pd.date_range(table.index[0].replace(day=1), table.index[-1], name="date").as_unit("ns")
    return table.reindex(days, fill_value=fill)

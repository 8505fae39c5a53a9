import numpy as np
import pandas as pd
import pytest

from rtjax.data.reading import as_counts, read_counts
from rtjax.errors import InputError

DAYS = pd.date_range("2021-03-15", periods=3)
WIDE = pd.DataFrame({"A": [5, np.nan, 1.234], "B": [0, 2, -1]}, index=DAYS)
LONG = WIDE.rename_axis("date").reset_index().melt("date", var_name="region", value_name="count")
GROWTH = [1, 2, 4, 9, 17, 33, 70, 130]


@pytest.mark.parametrize(
    "data",
    [
        WIDE,
        WIDE.iloc[::-1],
        WIDE.T,
        WIDE.tz_localize("Asia/Tokyo"),
        WIDE.to_period("D"),
        WIDE.astype("Float64"),
        WIDE.set_axis(DAYS.strftime("%d/%m/%Y")),
        WIDE.reset_index(),
        LONG,
        LONG.astype({"region": "category"}),
        LONG.set_index("date"),
        LONG.set_index(["region", "date"])["count"],
        LONG.to_dict("list"),
    ],
)
def test_pandas_layouts(listed, data):
    counts = as_counts(data)
    assert listed(counts) == {"A": [5, None, 1.234], "B": [0, 2, -1]}
    assert list(counts.table.index) == list(DAYS)


@pytest.mark.parametrize(
    ("data", "regions"),
    [
        (GROWTH, ["all"]),
        (pd.Series(GROWTH), ["all"]),
        (pd.Series(GROWTH, name="Oslo"), ["Oslo"]),
        (pd.DataFrame({"cases": GROWTH}), ["all"]),
        (np.array([GROWTH, GROWTH]).T, ["0", "1"]),
    ],
)
def test_undated_growth_is_new_cases_from_2000(listed, data, regions):
    counts = as_counts(data)
    assert listed(counts) == dict.fromkeys(regions, GROWTH)
    assert counts.table.index[0] == pd.Timestamp("2000-01-01")
    assert "2000-01-01" in " ".join(counts.notes)


def test_weekly_series_and_options(listed):
    series = pd.Series([3, 10, 14], pd.date_range("2021-03-14", periods=3, freq="7D"))
    assert as_counts(series).period == 7
    assert listed(read_counts(series, cumulative=True)) == {"all": [3, 7, 4]}
    assert listed(read_counts(LONG, where={"region": "B"})) == {"B": [0, 2, -1]}


def test_hash_follows_the_values():
    counts = as_counts([1, None, 3])
    assert as_counts(counts) is counts
    assert counts.sha256 == as_counts([1, np.nan, 3]).sha256 != as_counts([1, 0, 3]).sha256


def test_county_sized_table():
    values = np.random.default_rng(0).poisson(5, (1200, 3300))
    assert (as_counts(values).table.to_numpy() == values).all()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        *((data, "have the shape") for data in (None, 5, [], np.zeros((2, 2, 2)), pd.DataFrame())),
        *((data, "not all numbers") for data in (["a", "b"], [[1, 2], [3]], [1j], object())),
        ([1, np.inf], "too large for a count"),
        ([np.nan], "Every count is blank"),
        (pd.Series([1, 2], ["x", "y"]), "'x', which is not a date"),
        (pd.Series([1, 2], [DAYS[0], pd.NaT]), "not a date"),
        (pd.Series([1, 2], DAYS[[0, 0]]), "more than once"),
        (WIDE[["A", "A"]], "Several columns are named 'A'"),
        (LONG.assign(count=np.inf), "not a count"),
        ({"cases": 3}, "not a table"),
    ],
)
def test_bad_input(data, cause):
    with pytest.raises(InputError, match=cause):
        as_counts(data)

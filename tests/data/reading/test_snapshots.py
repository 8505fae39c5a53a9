"""Snapshots are read one change at a time, and must give what reading each day's file afresh would."""

import numpy as np
import pandas as pd
import pytest

from rtjax import read_counts

START = pd.Timestamp("2024-01-06")


def table_of(rows, columns):
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(**{name: START + pd.to_timedelta(table[name], "D") for name in ("date", "as_of")})


@pytest.mark.parametrize("options", [{"cumulative": False}, {"cumulative": True, "absent": "zero"}], ids=str)
def test_the_work_grows_in_step_with_the_rows(monkeypatch, options):
    def cells_examined(days):
        # Each snapshot revises the very first date too.
        rows = [(r, day, now, 5 * day + now % 3) for r in "ABCD" for now in range(days) for day in {0, now}]
        table, sizes, isnan = table_of(rows, ["region", "date", "as_of", "cases"]), [], np.isnan
        with monkeypatch.context() as patch:
            patch.setattr(np, "isnan", lambda values: sizes.append(np.size(values)) or isnan(values))
            assert read_counts(table, **options).revisions.snapshots
        return sum(sizes)

    assert cells_examined(200) < 4.5 * cells_examined(50)


@pytest.mark.parametrize("absent", ["zero", "missing"])
@pytest.mark.parametrize("cumulative", [False, True])
def test_the_changes_add_up_to_each_day_s_own_table(cumulative, absent):
    rng, days = np.random.default_rng(1), 14
    rows = [
        (region, age, day, now, first + 12 * day + rng.integers(9), rng.integers(3) if rng.random() < 0.7 else None)
        for region, first in (("A", 0), ("B", 20), ("C", 300))
        for age in ("0-49", "50-99")
        for now in range(days)
        for day in range(now + 1)
        if rng.random() < 0.25 or (region == "A" and day == now)
    ]
    table = table_of(rows, ["region", "age", "date", "as_of", "local", "imported"])
    options = {"cumulative": cumulative, "absent": absent, "count_column": "local"}
    changes = read_counts(table, **options).revisions.changes
    for day in START + pd.to_timedelta(range(3, days), "D"):
        latest = table[table["as_of"] <= day].drop_duplicates(["region", "age", "date"], keep="last")
        afresh = read_counts(latest.drop(columns="as_of"), **options)
        sums = changes[changes["report_date"] <= day].groupby(["date", "region"])[["count", "imported"]].sum()
        known = afresh.table.notna().to_numpy()
        for name, expected in (("count", afresh.table), ("imported", afresh.imported)):
            found = sums[name].unstack().reindex_like(expected)
            np.testing.assert_array_equal(found.to_numpy()[known], expected.to_numpy()[known])

"""A portal sends one page of a table unless it is asked for more."""

import json

import pandas as pd
import pytest

from rtjax import InputError, read_counts

RECORDS = [{"date": f"2024-03-{day:02}", "cases": 10 + day % 3} for day in range(1, 21)]
FEATURES = [{"attributes": record} for record in RECORDS]
REPLIES = {  # by whether there are more rows
    "ArcGIS": lambda more: {"features": FEATURES, "exceededTransferLimit": more},
    "ArcGIS as GeoJSON": lambda more: {"features": FEATURES, "properties": {"exceededTransferLimit": more}},
    "CKAN": lambda more: {"success": True, "result": {"records": RECORDS, "total": 20 + more}},
    "Opendatasoft": lambda more: {"total_count": 20 + more, "results": RECORDS},
    "OData": lambda more: {"value": RECORDS} | ({"@odata.nextLink": "page2"} if more else {}),
}


@pytest.mark.parametrize("portal", REPLIES)
def test_a_reply_that_says_it_was_cut_short_is_refused(tmp_path, portal):
    (path := tmp_path / "reply.json").write_text(json.dumps(REPLIES[portal](False)))
    assert len(read_counts(path).table) == 20
    path.write_text(json.dumps(REPLIES[portal](True)))
    with pytest.raises(InputError, match=r"cut this reply short.*whole table"):
        read_counts(path)


def test_a_total_of_cases_is_no_number_of_rows(tmp_path):
    (path := tmp_path / "reply.json").write_text(json.dumps({"total": 221, "data": RECORDS}))
    assert read_counts(path).table.sum(axis=None) == 221


@pytest.mark.parametrize("order", [["date", "region"], ["region", "date"]])
@pytest.mark.parametrize(
    ("regions", "days", "rows", "is_cut"), [(7, 150, 1000, True), (7, 150, 999, False), (8, 125, 1000, False)]
)
def test_a_file_that_ends_at_a_page_s_size_amid_a_date_names_that_cause(tmp_path, order, regions, days, rows, is_cut):
    index = pd.MultiIndex.from_product([pd.date_range("2024-01-01", periods=days), list("ABCDEFGH"[:regions])])
    table = pd.Series([20 + k * 7 % 11 for k in range(len(index))], index.set_names(["date", "region"]), name="cases")
    table.reset_index().sort_values(order)[:rows].to_csv(tmp_path / "cases.csv", index=False)
    assert any("page size" in warning for warning in read_counts(tmp_path / "cases.csv").warnings) == is_cut

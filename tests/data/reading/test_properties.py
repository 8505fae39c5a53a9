"""However a table is saved it reads the same, and however it is damaged there is no traceback."""

import csv
import gzip
import io
from contextlib import suppress
from datetime import date, timedelta

from hypothesis import given, settings
from hypothesis import strategies as st

from rtjax.errors import InputError

REGIONS = ["01", "2A", "NA", "Korea, South", "Côte d'Or", "Baden-Württemberg", 'The "Dales"', "New York"]
DATE_FORMATS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%Y-%m-%dT08:30:00", "%Y%m%d"]


@st.composite
def saved_tables(draw):
    """The bytes of a file, and the counts, first date and period that it holds."""
    period = draw(st.sampled_from([1, 7]))
    first = draw(st.dates(date(2001, 1, 1), date(2030, 1, 1))).replace(day=20)  # the 20th settles the order
    days = [first + timedelta(period * step) for step in range(draw(st.integers(4, 9)))]
    cell = st.none() | st.integers(-50, 3_000_000)
    regions = draw(st.lists(st.sampled_from(REGIONS), min_size=2, max_size=4, unique=True))
    # The first counts fall, and settle the thousands mark.
    counts = {region: [2_000_000, 7, 3, *(draw(cell) for _ in days[3:])] for region in regions}

    date_format, mark = draw(st.sampled_from(DATE_FORMATS)), draw(st.sampled_from(["", ",", ".", "\u00a0", "'"]))
    dates = [day.strftime(date_format) for day in days]
    texts = {r: ["" if n is None else f"{n:,}".replace(",", mark) for n in counts[r]] for r in regions}
    header, rows = draw(
        st.sampled_from(
            [
                (["date", "region", "cases"], [[d, r, texts[r][i]] for r in regions for i, d in enumerate(dates)]),
                (["date", *regions], [[d, *(texts[r][i] for r in regions)] for i, d in enumerate(dates)]),
                (["region", *dates], [[r, *texts[r]] for r in regions]),
            ]
        )
    )
    title = draw(st.sampled_from([[], [["Cases by date"], []], [["Source", "the ministry"], ["Saved", "2031-01-01"]]]))
    writer = csv.writer(
        file := io.StringIO(),
        delimiter=draw(st.sampled_from(",;\t|")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    writer.writerows([*title, header, *draw(st.permutations([*rows, []]))])
    data = file.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return data, counts, first, period, None if "region" in header else "columns"


@settings(max_examples=200)
@given(saved=saved_tables(), zipped=st.booleans())
def test_every_way_of_saving_reads_the_same(read, listed, saved, zipped):
    data, expected, first, period, region_column = saved
    counts = read(gzip.compress(data) if zipped else data, region_column=region_column)
    assert (listed(counts), counts.table.index[0].date(), counts.period) == (expected, first, period)


def assert_sound(counts):
    """Evenly spaced dates, distinct regions, and at least one count."""
    table = counts.table
    assert set(table.index.diff()[1:].days) <= {counts.period}
    assert table.columns.is_unique
    assert table.notna().any(axis=None)
    assert table.fillna(0).abs().lt(float("inf")).all(axis=None)


@settings(max_examples=200)
@given(saved=saved_tables(), at=st.floats(0, 1), cut=st.integers(0, 40), junk=st.text('019,;-/."\n eWé', max_size=4))
def test_damage_gives_counts_or_a_message(read, saved, at, cut, junk):
    data = saved[0]
    position = int(at * len(data))
    with suppress(InputError):
        assert_sound(read(data[:position] + junk.encode() + data[position + cut :]))


CELLS = st.sampled_from(
    ["", "date", "cases", "region", "sex", "week", "year", "imported", "total", "id", "A", "0", "1", "2021", "44270",
     "-3", "1.234", "2021-03-15", "2021-03-16", "2021-03-22", "3/4/21", "2021-W05", "NA"]
)  # fmt: skip


@settings(max_examples=200)
@given(rows=st.integers(1, 4).flatmap(lambda n: st.lists(st.lists(CELLS, min_size=n, max_size=n), max_size=6)))
def test_any_table_gives_counts_or_a_message(read, rows):
    with suppress(InputError):
        assert_sound(read("\n".join(map(",".join, rows))))

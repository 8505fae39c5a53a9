import numpy as np
import pandas as pd
import pytest

from rtjax.errors import InputError


def table(name, values):
    days = pd.date_range("2021-03-15", periods=len(values))
    return f"date,{name}\n" + "\n".join(f"{day:%Y-%m-%d},{value}" for day, value in zip(days, values, strict=True))


def test_gaps_accumulate_and_corrections_stay_negative(read, listed):
    counts = read(table("cumulative_cases", [2, 5, "", "", 20, 19]))
    assert listed(counts) == {"all": [2, 3, None, None, 15, -1]}
    assert counts.accumulated["all"].tolist() == [False, False, False, False, True, False]


def test_a_first_total_that_holds_the_past_is_left_out(read, listed):
    counts = read(table("total_cases", [5000, 5040, 5070]))
    assert listed(counts) == {"all": [None, 40, 30]}
    assert counts.accumulated is None


def test_a_part_that_skips_a_day_makes_no_dip(read, listed):
    text = "province,country,2021-03-15,2021-03-16,2021-03-17\n,A,1,2,4\nx,A,5,,9"
    assert listed(read(text, cumulative=True)) == {"A": [6, 1, 6]}


def test_growth_is_ambiguous_unless_a_name_or_the_option_settles_it(read, listed):
    growth = [10, 21, 39, 83, 160, 330, 641]
    with pytest.raises(InputError, match=r"--cumulative or --no-cumulative"):
        read(table("cases", growth))
    assert listed(read(table("new_cases", growth))) == {"all": growth}
    assert listed(read(table("cases", growth), cumulative=False)) == {"all": growth}
    assert listed(read(table("cases", growth), cumulative=True)) == {"all": [10, 11, 18, 44, 77, 170, 311]}


def test_a_name_that_the_values_contradict_is_refused(read):
    with pytest.raises(InputError, match="often fall"):
        read(table("cumulative", [9, 3, 8, 2, 7, 1]))


@pytest.mark.parametrize("values", [[50] * 60, [0] * 60, [0] * 30 + [1] + [0] * 30])
def test_flat_series_are_new_cases(read, listed, values):
    assert listed(read(table("cases", values))) == {"all": values}


def test_a_passed_wave_shows_running_totals(read):
    new = np.random.default_rng(0).poisson(5 + 900 * np.exp(-(((np.arange(120) - 45) / 15) ** 2)))
    assert read(table("cases", new.cumsum())).table["all"].tolist() == new.tolist()


@pytest.mark.parametrize("growth", [-0.05, 0, 0.02, 0.06, 0.15])
@pytest.mark.parametrize("start", [3, 100, 10_000])
@pytest.mark.parametrize("days", [30, 100])
def test_an_unnamed_outbreak_is_read_right_or_refused(read, growth, start, days):
    new = np.random.default_rng(start + days).poisson(start * np.exp(growth * np.arange(days)))
    for values in (new, new.cumsum()):
        try:
            counts = read(table("cases", values))
        except InputError as error:
            refusal = str(error)
            assert "--no-cumulative" in refusal
            assert values is not new or (np.diff(new) < 0).mean() < 0.2, "counts that often fall are no running total"
            counts = read(table("cases", values), cumulative=values is not new)
        assert counts.table["all"].tolist()[1:] == new.tolist()[1:]


def test_a_total_that_seldom_gains_is_not_taken_for_new_cases(read):
    with pytest.raises(InputError, match="--cumulative"):
        read(table("cases", [14] * 4 + [150] * 4 + [260] * 4))

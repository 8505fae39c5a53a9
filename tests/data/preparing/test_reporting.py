import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toolkit import dated, estimate, infectiousness, outbreaks, robust

import rtjax
from rtjax.data.preparing.repair import Repairs, repair
from rtjax.data.preparing.repair.median import sliding_median
from rtjax.epidemiology.serial_interval import covid

seeds = st.integers(0, 2**32)


def repaired(counts, period=1):
    never, interval = np.zeros((1, len(counts)), bool), covid() if period == 1 else covid().weekly()
    return repair(np.array([counts], float), never, never, interval, Repairs(True, True, True))[0]


@given(seeds)
def test_regions_that_are_repaired_together_come_out_as_each_would_alone(seed):
    rng = np.random.default_rng(seed)
    means = 10 ** rng.uniform(-1, 4, (6, 1)) * np.tile(rng.uniform(0.3, 1.5, (6, 7)), 10)
    faults = rng.choice([1, 0, 9, -1, np.nan], means.shape, p=[0.8, 0.14, 0.02, 0.02, 0.02])
    reported, never = rng.poisson(means) * faults, np.zeros(means.shape, bool)
    for counts, together in zip(
        reported, repair(reported, never, never, covid(), Repairs(True, True, True)), strict=True
    ):
        np.testing.assert_equal(together[:-1], repaired(counts)[:-1])


def test_a_warning_names_a_code_as_a_region():
    counts = outbreaks(1, cases=50_000, dispersion=5).set_axis(["973"], axis=1)
    assert any("counts of region 973 are much noisier" in text for text in robust(counts).run["warnings"])


def in_batches(counts, is_report_day):
    totals = np.where(is_report_day, np.cumsum(counts), 0)
    return np.diff(np.maximum.accumulate(totals), prepend=0)


@pytest.mark.parametrize("reporting", ["auto", "as-is"])
def test_a_missing_day_is_not_a_zero(reporting):
    counts = np.r_[np.full(40, 100.0), np.nan, np.full(10, 110.0)]
    rows = estimate(dated(counts), model="mle", days=26, reporting=reporting).estimates
    assert rows["flag"].tolist() == [""] * 15 + ["missing"] + [""] * 10
    np.testing.assert_allclose(rows["r"], counts[25:] / infectiousness(np.nan_to_num(counts, nan=105)))
    assert robust(dated(counts), reporting=reporting).estimates["r"][40] == pytest.approx(1.03, abs=0.05)


def test_days_not_yet_reported_get_widening_intervals():
    counts = np.r_[outbreaks(1, scenario="constant", cases=200).to_numpy()[:94, 0], [np.nan] * 6]
    rows = robust(dated(counts), min_ess=2000).estimates[-7:]
    assert (np.diff(rows["r_upper"] - rows["r_lower"]) > 0).all()


def test_gaps_in_a_cumulative_series_are_accumulations():
    totals = dated(100.0 * np.arange(1, 61))
    counts = rtjax.read_counts(totals.drop(totals.index[[40, 41, 42, 50]]), cumulative=True)
    for reporting in ("auto", "as-is"):
        rows = estimate(counts, model="mle", days=25, reporting=reporting).estimates
        np.testing.assert_allclose(rows["r"], 1, atol=0.01)
        assert rows["flag"][5:9].tolist() == ["batched"] * 4


@given(seeds, st.sampled_from([[3], [0, 3], [0, 1, 2, 3, 4], [1, 2, 5]]), st.floats(1.5, 5), st.floats(-0.02, 0.03))
def test_batches_are_shared_out_and_keep_their_total(seed, days, log_level, growth):
    means = 10**log_level * np.exp(growth * np.arange(-60, 60))
    is_report_day = np.isin(np.arange(120) % 7, days)
    reported = in_batches(np.random.default_rng(seed).poisson(means), is_report_day)
    found = repaired(reported)
    assert found.counts[found.known].sum() == pytest.approx(reported.sum())
    assert not found.known[np.flatnonzero(is_report_day)[-1] + 1 :].any()
    assert found.flags["batched"][20:110].all()
    assert (np.abs(found.counts - means) < 0.05 * means + 3 * np.sqrt(means))[20:110].all()


def test_off_days_that_are_not_zero_and_a_change_of_rhythm():
    rng, day = np.random.default_rng(0), np.arange(140)
    reported = in_batches(rng.poisson(7000, 140), (day < 60) | (day % 7 == 3)) + rng.choice([0, 10, 135, 400], 140)
    found = repaired(reported)
    assert not found.flags["batched"][:58].any()
    np.testing.assert_allclose(found.counts, 7140, rtol=0.07)


def test_ordinary_noise_and_true_zeros_are_left_alone():
    rng, day = np.random.default_rng(0), np.arange(150)
    shapes = [np.ones(150), np.exp(-(((day - 70) / 15) ** 2)), 1 + 0.8 * np.sin(day / 12), (day > 80) * 1.0]
    series = [
        rng.poisson(level * shape) for level in (0.05, 0.5, 2, 5, 20, 1000) for shape in shapes for _ in range(10)
    ]
    touched = [not np.array_equal(repaired(counts).counts, counts) for counts in series]
    assert np.mean(touched) <= 0.01


def test_a_weekday_pattern_is_evened_out_and_keeps_the_total():
    counts = np.random.default_rng(0).poisson(np.resize([600, 1300, 1200, 1200, 1100, 900, 700], 91))
    found = repaired(counts)
    assert found.flags["weekday"].all()
    assert found.counts.sum() == pytest.approx(counts.sum())
    np.testing.assert_allclose(found.counts, 1000, rtol=0.13)


@pytest.mark.parametrize(("factor", "word"), [(100, "Backlog"), (6, "Backlog"), (-20, "Correction")])
@pytest.mark.parametrize("day", [25, 60, 99])
def test_backlogs_and_corrections_do_not_distort_r(factor, word, day):
    clean = outbreaks(1, cases=500).iloc[:, 0]
    spoilt = clean.copy()
    spoilt.iloc[day] *= factor
    expected, found = (robust(x, sampler="none") for x in (clean, spoilt))
    np.testing.assert_allclose(found.estimates["r"], expected.estimates["r"], atol=0.03)
    word = "whether the report" if (word, day) == ("Backlog", 99) else word
    assert f"{word} of {spoilt.iloc[day]:,} on {clean.index[day]:%Y-%m-%d}" in found.regions["message"][0]
    assert found.estimates["count"].tolist() == spoilt[30:].tolist()


def test_as_is_takes_a_negative_day_as_zero():
    rows = estimate(dated([10] * 30 + [-4, 10]), model="mle", reporting="as-is").estimates
    assert rows.loc[30, ["count", "r", "flag"]].tolist() == [-4, 0, "negative"]


def test_imported_cases_infect_but_were_not_infected_here():
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=60), "local": 30, "imported": 70})
    np.testing.assert_allclose(robust(table, sampler="none").estimates["r"][1:], 0.3, atol=1e-4)


def test_the_sliding_median_replaces_only_what_passes_its_threshold():
    counts = np.array([100, 120, 90, 110, 200, 95, 105, 115, 900, 100, 110, 90.0])
    assert np.flatnonzero(sliding_median(counts, 7) != counts).tolist() == [8]
    assert sliding_median(counts, 2.5)[[3, 4, 8]].tolist() == [110, 110, 105]
    assert "filtered" in estimate(dated(counts), model="mle", median_filter=7, reporting="as-is").estimates["flag"][8]


@given(
    st.lists(
        st.one_of(st.integers(-50, 50), st.just(0), st.integers(0, 10**7), st.just(np.nan)), min_size=1, max_size=60
    ),
    st.sampled_from([1, 7]),
)
def test_repairs_never_return_a_gap_or_a_negative_and_flag_every_change(values, period):
    found = repaired(values, period=period)
    assert (found.counts >= 0).all()
    changed = ~np.isclose(found.counts, values) | ~found.known
    assert not (changed & ~np.any(list(found.flags.values()), axis=0)).any()


@pytest.mark.parametrize(
    ("before", "zeros", "after", "reading"),
    [
        ([200] * 40, 4, [1000] + [200] * 8, "batched"),  # the next report catches up
        ([200] * 40, 4, [200] * 9, "missing"),  # closed days, whose cases never come
        ([0, 0, 0, 9, 0, 0, 14] * 6, 3, [7], "batched"),  # the region's habit
        ([0, 0, 0, 9, 0, 0, 14] * 6, 3, [], "missing"),
        ([5000] * 40, 30, [], "missing"),  # no epidemic stops like this
        ([2, 5, 12, 30, 55, 60, 45, 25, 13], 5, [], "true"),
        ([2, 5, 12, 30, 55, 60, 45, 25, 13], 21, [], "true"),
        ([1, 3, 8, 15, 22, 18, 12], 30, [14, 20, 25, 16, 9, 4, 2, 1], "true"),
    ],
)
def test_zeros_are_a_gap_only_on_evidence(before, zeros, after, reading):
    found, gap = repaired([*before, *[0] * zeros, *after]), slice(len(before), len(before) + zeros)
    if reading == "true":
        assert found.known[gap].all()
        assert not found.counts[gap].any()
    else:
        assert found.flags[reading][gap].all()


def test_the_user_can_say_that_each_report_covers_the_gap_before_it():
    days = np.cumsum([0, 5, 9, 4, 12, 10, 8])
    counts = dated(np.zeros(days[-1] + 1)).iloc[days] + 100 * np.diff(days, prepend=-1)
    with pytest.raises(rtjax.InputError, match="--covers-gaps"):
        rtjax.read_counts(counts)
    rows = estimate(rtjax.read_counts(counts, covers_gaps=True), model="mle", reporting="as-is").estimates
    np.testing.assert_allclose(rows["denoised"][1:], 100, rtol=0.01)
    assert rows["flag"][1:].str.contains("batched").all()


def test_one_day_off_does_not_turn_a_surge_into_a_batch():
    counts = np.round(np.exp(0.25 * np.arange(32)))
    counts[23:25] = 0, counts[23:25].sum()
    assert np.flatnonzero(repaired(counts).flags["batched"]).tolist() == [23, 24]


@pytest.mark.parametrize("days_after", [0, 5])
def test_a_weekly_report_after_a_backlog_is_no_single_day_s(days_after):
    """Costa Rica in the summer of 2022, roughly. Taken for one day's, its last report made R 1.7."""
    week = [0] * 6
    counts = [*[*week, 13_000] * 6, *[0] * 48, 55_000, 0, 0, 29_000, 0, 0, 39_000, *week, 16_000, *[0] * days_after]
    result = estimate(dated(np.array(counts, float)))
    assert result.estimates["flag"].iloc[-7 - days_after :][:7].str.contains("batched").all()
    assert "growing" not in result.regions["verdict"][0]

"""The serial interval and the dispersion from pairs, and the chance that an outbreak is over."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import rtjax
from benchmarks.investigating import pairs_while_growing
from rtjax import InputError
from rtjax.epidemiology.ending import Spread, chance_over
from rtjax.epidemiology.serial_interval import from_moments
from rtjax.epidemiology.transmission import by_lag, fit_offspring

PAIRS = pairs_while_growing(np.random.default_rng(0))
LAGS = (PAIRS["infectee_onset"] - PAIRS["infector_onset"]).dt.days


@given(st.floats(2, 15), st.floats(0.5, 8), st.floats(1, 100))
def test_whole_days_hide_a_uniform_time_of_day(mean, sd, shape):
    scale, lags, times = sd / shape**0.5, np.arange(-6, 30), (np.arange(2000) + 0.5) / 2000
    expected = stats.gamma(shape, mean - shape * scale, scale).cdf(lags[:, None] + times).mean(1)
    np.testing.assert_allclose(
        by_lag(lags, np.full((1, 1), mean), np.full((1, 1), sd), shape)[0, 0], expected, atol=1e-5
    )


def test_while_cases_grow_the_long_intervals_that_have_not_ended_are_allowed_for():
    fit = rtjax.fit_interval(PAIRS, observed_until="2024-02-29")
    assert (LAGS.mean() < 0.85 * 6, (LAGS <= 0).any(), fit.pairs, fit.k) == (True, True, len(PAIRS), None)
    assert LAGS.mean() < fit.mean_range[0] < 6 < fit.mean_range[1] < 9
    assert fit.sd_range[0] < 3.5 < fit.sd_range[1]
    long_after = rtjax.fit_interval(PAIRS, observed_until="2025-01-01")
    assert (long_after.mean, long_after.mean_sd) == pytest.approx((LAGS.mean(), LAGS.sem()), rel=0.1)
    assert rtjax.fit_interval(PAIRS, "2024-02-24").pairs == (PAIRS.max(axis=1) <= "2024-02-24").sum()


def test_a_file_as_people_save_it_gives_the_same_and_a_wrong_year_is_named(tmp_path):
    written = PAIRS.apply(lambda x: x.dt.strftime("%d.%m.%Y")).set_axis(
        ["Infector onset date", "Infectee Onset"], axis=1
    )
    written.loc[900], written.loc[901] = ["01.02.2024", ""], ["01.02.2023", "05.02.2024"]
    written.to_csv(tmp_path / "pairs.csv", sep=";", index=False, encoding="utf-16")
    fit, clean = rtjax.fit_interval(tmp_path / "pairs.csv"), rtjax.fit_interval(PAIRS)
    assert (fit.mean, fit.sd) == pytest.approx((clean.mean, clean.sd), rel=0.01)
    assert (clean.warnings, "such as 369 days" in fit.warnings[0]) == ((), True)


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        (PAIRS[:6], "too few pairs .*: 6 with both dates"),
        (PAIRS.assign(infectee_onset=pd.NaT), "too few pairs .*: 0 with both dates"),
        (PAIRS.set_axis(PAIRS.columns[::-1], axis=1), "swapped"),
        (PAIRS.rename(columns={"infectee_onset": "onset"}), "needs one column 'infectee_onset'"),
        (PAIRS.astype(str).replace(str(PAIRS.iloc[0, 0].date()), "soon"), "'soon' in 'infector_onset', which is not a"),
        ([1, 2], "There is no table"),
    ],
)
def test_faulty_pairs_are_named(pairs, message):
    with pytest.raises(InputError, match=message):
        rtjax.fit_interval(pairs)


def test_recent_cases_have_yet_to_infect():
    rng = np.random.default_rng(0)
    elapsed = rng.choice([0.05, 0.5, 1], 3000)
    r, k = fit_offspring(rng.poisson(1.4 * elapsed * rng.gamma(0.6, 1 / 0.6, 3000)), elapsed)
    assert (r.lower < 1.4 < r.upper, k.lower < 0.6 < k.upper, k.upper / k.lower < 1.4) == (True, True, True)


def test_the_published_intervals_and_dispersions_are_met(shared):
    folder = shared / "data" / "outbreaks"
    fit = rtjax.fit_interval(folder / "pairs-nishiura.csv")
    assert (fit.mean, *fit.mean_range, fit.sd) == pytest.approx((4.7, 3.7, 6.0, 2.9), abs=0.35)
    fit = rtjax.fit_interval(folder / "pairs-hong-kong.csv", "2020-05-31")
    assert (fit.pairs, fit.mean, fit.sd) == pytest.approx((142, 5.8, 4.4), abs=0.25)
    assert fit.k_range[0] < 0.426 < fit.k_range[1]
    published = {"covid-hongkong-2020": (0.583, 0.426), "ebola-conakry-2014": (0.954, 0.182)}
    for name, rows in pd.read_csv(folder / "offspring.csv").groupby("outbreak"):
        offspring = rows["secondary_cases"].repeat(rows["cases"]).to_numpy()
        assert [x.value for x in fit_offspring(offspring, 1 + 0 * offspring)] == pytest.approx(
            published[name], rel=0.03
        )


def chances(cases, weights, r, k, watched=None):
    days, cases = np.arange(len(cases)), np.asarray(cases, float)
    known = Spread.between(*np.full((3, len(days)), r)), Spread.between(k, k, k)
    return chance_over(cases, 0 * cases, weights, r + 0 * cases, days, days if watched is None else watched, *known)


def test_a_lone_case_ends_as_its_simulated_offspring_do():
    rng, weights = np.random.default_rng(0), np.array([0.1, 0.2, 0.4, 0.3])
    offspring = rng.poisson(1.5 * rng.gamma(0.4, 1 / 0.4, (200_000, 1)) * weights)
    expected = [(offspring[offspring[:, :day].sum(1) == 0].sum(1) == 0).mean() for day in range(6)]
    np.testing.assert_allclose(chances([1, 0, 0, 0, 0, 0], weights, 1.5, 0.4), expected, atol=0.005)
    unwatched = chances([1, 0, 0, 0, 0, 0], weights, 1.5, 0.4, np.minimum(np.arange(6), 1))
    np.testing.assert_allclose(unwatched[1:], expected[1], atol=0.005)


@given(st.lists(st.integers(0, 4), min_size=1, max_size=12), st.floats(0.2, 2))
def test_without_dispersion_only_the_cases_still_due_count(cases, r):
    weights = from_moments(4, 2).weights
    due = r * np.convolve(cases, 1 - np.r_[0, weights.cumsum()])[: len(cases)]
    np.testing.assert_allclose(chances(cases, weights, r, 1e9), np.exp(-due), rtol=1e-4)


@pytest.mark.parametrize(("outbreak", "published"), [("Likati", (40, 49)), ("Equateur", (44, 53))])
def test_ebola_is_over_when_the_published_methods_say_so(shared, outbreak, published):
    folder = shared / "data" / "outbreaks"
    theirs = pd.read_csv(folder / "ebola-over.csv").query("outbreak == @outbreak")
    listed = pd.read_csv(folder / "ebola-cases.csv").query("outbreak == @outbreak")
    cases = listed["date_reported"].value_counts().reindex(theirs["date"], fill_value=0).to_numpy()
    ours = chances(cases, from_moments(15.3, 9.3).weights, 0.95, 0.18)
    assert np.abs(ours - theirs["mcmc"]).max() < 0.1
    assert published[0] <= np.argmax(ours[np.flatnonzero(cases)[-1] :] >= 0.99) <= published[1]

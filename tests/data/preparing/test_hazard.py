"""The reporting hazard against plain sums and simulations, and what a user sees of it."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from toolkit import assert_mean, estimate

import rtjax
from rtjax.data.preparing.completeness import fitting
from rtjax.data.preparing.completeness.hazard import Hazard
from rtjax.data.preparing.completeness.intervals import Intervals
from rtjax.data.preparing.completeness.learning import learn
from rtjax.data.preparing.completeness.triangle import arrange

DATES = pd.date_range("2025-01-01", periods=60)


def reports(rng, level, mean_delay, speed=1):
    """Waiting cases are reported at a hazard, times each day's ``speed``. Also each date's true share so far."""
    waiting_share = stats.gamma.sf(np.arange(len(DATES) + 1), 2, scale=mean_delay / 2)
    delays = np.arange(len(DATES)) - np.arange(len(DATES))[:, None]
    hazards = (delays >= 0) * speed * -np.diff(np.log(waiting_share))[delays]
    waiting, rows = rng.poisson(level, len(DATES)), []
    for day, chances in zip(DATES, -np.expm1(-hazards.T), strict=True):
        reported = rng.binomial(waiting, chances)
        waiting -= reported
        rows += [(date, day, count) for date, count in zip(DATES, reported, strict=True) if count]
    return pd.DataFrame(rows, columns=["date", "report_date", "count"]), -np.expm1(-hazards.sum(1))


def test_the_log_odds_are_those_of_the_daily_chances_and_their_slopes_are_right():
    rng = np.random.default_rng(0)
    table, _ = reports(rng, 100, 2)
    table = table[(table["report_date"] - table["date"]).dt.days < 9]
    calendar, triangles = arrange(rtjax.read_counts(table[table["report_date"] != DATES[-4]]).revisions, 1)
    hazard = Hazard(calendar, np.array([2]))
    intervals, parameters = Intervals(hazard, triangles["all"].seen), rng.normal(hazard.usual, 0.2)
    for age in (5, 9):  # both span the missing report
        delays = np.arange(age + 1)
        daily = np.exp(hazard.terms(age + 0 * delays, delays, np.ones(age + 1)).log_hazard(parameters))
        reported = np.delete(1 - np.exp(-daily.cumsum()), age - 3)
        found = intervals.log_odds(parameters)[(intervals.age == age) & intervals.is_evidence]
        np.testing.assert_allclose(found, np.log(np.diff(reported) / reported[:-1]), atol=1e-6)

    direction = 1e-6 * rng.standard_normal(hazard.size)
    change = (intervals.log_odds(parameters + direction) - intervals.log_odds(parameters - direction)) / 2
    used = intervals.is_later
    np.testing.assert_allclose((intervals.slopes(parameters) @ direction)[used], change[used], rtol=1e-3, atol=1e-9)


def test_the_doubt_holds_the_true_share_of_the_last_days():
    rng, held = np.random.default_rng(1), 0
    for _ in range(12):
        table, truth = reports(rng, rng.choice([60, 600]), rng.uniform(2, 8))
        completeness = learn(rtjax.read_counts(table).revisions, 1, DATES, ["all"])["all"].completeness
        shares = completeness.share(rng.standard_normal((500, len(completeness.loadings))))[:, -5:].mean(1)
        low, high = np.quantile(shares, [0.025, 0.975])
        held += low < truth[-5:].mean() < high < 2 * low
    assert held >= 10  # 9 or fewer of 12 have a chance of 2%


@pytest.mark.long
def test_the_gaussian_at_the_mode_is_close_to_the_hazard_s_posterior():
    """The joint model is that posterior times the renewal model of the counts so far. The scales are as learned."""
    rng = np.random.default_rng(5)
    table, _ = reports(rng, 200, 4)
    calendar, triangles = arrange(rtjax.read_counts(table).revisions, 1)
    hazard, triangle = Hazard(calendar.up_to(21), np.array([])), triangles["all"].within(calendar.up_to(21))
    intervals = Intervals(hazard, triangle.seen)
    search = fitting._Search(intervals, triangle, hazard.usual, fitting.ReportNoise(), 1)
    for step in range(40):
        prior, information = search.step(is_first=step < fitting.FIRST_ITERATIONS)
    mode, root, last = search.parameters, np.linalg.cholesky(np.linalg.inv(prior + information)), intervals.last[:7]
    chance = special.expit(intervals.log_odds(mode)[search.used])
    worth = search.noise.damping(search.totals * chance * (1 - chance))

    def weighed(normals):
        """The log of the posterior over the Gaussian, and the mean log odds of the last week."""
        parameters = mode + root @ normals
        log_odds, departure = intervals.log_odds(parameters), parameters - hazard.usual
        terms = search.cases * log_odds[search.used] - search.totals * np.logaddexp(log_odds[search.used], 0)
        return worth @ terms - departure @ prior @ departure / 2 + normals @ normals / 2, log_odds[last].mean()

    normals = np.zeros(hazard.size)
    held, draws = weighed(normals), []
    for _ in range(20_000):  # Crank-Nicolson proposals, which keep the Gaussian
        proposal = 0.95 * normals + np.sqrt(1 - 0.95**2) * rng.standard_normal(hazard.size)
        if (found := weighed(proposal))[0] - held[0] > -rng.exponential():
            normals, held = proposal, found
        draws.append(held[1])
    sd = np.linalg.norm(intervals.slopes(mode)[last].mean(0) @ root)
    scores = (np.reshape(draws[2000:], (4, -1)) - intervals.log_odds(mode)[last].mean()) / sd
    assert_mean(scores, 0)
    assert_mean(scores**2, 1)


def test_quicker_first_reports_leave_as_many_stragglers():
    """A fifth of each count comes over 100 days. Those of the last 60 dates are first reported twice as fast."""
    rng, dates, delays = np.random.default_rng(6), pd.date_range("2024-01-01", periods=240), np.arange(100)
    rows = []
    for age, date in enumerate(dates[::-1]):
        chances = 0.8 * stats.geom.pmf(delays + 1, 0.5 if age < 60 else 0.25) + 0.2 / len(delays)
        counts = rng.poisson(500 * chances)[: age + 1]
        rows += [(date, date + pd.Timedelta(days=delay), count) for delay, count in enumerate(counts)]
    revisions = rtjax.read_counts(pd.DataFrame(rows, columns=["date", "report_date", "count"])).revisions
    shares = learn(revisions, 1, dates, ["all"])["all"].completeness.share()[::-1]
    np.testing.assert_allclose(shares[[28, 50, 70]], 0.8 + 0.2 * np.array([29, 51, 71]) / 100, atol=0.015)


def test_the_newest_week_is_nowcast_before_its_first_case():
    weeks = pd.date_range("2024-01-01", periods=30, freq="7D")
    rows = [(week, week + pd.Timedelta(weeks=k), n) for week in weeks for k, n in enumerate([1, 12, 7])]
    table = pd.DataFrame(rows, columns=["date", "report_date", "count"]).drop(index=3 * 29)
    last = estimate(table, model="calibrated", as_of=weeks[-1]).nowcast.iloc[-1]
    assert (last["date"], last["reported"]) == (weeks[-1], 0)
    assert last["count_lower"] < 19 < last["count_upper"] < 45


@pytest.mark.long
def test_slow_spells_of_any_length_leave_the_nowcast_near_the_truth():
    rng, held, errors = np.random.default_rng(1), 0, []
    for _ in range(12):
        speed, level = np.where(np.arange(60) >= 60 - rng.integers(1, 4), 0.25, 1), rng.choice([60, 600])
        table, _ = reports(rng, level, rng.uniform(4, 8), speed)
        final = estimate(table, model="calibrated", as_of=DATES[-1], steps=256).draws["all"]["nowcast"]
        low, median, high = np.quantile(final[..., -5:].mean(-1), [0.025, 0.5, 0.975])
        held += low < level < high
        errors.append(abs(median / level - 1))
    assert held >= 10
    assert np.median(errors) < 0.15


def test_an_excluded_date_says_nothing_of_the_delay():
    table, _ = reports(np.random.default_rng(2), 100, 3)
    spoilt = table.copy()
    spoilt.loc[(table["date"] == DATES[-8]) & (table["report_date"] == DATES[-5]), "count"] += 300
    first, second = (estimate(x, model="calibrated", exclude=[DATES[-8]], steps=128) for x in (table, spoilt))
    np.testing.assert_allclose(first.reporting_delay["share"], second.reporting_delay["share"], atol=0.002)


def test_the_learned_delay_is_a_table_that_is_saved(tmp_path):
    table, truth = reports(np.random.default_rng(3), 500, 4)
    estimate(table, model="calibrated", out=tmp_path, report=False)
    delay = rtjax.load(tmp_path).reporting_delay
    assert set(delay) == {"region", "delay", "share", "share_lower", "share_upper"}
    assert delay["delay"].tolist() == list(range(len(delay)))
    np.testing.assert_allclose(delay["share"], truth[::-1][: len(delay)], atol=0.05)
    assert delay["share_lower"][3] < truth[-4] < delay["share_upper"][3]
    assert delay["share"].iloc[-1] > 0.99

    estimate(table, model="mle", out=tmp_path, report=False)
    assert not (tmp_path / "reporting_delay.csv").exists()


def test_a_backtest_scores_the_nowcasts(tmp_path):
    table, _ = reports(np.random.default_rng(4), 200, 4)
    past = rtjax.backtest(table, disease="covid-19", dates=3, every=4, forecast=7)
    assert len(past.nowcasts) == 3
    for row in past.nowcasts.itertuples():
        week = table[table["date"].between(row.reference_date - pd.Timedelta(days=6), row.reference_date)]
        assert row.truth == week["count"].sum()
        assert row.baseline == week["count"][week["report_date"] <= row.reference_date].sum()
        assert row.wis < (row.truth - row.baseline) / 4
    assert any("The nowcast of the last week" in sentence for sentence in past.describe())
    past.save(tmp_path)
    assert pd.read_csv(tmp_path / "backtest_nowcasts.csv")["truth"].tolist() == past.nowcasts["truth"].tolist()

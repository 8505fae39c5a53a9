"""The reporting hazard against plain sums and simulations, and what a user sees of it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rtjax
from rtjax.series.completeness.hazard import Hazard
from rtjax.series.completeness.intervals import Intervals
from rtjax.series.completeness.learning import learn
from rtjax.series.completeness.triangle import arrange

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
        shares = completeness.share(rng.standard_normal((500, len(completeness.doubt))))[:, -5:].mean(1)
        low, high = np.quantile(shares, [0.025, 0.975])
        held += low < truth[-5:].mean() < high < 2 * low
    assert held >= 10  # 9 or fewer of 12 have a chance of 2%


@pytest.mark.long
def test_slow_spells_of_any_length_leave_the_nowcast_near_the_truth():
    rng, held, errors = np.random.default_rng(1), 0, []
    for _ in range(12):
        speed, level = np.where(np.arange(60) >= 60 - rng.integers(1, 4), 0.25, 1), rng.choice([60, 600])
        table, _ = reports(rng, level, rng.uniform(4, 8), speed)
        final = rtjax.estimate(table, model="calibrated", as_of=DATES[-1], steps=256).draws["all"]["nowcast"]
        low, median, high = np.quantile(final[..., -5:].mean(-1), [0.025, 0.5, 0.975])
        held += low < level < high
        errors.append(abs(median / level - 1))
    assert held >= 10
    assert np.median(errors) < 0.15


def test_an_excluded_date_says_nothing_of_the_delay():
    table, _ = reports(np.random.default_rng(2), 100, 3)
    spoilt = table.copy()
    spoilt.loc[(table["date"] == DATES[-8]) & (table["report_date"] == DATES[-5]), "count"] += 300
    first, second = (rtjax.estimate(x, model="calibrated", exclude=[DATES[-8]], steps=128) for x in (table, spoilt))
    np.testing.assert_allclose(first.reporting_delay["share"], second.reporting_delay["share"], atol=0.002)


def test_the_learned_delay_is_a_table_that_is_saved(tmp_path):
    table, truth = reports(np.random.default_rng(3), 500, 4)
    rtjax.estimate(table, model="calibrated", out=tmp_path, report=False)
    delay = rtjax.load(tmp_path).reporting_delay
    assert list(delay.columns) == ["region", "delay", "share", "share_lower", "share_upper"]
    assert delay["delay"].tolist() == list(range(len(delay)))
    np.testing.assert_allclose(delay["share"], truth[::-1][: len(delay)], atol=0.05)
    assert delay["share_lower"][3] < truth[-4] < delay["share_upper"][3]
    assert delay["share"].iloc[-1] > 0.99

    rtjax.estimate(table, model="mle", out=tmp_path, report=False)
    assert not (tmp_path / "reporting_delay.csv").exists()


def test_a_backtest_scores_the_nowcasts(tmp_path):
    table, _ = reports(np.random.default_rng(4), 200, 4)
    past = rtjax.backtest(table, model="calibrated", dates=3, every=4, forecast=7)
    assert len(past.nowcasts) == 3
    for row in past.nowcasts.itertuples():
        week = table[table["date"].between(row.reference_date - pd.Timedelta(days=6), row.reference_date)]
        assert row.truth == week["count"].sum()
        assert row.baseline == week["count"][week["report_date"] <= row.reference_date].sum()
        assert row.wis < (row.truth - row.baseline) / 4
    assert any("The nowcast of the last week" in sentence for sentence in past.describe())
    past.save(tmp_path)
    assert pd.read_csv(tmp_path / "backtest_nowcasts.csv")["truth"].tolist() == past.nowcasts["truth"].tolist()

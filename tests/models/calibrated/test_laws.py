"""Each law's density against SciPy's, and its draws against its density. test_exactness.py has the count's."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from rtjax.models.calibrated.signals.level import Level
from rtjax.models.calibrated.signals.part import Part


def level_by_scipy(values, limits, mean, noise, grain):
    """Of the logarithm."""
    law = stats.t(4, np.log(mean), np.sqrt(noise**2 + np.log1p(grain * (10 + limits) / mean)))
    return np.where(values <= limits, law.logcdf(np.log(limits)), law.logpdf(np.log(np.maximum(values, limits))))


def part_by_scipy(values, totals, mean, noise, rate, wild=0.15):
    share = mean / (mean + totals)
    sizes = 1 + 1 / noise**2, 1 + 1 / (3 * noise) ** 2
    ordinary, rough = (stats.betabinom.pmf(values, totals, size / (1 - share), size / share) for size in sizes)
    return np.log((1 - rate) * ordinary + rate * (1 - wild) * rough + rate * wild / (totals + 1))


def in_single_precision(law, mean, noise, **learned):
    return law.weigh(*jax.tree.map(np.float32, (mean, noise, learned))).log_likelihood


@given(st.floats(-2, 6), st.floats(0.02, 2), st.floats(0.1, 50))
def test_a_level_is_a_censored_student(log_mean, noise, grain):
    values, limits, mean = np.r_[0, np.geomspace(1, 1e7, 15)], np.full(16, 20.0), np.full(16, 10**log_mean)
    found = in_single_precision(jax.tree.map(np.float32, Level(values, limits)), mean, noise, grain=grain)
    np.testing.assert_allclose(found, level_by_scipy(values, limits, mean, noise, grain), atol=1e-4, rtol=1e-5)


@given(st.sampled_from([1, 7, 400, 2_000_000]), st.floats(-4, 1.5), st.floats(0.02, 1))
def test_a_part_is_a_mixture_of_beta_binomials(total, log_odds, noise):
    odds = 10**log_odds
    values = np.rint(total * np.r_[0, 1, np.minimum(odds / (1 + odds) * np.array([0.5, 0.97, 1, 1.1]), 1)])
    totals, mean = np.full(6, float(total)), np.full(6, total * odds)
    found = in_single_precision(jax.tree.map(np.float32, Part(values, totals)), mean, noise, outlier_rate=0.06)
    np.testing.assert_allclose(found, part_by_scipy(values, totals, mean, noise, 0.06), atol=0.01)


def test_the_draws_follow_the_densities():
    rng, ones = np.random.default_rng(0), np.ones(20_000)
    levels = Level.draw(rng, 100 * ones, 0.5, {"grain": 0.5}, 60 * ones)
    law = stats.t(4, np.log(100), np.sqrt(0.25 + np.log1p(0.5 * 70 / 100)))
    assert stats.binomtest((levels == 0).sum(), len(ones), law.cdf(np.log(60))).pvalue > 1e-3
    assert stats.kstest(law.sf(np.log(levels[levels > 0])) / law.sf(np.log(60)), "uniform").pvalue > 1e-3
    parts = Part.draw(rng, 6 * ones, 0.3, {"outlier_rate": 0.2}, 8 * ones)
    chances = np.exp(part_by_scipy(np.arange(9), 8, 6, 0.3, 0.2, wild=0))
    assert chances.sum() == pytest.approx(1)
    assert stats.chisquare(np.bincount(parts), chances * len(ones)).pvalue > 1e-3

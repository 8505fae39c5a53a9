"""A result in ArviZ: the reports, their log-likelihood and predictive draws, and the draws behind the tables."""

import arviz
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from toolkit import assert_mean, estimate, infectiousness, outbreaks, robust

import rtjax
from rtjax.models.papers.predictive import scored

COUNTS = outbreaks(1, cases=200, dispersion=30).iloc[:, 0].astype(float)


def test_the_reports_come_with_their_log_likelihood_and_predictions_also_from_the_file(tmp_path):
    counts = COUNTS.mask(np.arange(len(COUNTS)) == 80)
    result = estimate(counts, out=tmp_path, report=False)
    data, reported = result.to_arviz(), counts[-70:].dropna()
    observed, predicted = data.observed_data["reports"], data.posterior_predictive["reports"]
    assert observed.to_series().to_dict() == reported.to_dict()
    assert predicted.shape == data.log_likelihood["reports"].shape == (*data.posterior["pace"].shape, 69)
    upper = result.signals.set_index("date")["value_upper"][reported.index]
    np.testing.assert_allclose(np.quantile(predicted, 0.975, (0, 1)), upper, rtol=1e-6)
    # A density of the predictive draws, which knows nothing of the law, gives each report about the same chance.
    by_draws = [stats.gaussian_kde(x.ravel()).logpdf(y)[0] for x, y in zip(predicted.T.data, reported, strict=True)]
    by_law = np.log(np.exp(data.log_likelihood["reports"]).mean(("chain", "draw")))
    assert np.median(np.abs(by_law - by_draws)) < 0.08
    assert by_law.sum() - 25 < arviz.loo(data).iloc[0] < by_law.sum() - 2
    size = 2 * 88 + 2 + 14 + 3 + 10  # of a position: two for each day fitted, and the scales
    assert_mean((data.sample_stats["energy"] + data.sample_stats["lp"]).to_numpy(), size / 2)
    for other in (rtjax.load(tmp_path).to_arviz(), arviz.from_netcdf(next((tmp_path / "draws").iterdir()))):
        for group in ("observed_data", "log_likelihood", "posterior_predictive"):
            assert other[group]["reports"].equals(data[group]["reports"])


def test_without_outliers_the_papers_reports_are_poisson(tmp_path):
    robust(COUNTS, model="penalized", reporting="as-is", steps=256, out=tmp_path, report=False)
    data = rtjax.load(tmp_path).to_arviz()
    expected = data.posterior["r"].to_numpy() * infectiousness(COUNTS.to_numpy())[-70:]
    np.testing.assert_allclose(data.log_likelihood["reports"], stats.poisson.logpmf(COUNTS[-70:], expected), rtol=1e-6)
    assert_mean((data.posterior_predictive["reports"] - expected).to_numpy(), 0)
    assert np.isfinite(arviz.loo(data).iloc[0])


@pytest.mark.parametrize("weight", [0.05, 0.9, 3.0])
@pytest.mark.parametrize(("count", "expected"), [(0, 0.2), (0, 30), (7, 5), (900, 40), (100_000, 97_000)])
def test_with_outliers_each_is_integrated_out(count, expected, weight):
    reports = {"observed": count, "infectiousness": expected, "lambda_o": weight, "scale": 1}
    reports, rng = {name: np.full(1, float(x)) for name, x in reports.items()}, np.random.default_rng(0)
    grid = np.linspace(max(min(count, expected) - 3000, 0), max(count, expected) + 3000, 400_001)
    under_zero = np.exp(-weight * expected) / 2
    logs = stats.poisson.logpmf(count, grid) + np.log(weight / 2 / (1 - under_zero)) - weight * abs(grid - expected)
    exact = np.log(integrate.simpson(np.exp(logs - logs.max()), x=grid)) + logs.max()
    assert scored(np.ones((1, 1, 1)), reports, rng)["log_likelihood"].item() == pytest.approx(exact, abs=0.01)
    mean = (expected + under_zero / weight) / (1 - under_zero)
    assert_mean(scored(np.ones((4, 500, 1)), reports, rng)["predicted"], mean)


@pytest.mark.parametrize("model", ["robust", pytest.param("calibrated", marks=pytest.mark.long)])
def test_the_draws_give_the_tables_intervals_under_an_uncertain_serial_interval(model):
    result = estimate(COUNTS, model=model, si_mean=6, si_sd=3, si_mean_sd=1.5, si_sd_sd=0.5, steps=640)
    posterior, table = result.to_arviz().posterior, result.estimates
    bounds, central = (np.quantile(posterior[x], [0.025, 0.5, 0.975], (0, 1)) for x in ("r", "r_central"))
    np.testing.assert_allclose(bounds.T, table[["r_lower", "r", "r_upper"]], rtol=1e-6)
    pd.testing.assert_series_equal(
        table["prob_above_1"], pd.Series((posterior["r"] > 1).mean(("chain", "draw"))), check_names=False
    )
    assert (np.ptp(bounds, axis=0) / np.ptp(central, axis=0)).max() > 1.2

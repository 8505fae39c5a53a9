"""A law from outside the package needs its class and a line in the table. It runs alone, or beside a count."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
import reports_model as plain

import rtjax
from rtjax.guided.sampler import GuidedSampler, schedule
from rtjax.models.calibrated import design
from rtjax.models.calibrated.model import Calibrated
from rtjax.models.calibrated.signals import LAWS
from rtjax.models.calibrated.signals.law import Weighed
from rtjax.scheduler.driver import Driver, Job


class LogNormal(NamedTuple):
    values: np.ndarray

    @classmethod
    def of(cls, values):
        return cls(values)

    @staticmethod
    def priors():
        return {}

    @staticmethod
    def precision(mean, noise):
        return 0 * mean + noise**-2

    def weigh(self, mean, noise, learned):
        error = jnp.log(jnp.maximum(self.values, 1e-9) / mean) / noise
        return Weighed(-(error**2) / 2 - jnp.log(noise), outlier=0 * mean, trust=1 + 0 * mean)

    @staticmethod
    def draw(rng, mean, noise, learned):
        return rng.lognormal(np.log(mean), noise), np.zeros(mean.shape, bool)


TRUTH = rtjax.simulate("sinusoid", cases=1e5).set_index("date")
READINGS = TRUTH["count"] / 1000 * np.random.default_rng(0).lognormal(0, 0.1, len(TRUTH))


def test_it_runs_the_whole_way(monkeypatch):
    monkeypatch.setitem(LAWS, "toy", LogNormal)
    monkeypatch.setattr(Calibrated, "measure", "toy")
    result = rtjax.estimate(READINGS, model="calibrated", forecast=7)
    days = result.estimates.join(TRUTH["true_r"], on="date")
    assert (result.regions["status"][0], result.details["infections_form"][0]) == ("ok", "latent")
    assert days["true_r"].between(days["r_lower"], days["r_upper"]).mean() > 0.9
    assert 1 / result.regions["lambda_o"][0] == pytest.approx(0.1, rel=0.25)
    assert (result.futures["count"] % 1 > 0).mean() > 0.99  # they are its draws, and no counts


@pytest.mark.long
def test_an_early_signal_shows_what_a_late_count_cannot():
    late = np.convolve(TRUTH["count"] / 100, rtjax.delays.delay_weights(10, 3))[: len(TRUTH)]
    series = plain.series_for(TRUTH.assign(count=np.round(late))["count"][20:], delay_mean=10, delay_sd=3)
    (infections, guess), count = design.infections_of(series), design.signal_of(series)
    values = np.where(count.rows_covered > 0, READINGS[-series.fitted_rows :], 0)
    early = count._replace(law=LogNormal(values), delay=np.ones((1, 1)), ascertainment=np.array([0.13, 1]))
    start, _ = design.sketched(design.log_r_of(series), infections, [count, early], guess)
    driver = Driver(GuidedSampler(schedule(None, 400), series.fitted_rows, kept=False), 4, 400)
    job = Job(start, {"r": np.arange(series.fitted_rows) > 40}, (0,), "")
    (sampled,) = driver.run({0: job}, lambda _, sampled: sampled)
    low, high = np.quantile(sampled.draws["r"][..., -12:-2].mean(-1), [0.025, 0.975])  # hardly counted yet
    assert sampled.diagnostics.worst()[0] <= 1.01
    assert low < TRUTH["true_r"].iloc[-12:-2].mean() < high < low + 0.15

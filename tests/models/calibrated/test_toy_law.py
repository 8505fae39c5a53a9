"""A law from outside the package needs its class and a line in the table."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
from toolkit import estimate

import rtjax
from rtjax.models.calibrated.signals import LAWS
from rtjax.models.calibrated.signals.law import Weighed


class LogNormal(NamedTuple):
    values: np.ndarray

    @classmethod
    def of(cls, values, bounds):
        return cls(values)

    @staticmethod
    def priors():
        return {}

    def precision(self, mean, noise, learned):
        return 0 * mean + noise**-2

    def residual(self, mean, noise):
        return np.log(np.maximum(self.values, 1e-9) / mean)

    def weigh(self, mean, noise, learned):
        error = jnp.log(jnp.maximum(self.values, 1e-9) / mean) / noise
        return Weighed(-(error**2) / 2 - jnp.log(noise), outlier=0 * mean, trust=1 + 0 * mean)

    @staticmethod
    def draw(rng, mean, noise, learned, bounds):
        return rng.lognormal(np.log(mean), noise), np.zeros(mean.shape, bool)


TRUTH = rtjax.simulate("sinusoid", cases=1e5).set_index("date")
READINGS = TRUTH["count"] / 1000 * np.random.default_rng(0).lognormal(0, 0.1, len(TRUTH))


@pytest.mark.long
def test_it_runs_the_whole_way(monkeypatch):
    monkeypatch.setitem(LAWS, "toy", (LogNormal, LogNormal))
    result = estimate(replace(rtjax.read_counts(READINGS), measure="toy"), forecast=7)
    days = result.estimates.join(TRUTH["true_r"], on="date")
    assert (result.regions["status"][0], result.details["infections_form"][0]) == ("ok", "latent")
    assert days["true_r"].between(days["r_lower"], days["r_upper"]).mean() > 0.9
    assert result.regions["noise"][0] == pytest.approx(0.1, rel=0.25)
    assert (result.futures["count"] % 1 > 0).mean() > 0.99  # they are its draws, and no counts

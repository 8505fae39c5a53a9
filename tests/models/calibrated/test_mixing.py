"""Places where the chains could stick: clusters, reports that may be outliers, and the steps of a long window."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from toolkit import estimate

from rtjax.models.calibrated.infections.branching import Corrections
from rtjax.models.calibrated.infections.renewal import Response


@pytest.mark.parametrize(("count", "infects"), [(0, 0.9), (12, 0.8), (1000, 0.05), (1000, 0.95)])
def test_the_guide_s_response_to_a_report_is_the_slope_of_the_load_after_it(count, infects):
    load, renewed = 10.0, 0.2

    def next_log_load(level, log_load):
        infections = (1 - infects) * jnp.exp(level + log_load) + infects * count
        return jnp.log((1 - renewed) * jnp.exp(log_load) + renewed * infections)

    log_load, slopes = jax.value_and_grad(next_log_load, (0, 1))(0.0, np.log(load))
    before = Response(gain=1.0, reach=1.0, feedback=renewed, memory=1.0, drift=0.0)
    after = Corrections(before, renewed, load, count / load - 1, outlier=0.0).response(np.array(infects))
    np.testing.assert_allclose([after.feedback, after.memory, after.drift], [*slopes, log_load - np.log(load)], 1e-4)


@pytest.mark.long
def test_zeros_after_a_first_outbreak_give_a_hundred_effective_draws_in_a_fifth_of_the_budget(jhu):
    """Either R has collapsed or the counts are very noisy, and the chains must pass from one to the other."""
    options = {"model": "calibrated", "regions": "Tonga", "end": "2022-02-15", "steps": 9600}
    found = [estimate(jhu, seed=seed, **options).regions["ess_bulk"][0] for seed in range(3)]
    assert np.median(found) > 100


@pytest.mark.long
def test_no_step_is_held_fast_over_700_days(jhu):
    result = estimate(jhu, model="calibrated", regions=["France", "Germany"], end="2022-01-15", days=700)
    assert result.regions["status"].tolist() == ["ok", "ok"]

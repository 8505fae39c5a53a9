import arviz
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from rtjax.sampling import autocorrelation, diagnose


@given(
    st.integers(0, 2**32), st.integers(2, 5), st.integers(8, 400), st.floats(-0.8, 0.995), st.booleans(), st.booleans()
)
def test_diagnostics_are_arviz(seed, chains, length, memory, ties, single):
    rng = np.random.default_rng(seed)
    draws = lfilter([1], [1, -memory], rng.standard_t(4, (chains, length, 3)), axis=1)
    draws[0] += rng.random()
    draws = (draws.round(1) if ties else draws).astype(np.float32 if single else float)
    found, dataset = diagnose(draws), arviz.convert_to_dataset(draws)
    tolerance = 1e-4 if single else 1e-9
    np.testing.assert_allclose(found.rhat, arviz.rhat(dataset)["x"], rtol=tolerance)
    np.testing.assert_allclose(found.ess_bulk, arviz.ess(dataset, method="bulk")["x"], rtol=tolerance)
    np.testing.assert_allclose(found.ess_tail, arviz.ess(dataset, method="tail")["x"], rtol=tolerance)


@pytest.mark.parametrize("flaw", ["frozen", "nan"])
def test_broken_chains_never_look_converged(flaw):
    draws = np.random.default_rng(0).normal(size=(4, 500, 2))
    draws[(slice(None), slice(None), 0) if flaw == "frozen" else (1, 7, 0)] = 1 if flaw == "frozen" else np.nan
    rhat, bulk, tail = diagnose(draws)
    assert (rhat[0], bulk[0], tail[0]) == (np.inf, 0, 0)
    assert rhat[1] < 1.01


@pytest.mark.parametrize("lags", [10, 100])
def test_autocorrelation_is_arviz(lags):
    draws = np.random.default_rng(0).normal(size=300).cumsum()
    np.testing.assert_allclose(autocorrelation(draws[None], lags)[0], arviz.autocorr(draws)[: lags + 1], atol=1e-10)

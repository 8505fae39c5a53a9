import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toolkit import dated, estimate, infectiousness

import rtjax
from rtjax import InputError
from rtjax.epidemiology import serial_interval
from rtjax.workflows.simulation import generation_interval


@given(st.floats(1.5, 30), st.floats(0.15, 1.2))
def test_discretisation_keeps_the_mean(mean, relative_sd):
    assert serial_interval.from_moments(mean, relative_sd * mean).mean == pytest.approx(mean, rel=0.003)


def test_influenza_keeps_its_mean_and_sd():
    interval = serial_interval.from_moments(2.6, 1.3)
    assert interval.mean == pytest.approx(2.6, rel=0.002)
    assert np.sqrt(interval.weights @ (interval.lags - 2.6) ** 2) == pytest.approx(1.3, rel=0.02)


@pytest.mark.parametrize(
    "text", ["lag,weight\n0,0\n1,1\n3,3\n", "1;0,25\n3;0,75", "\ufeffweight\tlag\n.75\t3\n.25\t1\n"]
)
def test_a_table_of_lags(tmp_path, text):
    (tmp_path / "si.csv").write_text(text, encoding="utf-8")
    result = rtjax.estimate([8, 16, 24, 36], model="mle", si_file=tmp_path / "si.csv")
    assert result.estimates["r"][3] == pytest.approx(36 / (0.25 * 24 + 0.75 * 8))
    assert "mean 2.50 days" in " ".join(result.run["notes"])


@pytest.mark.parametrize(
    ("text", "message"),
    [("0,0.1\n1,0.9", "earlier days alone"), ("-1,0.1\n1,0.9", "lag -1"), ("0.2\n0.8", "two columns"),
     ("1,0.5\n1,0.5", "twice"), ("1,-2", "0 or more"), ("1.5,1", "whole lags"), ("", "no positive weight")],
)  # fmt: skip
def test_bad_tables_are_refused(tmp_path, text, message):
    (tmp_path / "si.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        rtjax.estimate([8, 16, 24, 36], model="mle", si_file=tmp_path / "si.csv")


def test_the_renewal_simulation_is_poisson_about_r_phi():
    table = rtjax.simulate("constant", days=3000, cases=5000)
    mean = infectiousness(table["count"].to_numpy())
    residuals = (table["count"][25:] - mean) / np.sqrt(mean)
    assert abs(residuals.mean()) < 0.08
    assert residuals.std() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(("dynamics", "rate"), [("sir", 1 / 6.68), ("seir", (2**0.5 - 1) / 4)])
def test_compartment_models_grow_at_their_known_rates(dynamics, rate):
    counts = rtjax.simulate(np.full(60, 2.0), dynamics=dynamics, cases=1e7)["count"]
    assert np.log(counts[59] / counts[29]) / 30 == pytest.approx(rate, rel=1e-3)


@pytest.mark.parametrize("dynamics", ["renewal", "sir"])
def test_the_plos_curve_is_recovered(dynamics):
    table = rtjax.simulate("plos", dynamics=dynamics, cases=1e6)
    assert table["true_r"][[0, 44]].tolist() == [2.2, 2.2]
    assert table["true_r"][89] < 1 < table["true_r"][99]
    interval = dict(zip(("si_mean", "si_sd"), generation_interval("sir"), strict=True)) if dynamics == "sir" else {}
    found = estimate(dated(table["count"]), model="penalized", sampler="none", lambda_r=0.1, **interval)
    assert np.abs(found.estimates["r"].to_numpy() - table["true_r"][30:]).mean() < 0.06

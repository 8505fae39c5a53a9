"""`rtjax.parts`: laws and terms from outside the package, and the stages as plain functions."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from toolkit import PHI, dated, estimate, outbreaks

import rtjax
from rtjax import InputError, parts
from rtjax.engine.compiling.program import Program
from rtjax.numerics.hints import single_kernel


class LogNormal(parts.Law):
    @staticmethod
    def priors():
        return {"sd": parts.Prior(0.3, 1.0)}

    def weigh(self, mean, noise, learned):
        return parts.Weighed(jax.scipy.stats.norm.logpdf(jnp.log(self.values / mean), 0, learned["sd"]))

    @staticmethod
    def draw(rng, mean, noise, learned, bounds):
        return rng.lognormal(np.log(mean), learned["sd"])


class Fortnights:
    """R is higher in every other fortnight."""

    def priors(self):
        return {"term time": parts.Prior(1.0, 0.5)}

    def covariates(self, dates, region):
        return {"is_open": (dates - pd.Timestamp("2024-01-01")).days // 14 % 2}

    def log_factor(self, covariates, learned):
        return jnp.log(learned["term time"]) * covariates["is_open"]


def renewed(r, first, people=np.inf):
    """The renewal equation by its definition, and the R that is left."""
    cases, left, effective = [first] * 25, people, []
    for today in r:
        effective.append(today * (1 if people == np.inf else left / people))
        cases.append(effective[-1] * (PHI[::-1] @ cases[-25:]))
        left -= cases[-1]
    return np.array(cases[25:]), np.array(effective)


TRUE_R = 0.8 * 1.5 ** (np.arange(126) // 14 % 2)
LEVELS = dated(renewed(TRUE_R, 5.0)[0] * np.random.default_rng(0).lognormal(0, 0.1, 126))


@pytest.mark.long
def test_a_law_and_a_term_from_outside_run_the_whole_way(tmp_path):
    seen = rtjax.Signal(LEVELS[:112].mask(np.arange(112) % 5 == 2), "concentration", law=LogNormal)
    rtjax.estimate(seen, si_mean=6.68, si_sd=3.53, terms=Fortnights(), forecast=21, out=tmp_path)
    result = rtjax.load(tmp_path)
    (effect,), (region,) = result.effects.itertuples(), result.regions.itertuples()
    assert (region.status, effect.effect) == ("ok", "term time")
    assert 1.2 < effect.ratio_lower < 1.5 < effect.ratio_upper < 1.9
    assert pd.Series(TRUE_R[42:112]).between(result.estimates["r_lower"], result.estimates["r_upper"]).mean() > 0.9
    posterior = result.to_arviz().posterior
    assert float(posterior["sd"].median()) == pytest.approx(0.1, rel=0.25)
    assert float(posterior["ratio"].sel(effect="term time").median()) == pytest.approx(effect.ratio)
    # The forecast knows that the next fortnight is a holiday, and that the one after it is not.
    r = result.forecast["r"].to_numpy()
    assert (r[0] / result.estimates["r"].iloc[-1], r[14] / r[13]) == pytest.approx((1 / 1.5, 1.5), rel=0.15)
    assert (np.log(result.futures[region.region][:, 0]).std(), result.run["settings"]["terms"]) == (
        pytest.approx(0.17, abs=0.07),
        ["Fortnights"],
    )
    assert f"term time {effect.ratio:.2f} (" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.long
def test_susceptibles_run_out_in_the_fit_and_an_intervention_shows_its_drop():
    r = np.where(np.arange(75) < 40, 2.2, 1.1)
    cases, effective = renewed(r, 20.0, people=12_000)
    counts = dated(np.random.default_rng(0).poisson(np.r_[np.full(25, 20.0), cases]))
    closure = parts.Intervention("closure", counts.index[65])
    result = estimate(counts, population=12_000 + counts[:25].sum(), terms=[closure], days=60, prior_steps=0)
    assert result.regions["status"][0] == "ok"
    assert effective[-1] < 0.5 * r[-1]
    assert pd.Series(effective[-60:]).between(result.estimates["r_lower"], result.estimates["r_upper"]).mean() > 0.9
    (effect,) = result.effects.itertuples()
    assert 0.35 < effect.ratio_lower < 0.5 < effect.ratio_upper < 0.7


def test_a_covariate_holds_until_its_next_date_and_may_differ_by_region():
    table = pd.DataFrame({"A": [1.0, np.nan, 3], "B": [5.0, 6, 7]}, pd.date_range("2024-01-03", periods=3, freq="2D"))
    term, dates = parts.Covariate("mobility", table[::-1]), pd.date_range("2024-01-01", periods=9)
    assert term.covariates(dates, "A").tolist() == [1] * 6 + [3] * 3
    assert term.covariates(dates, "B").tolist() == [5] * 4 + [6] * 2 + [7] * 3
    assert parts.Intervention("fair", "2024-01-02", "2024-01-03").covariates(dates, "A").tolist() == [0, 1, 1] + [0] * 6


def test_infections_follow_the_renewal_equation_also_as_susceptibles_run_out(x64):
    np.testing.assert_allclose(parts.serial_interval("covid-19"), PHI)
    r = np.c_[TRUE_R, 3 * TRUE_R]
    for people in (None, 5000.0):
        found = parts.infections(r, PHI, np.array([5.0, 2.0]), outside=0, population=people)
        expected = [renewed(x, first, people or np.inf)[0] for x, first in zip(r.T, (5.0, 2.0), strict=True)]
        np.testing.assert_allclose(found.T, expected, rtol=1e-9)
    assert 4000 < found[:, 1].sum() < 5000


def test_a_correction_takes_its_infections_from_the_susceptibles():
    epidemic = parts.Epidemic(np.array([[1.0], [2.0]]), np.array([50.0]), np.array([100.0]))
    epidemic, new = epidemic.step(4.0, epidemic.load(np.array([0.5, 0.5])), outside=1.0)
    assert (new, epidemic.susceptible) == ([4 * 0.5 * 1.5 + 1], [46])
    assert epidemic.realised(np.array([10.0])).susceptible == [40]
    assert epidemic.corrected(np.array([[2.0], [0.5]])).susceptible == [46]


def test_a_delay_is_a_convolution_and_the_walk_has_its_stated_sds():
    cases, weights = np.random.default_rng(0).uniform(size=30), stats.poisson(2).pmf(np.arange(6))
    np.testing.assert_allclose(parts.delayed(cases, weights)[5:], np.convolve(cases, weights, "valid"), rtol=1e-5)
    by_change = np.asarray(parts.random_walk(np.eye(300), change=0.1, spread=0.4))  # it is linear in the normals
    assert np.linalg.norm(by_change[-1] - by_change[-8]) == pytest.approx(0.1, rel=0.02)
    assert np.linalg.norm(by_change[[0, -1]], axis=1) == pytest.approx([0.4, 0.22], rel=0.05)


def law_with(**changes):
    own = {name: x for name, x in vars(LogNormal).items() if not name.startswith("_")} | changes
    return type("Mine", (parts.Law,), {name: x for name, x in own.items() if x is not None})


def term_with(**changes):
    own = {name: x for name, x in vars(Fortnights).items() if not name.startswith("_")} | changes
    return type("Mine", (), {name: x for name, x in own.items() if x is not None})()


def refusing(cls, values, beside):
    raise InputError("Mine takes no value over 2.")


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (law_with(draw=None), "Mine has no method draw"),
        (law_with(weigh=None, draw=None), "no method weigh or draw"),
        (Fortnights, "must be a subclass of rtjax.parts.Law.*Fortnights also has no method weigh or draw"),
        (LogNormal(np.ones(3)), "Give that class itself"),
        (law_with(priors=lambda self: {}), "@staticmethod"),
        (law_with(priors=staticmethod(lambda: {"sd": parts.Prior(0.0, 1.0)})), "median 0.0"),
        (law_with(priors=staticmethod(lambda: {"noise": parts.Prior(1.0, 1.0)})), "cannot call a number 'noise'"),
        (law_with(weigh=lambda self, mean, noise, learned: -mean), r"must give Weighed\(log_likelihood\)"),
        (law_with(weigh=lambda self, mean, *_: parts.Weighed(jnp.log(self.values - mean))), "no finite log-likelihood"),
        (law_with(draw=staticmethod(lambda rng, mean, *_: (mean, mean))), "one NumPy array"),
        (law_with(check=classmethod(refusing)), "Mine takes no value over 2"),
        (parts.Count, "Count is for the kind count or positives, not concentration"),
    ],
)
def test_a_faulty_law_is_named(law, message):
    with pytest.raises(InputError, match=message):
        estimate(rtjax.Signal(LEVELS, "concentration", law=law))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (term_with(log_factor=None), "The term Mine has no method log_factor"),
        (Fortnights, "not a class"),
        ([Fortnights(), Fortnights()], "or terms are called 'term time'"),
        (term_with(priors=lambda self: {"x": 0.5}), "must give a Prior by name"),
        (term_with(covariates=lambda self, dates, region: np.ones(5)), r"covariates\(\).* gave the shape \(5,\)"),
        (term_with(covariates=lambda self, dates, region: LEVELS.reindex(dates)), "not finite .* on 2024-05-06"),
        (term_with(log_factor=lambda self, covariates, learned: 0.0), r"log_factor\(\).* gave the shape \(\)"),
        (parts.Intervention("closure", "2020-03-23"), "'closure' begins and ends outside the window"),
        (parts.Intervention("closure", "March"), "The start of 'closure' cannot be 'March'"),
        (parts.Covariate("rain", pd.DataFrame({"Oslo": LEVELS})), "'rain' has no values for"),
    ],
)
def test_a_faulty_term_is_named(terms, message):
    with pytest.raises(InputError, match=message):
        estimate(LEVELS.round(), terms=terms, forecast=7)


def test_parts_are_refused_where_they_would_be_ignored_or_wrong():
    counts = outbreaks(3)
    with pytest.raises(InputError, match="robust does not take terms"):
        estimate(counts, model="robust", terms=Fortnights())
    with pytest.raises(InputError, match="robust does not take law"):
        estimate(rtjax.Signal(counts, law=LogNormal), model="robust")
    with pytest.raises(InputError, match="pooled regions would take up"):
        estimate(counts, pool=True, terms=Fortnights())
    with pytest.raises(InputError, match="LogNormal cannot nowcast"):
        estimate(rtjax.Signal(counts, law=LogNormal), incomplete_days=3)
    with pytest.raises(InputError, match="needs the share's denominators"):
        estimate(rtjax.Signal(LEVELS / 100, "share", law=parts.Part))


def test_code_that_a_single_kernel_cannot_hold_still_compiles():
    """A user's term may sort, or index what it learns, whose gradient scatters."""
    ordered = Program(single_kernel(lambda x: jax.lax.fori_loop(0, 3, lambda _, x: jnp.sort(-x), x)))
    assert ordered(np.array([2.0, 3, 1])).tolist() == [-3, -2, -1]

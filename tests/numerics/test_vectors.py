"""rtjax's own machine code, held to XLA's for the same functions."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax
from scipy import special
from toolkit import outbreaks

import rtjax
from benchmarks.cuda import first_call
from rtjax.engine.compiling import native
from rtjax.engine.compiling.program import Program, usual_semantics
from rtjax.numerics.elementary import COMPOSED

ODD = [0, 1, -1, 2, -2, 0.5, -0.5, 3, -3, 1e-20, -1e-20, 1e30, -80, 80, 200, -200, np.inf, -np.inf, np.nan]


def in_vectors(function, *args):
    with usual_semantics():
        return native.Loaded(native.compiled(function, *args))(*args)


def assert_as_xla(function, *args, **tolerances):
    with usual_semantics():
        expected = jax.tree.leaves(jax.jit(function)(*args))
    for ours, theirs in zip(jax.tree.leaves(in_vectors(function, *args)), expected, strict=True):
        assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
        np.testing.assert_allclose(ours, theirs, **{"rtol": 1e-9, "atol": 1e-12} | tolerances)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", sorted(COMPOSED.keys() - {"integer_pow"}))
def test_each_elementary_function_is_numpy_s_also_where_it_is_not_finite(name, dtype):
    rng = np.random.default_rng(0)
    usual = rng.normal(size=(2, 500)) * 10 ** rng.uniform(-3, 0.5, (2, 500))
    pairs = np.c_[usual, np.reshape(np.meshgrid(ODD, ODD), (2, -1))].astype(dtype)
    arguments = pairs[: 2 if name in ("pow", "max", "min") else 1, :, None]
    own = {"max": np.maximum, "min": np.minimum, "is_finite": np.isfinite, "rsqrt": lambda x: 1 / np.sqrt(x)}
    own["logistic"] = special.expit
    with np.errstate(all="ignore"):
        expected, limits = (own.get(name) or getattr(np, name))(*arguments), np.finfo(dtype)
    rounding = (300 if name == "pow" else 4) * limits.eps
    np.testing.assert_allclose(in_vectors(getattr(lax, name), *arguments), expected, rounding, limits.tiny)


def window(x, y):
    """A state that is shifted, two that swap, and one that stays."""

    def step(state, row):
        recent, first, second, same = state
        new = jnp.sqrt(1 + (recent * row[1]).sum(0) ** 2) / 9 + row[0] * first
        return (jnp.concatenate([recent[1:], new[None]]), second, first, same), new * same

    return lax.scan(step, (x[: len(x) // 2 + 1], x[0], y[-1], y[0]), (x, y[::-1]), reverse=len(x) % 2 == 1)[1]


def nested(x, y):
    def outer(state, _):
        return lax.fori_loop(0, 3, lambda k, z: jnp.concatenate([z[-1:], z[:-1]]) / 2 + k * x, state), state * y

    last, all_of_them = lax.scan(outer, y, length=2)
    return last + all_of_them.sum(0)


STEPS = [
    lambda x, y: x * y,
    lambda x, y: x - 2 * y[::-1],
    lambda x, y: x / (1 + y**2),
    lambda x, y: jnp.where(x[::-1] > y, x, 0.5),
    lambda x, y: x - y.mean(0),
    lambda x, y: x * y[len(y) // 2] + y.max(0),
    lambda x, y: jnp.pad(x[1:], [(0, 1), (0, 0)]) + y,
    lambda x, y: jnp.concatenate([x[::2], y[1::2]]),
    lambda x, y: (x[:3, None] * y).sum(0),
    lambda x, y: x * np.arange(len(x))[:, None] / len(x),
    lambda x, y: jnp.exp(-jnp.abs(x)),
    window,
    nested,
]


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.sampled_from(STEPS), st.integers(0, 9), st.integers(0, 9)), min_size=3, max_size=8),
    st.sampled_from([1, 3, 8, 33, 70]),
    st.sampled_from([1, 3, 16]),
)
def test_any_chain_of_steps_and_its_gradient_are_xla_s(steps, rows, lanes):
    def chained(*values):
        for step, first, second in steps:
            values = (step(values[0 if first < 5 else first % len(values)], values[second % len(values)]), *values)
        return values[0], values[1]

    def with_gradient(x, y):
        (found, other), back = jax.vjp(chained, x, y)
        return found, other > 0, back((x, y))

    assert_as_xla(with_gradient, *np.random.default_rng(rows).normal(size=(2, rows, lanes)), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("dtype", [bool, np.int32, np.uint32, np.int64, np.uint64, np.float32, np.float64])
def test_whole_numbers_are_converted_compared_and_shifted_as_by_xla(dtype):
    def function(signed, unsigned, fraction):
        converted = [x.astype(dtype) for x in (jnp.abs(fraction), unsigned >> 1, signed > 0)]
        return converted, signed.astype(float), signed >> 3, unsigned * 77 ^ ~unsigned, unsigned > 9, -signed < 9

    rng = np.random.default_rng(0)
    whole = rng.integers(-(2**31), 2**31, (40, 4)).astype(np.int32)
    assert_as_xla(function, whole, whole.view(np.uint32), 9 * rng.normal(size=(40, 4)))


COUNTS = outbreaks(2).rename_axis(columns="region").stack().rename("value").reset_index()
SIGNALS = {"deaths": rtjax.Signal(COUNTS, delay_mean=9, delay_sd=3), "sewage": rtjax.Signal(COUNTS, "concentration")}
RUNS = {"plain": {}, "delay": {"delay_mean": 8, "delay_sd": 4}, "signals": {"signals": SIGNALS}}
RUNS |= {"population": {"population": 1e6, "holidays": "FR"}}


@pytest.mark.parametrize("run", ["plain", *(pytest.param(x, marks=pytest.mark.long) for x in list(RUNS)[1:])])
def test_some_draws_of_the_default_model_are_xla_s(run):
    program, (carry, thin), _ = first_call("hamiltonian_round", **RUNS[run])
    for _ in range(3):  # until the step sizes are accepted
        carry = carry._replace(**dict(zip(("chain", "key"), program(carry, thin), strict=False)))
    ours, theirs = in_vectors(program.function, carry, thin)[2], Program(program.function)(carry, thin)[2]
    assert (ours["r"][2] != ours["r"][0]).any()
    for name, values in theirs.items():  # later ones part, as rounding adds up
        np.testing.assert_allclose(ours[name][:3], values[:3], rtol=2e-3, atol=2e-3, err_msg=name)


def test_threads_do_not_share_their_memory():
    rows = np.random.default_rng(0).normal(size=(8, 5000, 16))
    program = Program(lambda x: x[::-1] - (x**2).sum(0), in_lanes=True)
    with ThreadPoolExecutor(4) as threads:
        found = list(threads.map(program, [*rows] * 20))
    np.testing.assert_allclose(found, [x[::-1] - (x**2).sum(0) for x in rows] * 20)


@pytest.mark.parametrize("function", [jax.scipy.special.gammaln, lambda x: jnp.sort(x, 0), lambda x: abs(x + 1j)])
def test_what_has_no_instruction_is_left_to_xla(function):
    rows = np.random.default_rng(0).uniform(1, 9, (5, 16))
    with pytest.raises(NotImplementedError):
        in_vectors(function, rows)
    with warnings.catch_warnings(action="error"), usual_semantics():
        np.testing.assert_allclose(Program(function, in_lanes=True)(rows), function(rows))


def test_the_caller_keeps_its_smallest_numbers():
    rtjax.estimate(outbreaks(1), disease="covid-19", steps=128)
    assert np.float32(1e-30) * np.float32(1e-10) > 0

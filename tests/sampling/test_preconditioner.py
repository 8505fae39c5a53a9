"""The preconditioner against dense Gaussian algebra, and paths that carry switches against their exact law."""

from itertools import combinations
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats
from toolkit import assert_mean

from rtjax.engine.driver import Driver, Job
from rtjax.engine.sampler import Schedule, new_keys, with_chains
from rtjax.numerics.packing import Packed
from rtjax.numerics.random import Stream
from rtjax.sampling.preconditioned.offsets import Tally
from rtjax.sampling.preconditioned.preconditioner import (
    Linear,
    filter_back,
    log_bayes_factors,
    plain_filter,
)
from rtjax.sampling.preconditioned.sampler import REFITS, PreconditionedSampler, Start
from rtjax.sampling.preconditioned.switches import WITHOUT_JUMP, Switching

ROWS = 9


def some_model(seed):
    return Linear(*np.random.default_rng(seed).uniform(0.2, 1, (len(Linear._fields), ROWS)))


def dense(rows):
    """The changes' posterior precision and pull, and the log evidence."""
    level, trend, stock, moments = *np.zeros((3, ROWS + 1)), []  # in the changes and a constant
    for row, change in zip(map(Linear._make, np.transpose(rows)), np.eye(ROWS, ROWS + 1), strict=True):
        level, trend = level + change, trend + row.momentum * change
        moments.append(row.reach * level + stock)
        stock = row.feedback * level + row.memory * stock + row.drift * np.eye(ROWS + 1)[-1]
        level, trend = row.kept * level + trend, row.lasting * trend
    slopes, constant = np.array(moments)[:, :-1], np.array(moments)[:, -1]
    precision = np.diag(rows.precision) + slopes.T * rows.weight @ slopes
    pull = slopes.T @ (rows.pull - rows.weight * constant)
    twice = pull @ np.linalg.solve(precision, pull) + np.log(rows.precision).sum() - np.linalg.slogdet(precision)[1]
    return precision, pull, twice / 2 + constant @ (rows.pull - rows.weight * constant / 2)


@pytest.mark.parametrize("seed", range(3))
def test_the_filter_is_the_dense_posterior(seed):
    rows = some_model(seed)
    (conditional, log_evidence), (precision, pull, expected) = plain_filter(rows), dense(rows)
    assert log_evidence == pytest.approx(expected)
    assert conditional.offset[0] == pytest.approx(np.linalg.solve(precision, pull)[0])
    np.testing.assert_allclose(conditional.variance, [np.linalg.inv(precision[k:, k:])[0, 0] for k in range(ROWS)])


def test_the_compiled_filter_is_the_plain_one(x64):
    np.testing.assert_allclose(jax.jit(filter_back)(some_model(0)), plain_filter(some_model(0))[0], rtol=1e-9)


def test_a_switch_s_bayes_factor_is_that_of_the_rows_around_it():
    off, on = some_model(0), some_model(0)._replace(precision=np.full(ROWS, 0.01))

    def evidence(*switched):
        return dense(off._replace(precision=np.where(np.isin(np.arange(ROWS), switched), 0.01, off.precision)))[2]

    assert log_bayes_factors(off, on, 1)[4] == pytest.approx(evidence(0, 4) - evidence(0))


class Spikes(NamedTuple):
    """Each row's value has an sd of 1, or of 3 where its switch is on, and is seen with noise."""

    moments: np.ndarray
    log_odds: np.ndarray
    reach = 1

    def log_density(self, position, switches):
        value = position * (1 + 2 * switches)
        return (-switches - position**2 / 2 - (self.moments - value) ** 2 / 8).sum(0)

    def describe(self, position, switches):
        return {"switches": switches, "value": position * (1 + 2 * switches)}, position

    def refitted(self, moments, weight):
        return self


def test_switches_follow_their_exact_law_though_their_proposals_are_poor():
    moments = np.array([0, 5, 4, 0, 0, -6, 1, 0, 3.0])
    apart = [on for k in range(4) for on in combinations(range(ROWS), k) if (np.diff(on) > 2).all()]
    switches = np.array([np.isin(np.arange(ROWS), on) for on in apart])
    variance = (1 + 2 * switches) ** 2
    chance = special.softmax((stats.norm.logpdf(moments, 0, np.sqrt(variance + 4)) - switches).sum(1))
    odds = np.random.default_rng(0).normal(-2, 1, ROWS)
    job = Job(Start(Spikes(moments, odds), np.zeros(ROWS), np.zeros(ROWS)), {"value": np.ones(ROWS, bool)}, (0,), "")
    driver = Driver(PreconditionedSampler(Schedule(2, 4, 200, True, refits=REFITS), ROWS, kept=False), 16, 400)
    (draws,) = driver.run({0: job}, lambda _, sampled: sampled.draws)
    assert_mean(draws["switches"], chance @ switches)
    assert_mean(draws["value"], chance @ (moments * variance / (variance + 4)))
    assert draws["switches"][..., 1:4].sum(-1).max() == 1


def test_each_switch_learns_a_jump_of_its_own_which_leaves_far_rows_alone_and_is_at_times_left_out():
    """Rows 3 and 4 are of one span, and move the entry of row 4 opposite ways. Shared offsets would cancel."""
    switches = np.eye(ROWS, dtype=np.float32)[:, [3, 4, 0]] * np.float32([1, 1, 0])  # a chain in each state
    by_row = np.outer(np.arange(ROWS) == 4, [2, -2, 0]) + np.outer(np.arange(ROWS) == 8, [3, 0, 0])
    centre, lanes = Packed.of((np.array([[1, 1, 0]]), by_row)), 3000
    tally = jax.tree.map(
        lambda x: 1000 * np.asarray(x), Tally.of_nothing(centre, switches, 1).plus(centre, switches, 1)
    )
    switching = Switching.learned(np.full(ROWS, -9.0), tally, centre.holding(np.ones_like(centre.values)), 1)
    first, position = np.repeat(switches[:, :1], lanes, 1), centre.holding(np.zeros((ROWS + 1, lanes), np.float32))
    with jax.enable_x64(True):
        stream = Stream(jnp.asarray(new_keys(np.random.default_rng(0), lanes)))
        proposed, jump, _ = Packed.of(with_chains(switching, lanes)).unpacked().propose(stream, position, first, 1)
    (scale,), of_rows = jump.unpacked()
    assert not of_rows[8].any()
    is_unchanged = (first == proposed).all(0)
    assert is_unchanged.sum() > 20
    assert not jump.values[:, is_unchanged].any()
    for state, expected in zip(switches.T[1:], [(0, -4), (-1, -2)], strict=True):
        jumps = np.c_[scale, of_rows[4]][(state == np.asarray(proposed).T).all(1)]
        is_left_out = ~jumps.any(1)
        assert (~is_left_out).sum() > 20
        assert is_left_out.mean() == pytest.approx(WITHOUT_JUMP, abs=2 / np.sqrt(len(jumps)))
        np.testing.assert_allclose(jumps[~is_left_out] - expected, 0, atol=0.1)

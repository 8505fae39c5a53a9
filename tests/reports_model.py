"""The model of the reports as docs/calibrated.md defines it, written plainly: the tests' second opinion."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jax.scipy.stats import norm

import rtjax
from benchmarks.engine import prepared
from rtjax.delays import delay_weights
from rtjax.models.calibrated.design import design


def start_for(counts, **options):
    _, (series,) = prepared(rtjax.read_counts(counts), model="calibrated", reporting="auto", **options)
    return design(series)


class Normals(NamedTuple):
    """Independent and standard normal under the prior, for one season."""

    scales: np.ndarray  # 6
    noise: np.ndarray  # 1
    weekday: np.ndarray  # 6
    volatility: np.ndarray  # a knot every 7 days
    changes: np.ndarray
    real_shares: np.ndarray


def share(median, spread, normal):
    return jax.nn.sigmoid(np.log(median / (1 - median)) + spread * normal)


def parameters(normals, data):
    u, days = normals.scales, len(data.counts)
    spread, weekday_spread = 0.5 * jnp.exp(0.45 * u[1]), share(0.12, 1.3, u[4])
    noise = 0.15 * jnp.exp(0.65 * normals.noise[0])
    noise = jnp.hypot(noise**3 / (noise**2 + 0.015**2), 0.15 * weekday_spread)
    scatter = noise**2 + 1 / data.typical_count
    scatter = jnp.sqrt(0.04**2 + scatter / (1 + scatter / 0.17**2))
    step = data.pace * 0.024 * jnp.exp(0.25 * u[0]) * (scatter / 0.1) ** 1.3
    limit = data.largest_step * (1 + (spread / 1.35) ** 8) ** 0.25
    at_knots = (0.6 * step * jnp.exp(0.3 * normals.volatility)) ** 2
    at_knots /= jnp.sqrt(1 + (at_knots / limit**2) ** 2)
    gradual = jnp.interp(np.arange(days) / 7, np.arange(len(at_knots)), at_knots) * (
        data.begun * data.gradual_share + 1e-8
    )
    variance = gradual + data.jump_variance + np.diff(data.begun * 1.0, prepend=0) * spread**2
    decay = ((limit * jnp.tanh(step / limit) / spread) ** 2 / 1.5) ** (1 / 3)
    weekday = jax.nn.softplus((1 + weekday_spread * normals.weekday @ data.contrasts[0]) / 0.1)
    return {
        "step": step,
        "noise": noise,
        "weekday_spread": weekday_spread,
        "weekday": weekday / weekday.mean(),
        "clustering": share(0.8, 1, u[2]),
        "outlier_rate": share(0.06, 0.6, u[3]),
        "earlier_level": 0.4 * jnp.exp(2 * u[5]),
        "variance": variance,
        "momentum": gradual / variance,
        "decay": decay,
    }


def log_r_of(normals, p):
    def day(state, inputs):
        change, momentum = inputs
        level = state[0] / (1 + p["decay"] / 2) + state[1] + change
        return (level, state[1] / (1 + p["decay"]) + momentum * change), level

    return jax.lax.scan(day, (0.0, 0.0), (jnp.sqrt(p["variance"]) * normals.changes, p["momentum"]))[1]


def negative_binomial(count, mean, size):
    ways = gammaln(count + size) - gammaln(size) - gammaln(count + 1)
    return ways + count * jnp.log(mean / (mean + size)) - size * jnp.log1p(mean / size)


def run(normals, data, draw_count=None):
    """Log R, the parameters, the counts and their log-likelihood. ``draw_count`` simulates the counts."""
    p, lags, days = parameters(normals, data), len(data.weights), len(data.counts)
    log_r, given = log_r_of(normals, p), data.known + data.unknown * p["earlier_level"]
    factors = p["weekday"][np.arange(-days, 0) % 7]

    def day(state, inputs):
        infections, mean = state
        t, log_r, factor, real_share, given, count, covered, continues, imported, modelled = inputs
        expected = jnp.where(modelled, jnp.exp(log_r) * (infections @ data.weights + imported) + 0.03, given)
        mean = continues * mean + factor * expected + 1e-9
        variance = p["noise"] ** 2 + (0.015 * jnp.maximum(covered - 1, 0)) ** 2
        size, rough_size = 1 + 1 / variance, 1 + 1 / (9 * variance + 0.15**2)
        weights = jnp.array([1 - p["outlier_rate"], 0.85 * p["outlier_rate"], 0.15 * p["outlier_rate"]])
        weights += 0.1 / (1 + (mean / 0.15) ** 2) * (np.array([0, 0, 1]) - weights)
        if draw_count is not None:
            count = jnp.where(covered > 0, draw_count(t, weights, mean, size, rough_size), 0)
        wild = jnp.log((mean + 1) / (mean + 1 + count) / (mean + 2 + count))
        laws = jnp.array([negative_binomial(count, mean, size), negative_binomial(count, mean, rough_size), wild])
        ordinary = jax.nn.softmax(laws + jnp.log(weights))[0]
        infects = ordinary * (size + p["clustering"] * mean) / (size + mean)
        infects += (1 - ordinary) * (real_share + (1 - real_share) / (1 + mean**2))
        infections = jnp.append(infections[1:], expected)
        infections *= jnp.where(np.arange(lags)[::-1] < covered, 1 + infects * (count / mean - 1), 1)
        return (infections, mean), (count, jnp.where(covered > 0, jax.nn.logsumexp(laws + jnp.log(weights)), 0))

    own = np.arange(days), log_r, factors, share(0.05, 3, normals.real_shares + 2.5 * data.followed), given[lags:]
    fixed = data.counts, data.days_covered, data.continues, data.imported_load, data.modelled
    counts, terms = jax.lax.scan(day, (given[:lags], 0.0), (*own, *fixed))[1]
    return log_r, p, counts, terms.sum()


def log_density(normals, data):
    return run(normals, data)[-1] + sum(norm.logpdf(x).sum() for x in normals)


def simulate(key, normals, data):
    def draw_count(t, weights, mean, size, rough_size):
        keys = jax.random.split(jax.random.fold_in(key, t), 4)
        kind = jax.random.categorical(keys[0], jnp.log(weights))
        size = jnp.where(kind == 0, size, rough_size)
        usual = jax.random.poisson(keys[1], mean * jax.random.gamma(keys[2], size) / size)
        return jnp.where(kind < 2, usual, jnp.floor((mean + 1) * (1 / jax.random.uniform(keys[3]) - 1)))

    return run(normals, data, draw_count)[:3]


def latent_log_density(position, data, reporting, serial_interval):
    """As docs/delays.md defines it, up to a constant, day by day. ``reporting`` is that of the same position."""
    latent, scales, report = data.latent, reporting.scales, reporting.report
    period, rows = latent.load_kernel.shape[1], len(latent.centre)
    limit = reporting.largest_step
    at_knots = (0.6 * scales.step * np.exp(0.3 * np.ravel(position.volatility))) ** 2
    at_knots = period**2 * at_knots / np.sqrt(1 + (at_knots / limit**2) ** 2)
    variance = np.interp(np.arange(rows) / 7, np.arange(len(at_knots)), at_knots)

    # The guide, which is linear given the scales
    from_data, free, idle = reporting.precision.sum() / latent.precision, np.ravel(position.changes), latent.stage == 0
    both = latent.information * from_data + latent.variance / variance.mean()
    coordinates = latent.mode * ((1 + latent.information) * from_data / both - 1) + free / np.sqrt(both)
    knots = latent.centre + coordinates @ latent.directions
    value = reporting.log_prior - np.log(both[~idle]).sum() / 2 - (free[idle] ** 2).sum() / 2

    ends = np.r_[knots[0] + latent.earlier, knots]
    daily = np.exp(np.interp(np.arange(1, period * (len(ends) - 1) + 1) / period, np.arange(len(ends)), ends))

    def by_row(weights):
        return np.convolve(daily, weights)[: len(daily)].reshape(-1, period).sum(1)[-rows:]

    log_r = np.log(by_row([1]) / (by_row(np.r_[0, serial_interval]) + 0.03 * period))[~idle]
    decay = ((limit * np.tanh(scales.step / limit) / scales.spread) ** 2 / 1.5) ** (1 / 3)
    trend, variance = log_r[2:] - log_r[1:-1] / (1 + decay / 2) ** period, variance[~idle]
    value += norm.logpdf(knots[~idle][0], latent.first_level, 3)
    value += norm.logpdf(log_r[1], 0, np.sqrt(scales.spread**2 + variance[1]))
    value += norm.logpdf(trend[0], 0, 2 * np.sqrt(variance[2]))
    value += norm.logpdf(trend[1:], trend[:-1] / (1 + decay) ** period, np.sqrt(variance[3:])).sum()

    events = by_row(delay_weights(8, 4))[-len(data.counts) :] * reporting.daily_weekday
    for row in np.flatnonzero(data.days_covered):
        count, mean = data.counts[row], events[row + 1 - data.days_covered[row] : row + 1].sum()
        weights = np.array([1 - scales.outlier_rate, 0.85 * scales.outlier_rate, 0.15 * scales.outlier_rate])
        weights += 0.1 / (1 + (mean / 0.15) ** 2) * (np.array([0, 0, 1]) - weights)
        usual = [np.exp(negative_binomial(count, mean, size[row])) for size in (report.size, report.rough_size)]
        value += np.log(weights @ [*usual, (mean + 1) / (mean + 1 + count) / (mean + 2 + count)])
    return float(value)

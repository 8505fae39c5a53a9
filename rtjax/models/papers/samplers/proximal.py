"""The published samplers on the epidemic posterior: one step of one chain.

R and O take turns, each through the shared Metropolis rule, or move together as in the slides.
The Poisson terms are computed once a proposal and handed from one turn to the next.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from rtjax.models.papers.objective import Problem
from rtjax.numerics.arrays import Rows
from rtjax.numerics.special import log
from rtjax.sampling import adaptation
from rtjax.sampling.drifts import METHODS
from rtjax.sampling.kernels import basis_for
from rtjax.sampling.metropolis import Noise, State, transition
from rtjax.sampling.operators import Basis, SecondDifference
from rtjax.sampling.target import Target, l1


class Variant(NamedTuple):
    """Which of the published samplers to run."""

    method: str
    augmentation: str = "ortho"
    joint: bool = False


class Evaluated(NamedTuple):
    """A point with its Poisson terms."""

    r: Rows
    outliers: Rows
    misfit: Array  # f, infinite outside the support
    slope: Array  # of f in each day's intensity


class Walker(NamedTuple):
    """One chain between two steps."""

    fit: Evaluated
    coordinates: Array  # of R
    step_sizes: Array  # for R and for O
    acceptance_rate: Array  # of the last move of R


def evaluate(problem: Problem, r: Rows, outliers: Rows) -> Evaluated:
    """The Poisson term and its gradients at this R and these outliers."""
    intensity = r * problem.infectiousness + outliers
    # Measured from the count, the terms stay small and their sum loses no digits.
    scale = jnp.maximum(problem.counts, 1)
    misfit = jnp.where(intensity > 0, intensity - scale - problem.counts * log(intensity / scale), jnp.inf)
    misfit = jnp.where(r >= 0, jnp.where(problem.observed, misfit, 0), jnp.inf)
    return Evaluated(r, outliers, misfit.sum(), jnp.where(problem.observed, 1 - problem.counts / intensity, 0))


def _prior(weights: Rows, operator: Any = None) -> Target:
    """The penalty alone; f comes from `evaluate`."""
    return Target(lambda _: jnp.zeros(()), penalty=l1(weights), operator=operator)


class Matrices(NamedTuple):
    """C̄ and its inverse, padded with zeros like the problem. The days that only pad it then never move."""

    forward: Rows
    inverse: Rows
    rough_inverse: Rows  # in single precision, and with more columns; for the drift, which need not be exact


class Stepper:
    """A dual sampler uses the ``matrices``, where the caller has them, in place of the basis' own maps."""

    def __init__(self, variant: Variant, problem: Problem, matrices: Matrices | None = None) -> None:
        self.variant, self.problem, self.matrices = variant, problem, matrices
        operator = SecondDifference(len(problem.counts))
        self.basis = basis_for(variant.method, operator, variant.augmentation)
        if matrices is not None:
            self.basis = Basis(2, partial(jnp.dot, matrices.forward), partial(jnp.dot, matrices.inverse))
        self.to_r = self.basis.to_position
        weights = math.sqrt(6) * problem.lambda_r[:-2]
        # In the dual coordinates only the second differences are penalised, not the two added rows.
        self.r_weights = jnp.pad(weights, (2, 0))
        self.r_prior = _prior(self.r_weights) if self.basis.free else _prior(weights, operator)

    def init(self, r: Rows, outliers: Rows, step_sizes: Rows) -> Walker:
        r, step_sizes = jnp.asarray(r), jnp.asarray(step_sizes)
        return Walker(
            evaluate(self.problem, r, outliers), self.basis.to_coordinates(r), step_sizes, jnp.zeros((), r.dtype)
        )

    def _r_gradient(self, fit: Evaluated) -> Array:
        by_r = self.problem.infectiousness * fit.slope
        if self.matrices is not None:
            single = jnp.dot(by_r.astype(jnp.float32), self.matrices.rough_inverse, precision="highest")
            return single[: len(by_r)].astype(float)
        return jax.linear_transpose(self.to_r, fit.r)(by_r)[0]

    def _move(
        self,
        prior: Target,
        fit_at: Callable[[Array], Evaluated],
        gradient: Callable[[Evaluated], Array],
        noise: Noise,
        start: tuple[Evaluated, Array],
        step_size: Array,
    ) -> tuple[Any, Array, Array]:
        def state(fit: Any, coordinates: Array) -> State:
            return State(fit, coordinates, prior.finish(coordinates, fit.misfit), gradient(fit))

        drift = METHODS[self.variant.method].drift
        moved, info = transition(prior, drift, lambda u: state(fit_at(u), u), noise, state(*start), step_size)
        return moved.position, moved.coordinates, info.acceptance_rate

    def step(self, walker: Walker, noise: Noise, index: Array, burn_in: Array) -> Walker:
        """``noise`` has a leading axis of 2, for R and for O."""
        problem, gain = self.problem, adaptation.gain(index, burn_in)
        if self.variant.joint and problem.lambda_o is not None:
            return self._step_jointly(walker, noise, index, burn_in)
        r_noise, o_noise = (Noise(*(part[k] for part in noise)) for k in range(2))
        fit, coordinates, r_rate = self._move(
            self.r_prior,
            lambda u: evaluate(problem, self.to_r(u), walker.fit.outliers),
            self._r_gradient,
            r_noise,
            (walker.fit, walker.coordinates),
            walker.step_sizes[0],
        )
        r, o_rate = fit.r, jnp.asarray(adaptation.TARGET_ACCEPTANCE)
        if problem.lambda_o is not None:
            fit, _, o_rate = self._move(
                _prior(problem.lambda_o),
                lambda outliers: evaluate(problem, r, outliers),
                lambda fit: fit.slope,
                o_noise,
                (fit, fit.outliers),
                walker.step_sizes[1],
            )
        return Walker(fit, coordinates, adaptation.adapt(walker.step_sizes, jnp.stack([r_rate, o_rate]), gain), r_rate)

    def _step_jointly(self, walker: Walker, noise: Noise, index: Array, burn_in: Array) -> Walker:
        """One acceptance rate cannot tune two step sizes, so early in burn-in R and O move in turn."""
        problem, days = self.problem, len(walker.coordinates)
        moving = (2 * index >= burn_in) | (jnp.arange(2) == index % 2)
        fit, both, rate = self._move(
            _prior(jnp.concatenate([self.r_weights, problem.outlier_weights])),
            lambda u: evaluate(problem, self.to_r(u[:days]), u[days:]),
            lambda fit: jnp.concatenate([self._r_gradient(fit), fit.slope]),
            Noise(noise.normal.ravel(), noise.exponential[0], noise.choice[0]),
            (walker.fit, jnp.concatenate([walker.coordinates, walker.fit.outliers])),
            jnp.broadcast_to((walker.step_sizes * moving)[:, None], (2, days)).ravel(),
        )
        gain = adaptation.gain(index, burn_in) * moving
        return Walker(fit, both[:days], adaptation.adapt(walker.step_sizes, rate, gain), rate)

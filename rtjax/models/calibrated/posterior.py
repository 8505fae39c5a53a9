"""The model as a composition: R, then infections, then signals. docs/calibrated.md defines each part."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtjax.models.calibrated import log_r
from rtjax.models.calibrated.infections import renewal
from rtjax.models.calibrated.infections.renewal import Infections, Preconditioned, Signals
from rtjax.models.calibrated.infections.step import BACKGROUND, effective
from rtjax.models.calibrated.log_r import Walk
from rtjax.models.calibrated.signals import signal as signals
from rtjax.models.calibrated.signals.factors import KINDS
from rtjax.models.calibrated.signals.groups import for_members, summed
from rtjax.models.calibrated.signals.law import Weighed
from rtjax.models.calibrated.signals.signal import SignalModel
from rtjax.models.calibrated.term_sums import TermSum
from rtjax.models.calibrated.whitening import Shapes, Whitening, covariance_of, side_by_side
from rtjax.numerics.arrays import Rows, library_of
from rtjax.numerics.hints import computed_once
from rtjax.numerics.sums import repeat, total
from rtjax.sampling.preconditioned.preconditioner import Linear, filter_back, log_bayes_factors, plain_filter

TERMS_TRUSTED = 0.25  # of what the first guess says of them; a step of R may yet take their place


class Position(NamedTuple):
    """What the sampler moves. Under the posterior, each entry is roughly standard normal."""

    changes: Rows  # of log R, in the preconditioner's coordinates
    log_r: log_r.WalkNormals
    infections: tuple[Rows, ...]
    signals: tuple[signals.SignalNormals, ...]
    effects: Rows | None = None  # of all the signals, in the coordinates of `Whitening`
    terms: Rows | None = None  # in the coordinates of `TermSum.root`


class Path(NamedTuple):
    """The typical trajectory about which the preconditioner takes the model as linear."""

    level: Rows
    log_stock: Rows
    outside: Rows
    worth: Rows  # by time step, the level that one more infection a day from outside stands in for
    terms: Rows | None  # their sum

    def level_at(self, outside: Rows, terms: Rows | None) -> Rows:
        """That which gives the same infections, if so many come from outside and the terms have this sum."""
        level = self.level - self.worth * repeat(outside - self.outside, len(self.level))
        return computed_once(level if terms is None or self.terms is None else level + self.terms - terms)


class Moments(NamedTuple):
    """What the chains saw of each part, on average, or a first guess at it."""

    log_r: log_r.WalkNormals
    trajectory: renewal.InfectionMoments
    reports: tuple[signals.ReportMoments, ...]
    terms: Rows | None = None  # their sum


class Posterior(NamedTuple):
    """One region's model and data, or a batch of them, as a sampler's `Density`.

    The first signal is the main one, and each other is a group of further ones.
    """

    log_r: log_r.LogR
    infections: Infections
    signals: tuple[SignalModel, ...]
    approximation: Path
    log_odds: Rows  # of a step, under the approximation
    whitening: Whitening | None = None
    terms: TermSum | None = None  # of log R, beside its centre and its level
    numbers: tuple[Rows, ...] = ()  # of the signals in each group, where the main one is 0

    @property
    def reach(self) -> int:
        """Two steps are more than twice so many dates apart. It is 0 where there can be none."""
        return self.infections.shows_steps * (log_r.STEP_LASTS // 2)

    def linear(
        self, walk: Walk, level: Rows, response: renewal.Response, readings: Sequence[tuple[Rows, Rows]]
    ) -> Linear:
        """The Gaussian approximation about this ``level``, given each signal's precision and residual."""
        precision, pull = pooled_readings(readings)
        weight, pull = response.gain**2 * precision, response.gain * pull
        return Linear(
            kept=walk.kept,
            lasting=walk.lasting,
            momentum=walk.momentum,
            precision=1 / walk.variance,
            weight=weight,
            pull=pull + weight * response.reach * level,
            reach=response.reach,
            feedback=response.feedback,
            memory=response.memory,
            drift=response.drift - response.feedback * level,
        )

    @property
    def _shapes(self) -> Shapes:
        """Of the coefficients of the signals and groups that have any."""
        members = [(), *((len(x),) for x in self.numbers)]
        return [(x.coefficients, *y) for x, y in zip(self.signals, members, strict=True) if x.coefficients]

    def _coefficients(self, position: Position) -> list[Rows | None]:
        if self.whitening is None or position.effects is None:
            return [None] * len(self.signals)
        parts = iter(self.whitening.coefficients(position.effects, self._shapes))
        return [next(parts) if signal.coefficients else None for signal in self.signals]

    def preconditioned(self, position: Position, steps: Rows) -> tuple[Preconditioned, Signals]:
        """All that follows from a position without running the epidemic."""
        parts = zip(self.signals, position.signals, self._coefficients(position), strict=True)
        signals = [(signal, signal.at(normals, coefficients)) for signal, normals, coefficients in parts]
        walk = self.log_r.walk(position.log_r, steps, signals[0][1].learned["noise"] / self.signals[0].usual_noise)
        response = self.infections.response(position.infections, signals)
        terms = (
            None if self.terms is None or position.terms is None else self.terms.at(self.terms.normals(position.terms))
        )
        level = self.approximation.level_at(self.infections.learned(position.infections)["outside"], terms)
        conditional = filter_back(self.linear(walk, level, response, [(x.precision, x.residual) for _, x in signals]))
        centre = self.log_r.centre if terms is None else computed_once(self.log_r.centre + terms)
        return Preconditioned(
            centre, walk, conditional.shifted(position.changes), self.approximation.log_stock
        ), signals

    def log_density(self, position: Position, steps: Rows) -> Array:
        """One value a lane, up to a constant."""
        preconditioned, signals = self.preconditioned(position, steps)
        log_jacobian = total(jnp.log(preconditioned.conditional.variance / preconditioned.walk.variance)) / 2
        log_prior = self.log_r.log_prior(position.log_r, steps) - sum(total(x**2) for x in position.infections) / 2
        log_prior += sum(summed(reporting.log_prior, log_jacobian, 0) for _, reporting in signals)
        if self.terms is not None and position.terms is not None and len(position.terms):
            log_prior -= total(self.terms.normals(position.terms) ** 2) / 2
        return log_prior + log_jacobian + self.infections.log_density(position.infections, preconditioned, signals)

    def describe(self, position: Position, steps: Rows) -> tuple[dict[str, Any], Moments]:
        """A draw, and what `refitted` needs. The names of a group's parts begin with its number."""
        preconditioned, signals = self.preconditioned(position, steps)
        trajectory = self.infections.trajectory(position.infections, preconditioned, signals)
        weighed = [signal.weigh(reporting, x) for (signal, reporting), x in zip(signals, trajectory.means, strict=True)]
        (main, reporting), outlier = signals[0], weighed[0].outlier
        draw = {
            "r": effective(log_r.reproduction_number(trajectory.level, preconditioned.centre), trajectory.share),
            "trend": trajectory.trend[-1] + self.log_r.centre[-1] - self.log_r.centre[-2],
            "recent": trajectory.last.recent,
            "step": steps,
            "expected": trajectory.events[0],
            "outlier": outlier,
            "discarded": outlier * (1 - trajectory.outlier_infects),
            **self.log_r.scales(position.log_r, reporting.learned["noise"] / main.usual_noise),
            **self.infections.learned(position.infections),
        }
        for number, ((signal, other), means) in enumerate(zip(signals, trajectory.means, strict=True)):
            parts = {"mean": means, "weekday": other.weekday[-1], "noises": other.noises, **other.learned}
            parts["log_likelihood"] = weighed[number].log_likelihood
            if signal.factors is not None and other.coefficients is not None:
                kinds = zip(KINDS, jnp.split(other.coefficients, signal.factors.sizes[:1]), strict=True)
                parts |= {name: x for name, x in kinds if len(x)}
            draw |= {part_name(number, name): part for name, part in parts.items()}
        if len(main.delay) > 1:
            draw["infections"] = trajectory.infections
        if main.completeness is not None:
            draw |= {"rate": trajectory.events[0] * reporting.factor, "unreported": position.signals[0].unreported}
        if trajectory.share is not None:
            draw |= {
                "susceptible": trajectory.last.susceptible,
                "last_fall": trajectory.last.share / trajectory.share[-1],
            }
        moments = Moments(position.log_r, *_moments(trajectory, draw["outside"], [x for _, x in signals], weighed))
        if self.terms is None or position.terms is None:
            return draw, moments
        learned = {"terms": self.terms.normals(position.terms)} if len(position.terms) else {}
        return draw | learned, moments._replace(terms=preconditioned.centre - self.log_r.centre)

    def approximated(self, moments: Moments) -> "Posterior":
        """With approximations from what was seen."""
        trajectory, reports, period = moments.trajectory, moments.reports, self.signals[0].delay.shape[1]
        outside = library_of(trajectory.level).exp(trajectory.log_outside)
        worth = self.infections.renewal.worth(trajectory, period)
        approximation_of = partial(SignalModel.approximation_of, log_infections=trajectory.log_infections)
        approximated = self._replace(
            infections=self.infections.approximated(trajectory, self.signals[0], reports[0].mean),
            signals=tuple(
                signal._replace(approximation=for_members(approximation_of, number > 0, signal, report))
                for number, (signal, report) in enumerate(zip(self.signals, reports, strict=True))
            ),
            approximation=Path(trajectory.level, trajectory.log_stock, outside, worth, moments.terms),
        )
        return approximated._replace(whitening=approximated._whitened(moments))

    def _whitened(self, moments: Moments) -> Whitening | None:
        """From the coefficients' precision under the approximation, less whatever a change of R could stand in for."""
        if self.whitening is None:
            return None
        pairs = zip(self.signals, moments.reports, strict=True)
        parts = [for_members(SignalModel.information, k > 0, *x) for k, x in enumerate(pairs) if x[0].coefficients]
        root, precision, pulls = side_by_side(parts)
        timesteps = self._linear_at(moments, step=0)
        timesteps = Linear(*(x[..., None] for x in timesteps._replace(drift=0 * timesteps.drift)))
        conditional, _ = plain_filter(timesteps._replace(pull=(self.infections.approximation.gain * pulls).T))
        precision -= (conditional.offset / conditional.variance).T @ conditional.offset
        means = [x.coefficients.ravel() for x in moments.reports if x.coefficients is not None]
        mean, covariance = library_of(precision).concatenate(means), covariance_of(root, precision)
        return Whitening.of(mean, covariance, self._shapes, len(self.whitening.mean))

    def root_for_terms(self, moments: Moments, shifts: np.ndarray) -> np.ndarray:
        """`TermSum.root`, where each normal variable ``shifts`` log R so, and the walk takes up what it can."""
        size, timesteps = len(shifts), Linear(*(x[..., None] for x in self._linear_at(moments, step=0)))
        pairs = np.c_[0 * timesteps.weight, (shifts[:, None] + shifts).reshape(size**2, shifts.shape[1]).T]
        seen = timesteps.reach * pairs
        _, evidence = plain_filter(timesteps._replace(pull=-timesteps.weight * seen, drift=timesteps.feedback * pairs))
        squares = ((timesteps.weight * seen**2).sum(0) - 2 * (evidence - evidence[0]))[1:].reshape(size, size)
        precision = (squares - (squares.diagonal() + squares.diagonal()[:, None]) / 4) / 2
        sizes, directions = np.linalg.eigh(precision)
        return np.asarray(directions / np.sqrt(1 + TERMS_TRUSTED * sizes.clip(0)) @ directions.T)

    def refitted(self, moments: Moments, weight: Rows | float) -> "Posterior":
        """With its approximations moved that share of the way to new ones, and the odds of a step under those."""
        moved = jax.tree.map(
            lambda old, new: old if new is old else old + weight * (new - old), self, self.approximated(moments)
        )
        return moved._replace(log_odds=moved.step_odds(moments))

    def readings(self, moments: Moments) -> list[tuple[Rows, Rows]]:
        """Each signal's precision and residual, at the noise that was seen."""
        return [
            (x.precision(y.noise), x.approximation.residual) for x, y in zip(self.signals, moments.reports, strict=True)
        ]

    def _linear_at(self, moments: Moments, step: float) -> Linear:
        """At the scales that were seen, with a step on every date or on none."""
        library = library_of(moments.trajectory.level)
        noisiness = library.median(moments.reports[0].noise[-15:]) / self.signals[0].usual_noise
        walk = self.log_r.walk(moments.log_r, library.full(len(moments.trajectory.level), step), noisiness)
        return self.linear(walk, self.approximation.level, self.infections.approximation, self.readings(moments))

    def step_odds(self, moments: Moments) -> Any:
        """The log odds of a step on each date, under the approximation."""
        if not self.reach:
            return self.log_r.log_odds
        off, on = self._linear_at(moments, step=0), self._linear_at(moments, step=1)
        return self.log_r.log_odds + log_bayes_factors(off, on, self.reach)


def pooled_readings(readings: Sequence[tuple[Rows, Rows]]) -> tuple[Any, Any]:
    """The sum of all signals' precisions, and that of their precisions times their residuals."""
    main = readings[0][0]
    return sum(summed(x, main) for x, _ in readings), sum(summed(x * residual, main) for x, residual in readings)


def by_signal(draws: Mapping[str, Any], numbers: Sequence[Any]) -> dict[str, Any]:
    """From `Posterior.describe`'s arrays without lanes, with each group's parts under the numbers of its signals."""
    found: dict[str, Any] = {}
    for name, values in draws.items():
        group, _, part = name.partition(" ")
        members = map(int, numbers[int(group) - 1]) if part else ()
        found |= {part_name(x, part): values[..., k] for k, x in enumerate(members)} if part else {name: values}
    return found


def part_name(signal: int, name: str) -> str:
    """What a draw calls this part of the signal of this number."""
    return f"{signal} {name}" if signal else name


def _moments(
    trajectory: renewal.Trajectory, outside: Rows, reportings: list[signals.Reporting], weighed: list[Weighed]
) -> tuple[Any, Any]:
    def log(values: Rows) -> Array:
        return jnp.log(values + signals.SMALLEST_MEAN)

    share, outlier = reportings[0].share, weighed[0].outlier
    log_stock = jnp.log(trajectory.stock + BACKGROUND)
    infects = share * ((1 - outlier) * trajectory.infects + outlier * trajectory.outlier_infects)
    reports = (
        signals.ReportMoments(
            log(events), mean, log(mean), log(mean) ** 2, y.trust, x.noise, x.log_share, x.coordinates, x.coefficients
        )
        for events, mean, y, x in zip(trajectory.events, trajectory.means, weighed, reportings, strict=True)
    )
    return renewal.InfectionMoments(
        trajectory.level, log_stock, log(trajectory.infections), infects, outlier, log(outside)
    ), tuple(reports)

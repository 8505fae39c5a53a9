"""Infections as a branching process, for one daily count without a delay: the cases reported are those that infect."""

from typing import NamedTuple

import numpy as np
from jax import Array

from rtjax.models.calibrated.infections import branching_adjoint, renewal
from rtjax.models.calibrated.infections.branching_day import Day, ordinary_infects, outlier_infects, run
from rtjax.models.calibrated.infections.renewal import (
    Guess,
    InfectionMoments,
    Preconditioned,
    Renewal,
    Response,
    Signals,
    Trajectory,
)
from rtjax.models.calibrated.infections.step import BACKGROUND, Epidemic
from rtjax.models.calibrated.priors import Prior, values_of
from rtjax.models.calibrated.signals.count import Count, dispersions
from rtjax.models.calibrated.signals.signal import Reporting, SignalModel
from rtjax.numerics.arrays import Rows, library_of
from rtjax.numerics.constants import WEEK
from rtjax.numerics.filters import running_mean, running_median
from rtjax.numerics.hints import computed_once
from rtjax.numerics.sums import repeat

CLUSTERING = Prior(0.8, 1.0, is_share=True)  # the share of the noise that is real, and goes on to infect
CLUSTER = Prior(0.1, 3.0)  # the real part of an outlier, over the usual cases: near 0 for a backlog
FOLLOWED_SHIFT = 2.5  # of that, in prior sds, for a peak that others plainly follow
MOST_OUTSIDE = 0.3  # cases a day from outside; more could stand in for a steady epidemic, and hide its R
OUTSIDE = Prior(BACKGROUND / MOST_OUTSIDE, 1.5, is_share=True)  # of that
PRIORS = {"earlier_level": renewal.EARLIER_LEVEL, "outside": OUTSIDE, "clustering": CLUSTERING}

LEAST_GROWTH = 0.05  # of the load through one report, as the preconditioner takes it
MANY_CASES = 4.0  # a day, from which a median of R's daily values begins to serve as a first guess


class Corrections(NamedTuple):
    """In the approximation, how each time step's report corrects the infections."""

    before: Response  # had it changed nothing
    weight: Rows  # the share of the load that its days make up
    mean: Rows
    surprise: Rows  # its value over that mean, less 1
    outlier: Rows  # the chance that it is one

    def response(self, infects: Rows, shift: Rows | float = 0.0) -> Response:
        """If this share of the surprise infects, and the surprise is larger by the ``shift``.

        The more infects, the more the load follows the report, and the less it follows R and the earlier load. After
        a large cluster, it hardly remembers either.
        """
        library, before, passed_on = library_of(infects), self.before, computed_once(self.weight * infects)
        growth = computed_once(library.maximum(1 + passed_on * (self.surprise + shift), LEAST_GROWTH))
        feedback, memory = ((x - before.gain * passed_on) / growth for x in (before.feedback, before.memory))
        drift = before.drift + library.log(growth)
        return computed_once(before._replace(feedback=feedback, memory=memory, drift=drift))


def _share_known(signal: SignalModel, reporting: Reporting) -> Rows:
    """Of each count. Only that part of a report can correct the infections."""
    assert isinstance(signal.law, Count)
    return reporting.share if signal.law.possible is None else reporting.share * (1 - signal.law.possible[0])


class Branching(NamedTuple):
    """An `Infections`, whose methods say what these do."""

    renewal: Renewal
    followed: Rows  # 1 on the reports that are peaks which others follow
    approximation: Response
    corrections: Corrections

    @property
    def shows_steps(self) -> bool:
        return True

    def guess(self, daily: np.ndarray, period: int) -> Guess:
        modelled, (cases, load) = self.renewal.modelled > 0, self.renewal.cases_and_load(daily, period)
        week_cases, week_load = (running_mean(x * modelled, WEEK) + 2 / WEEK for x in (cases, load))
        sharp = running_median(np.log((cases + 0.5) / (load + 0.5)), WEEK, "reflect")  # keeps a step
        many = 1 - MANY_CASES / (week_cases + MANY_CASES)
        log_r = many**2 * sharp + (1 - many**2) * np.log(week_cases / week_load)
        expected = np.where(modelled, np.exp(log_r) * load, cases) + BACKGROUND
        return Guess(log_r, load, np.r_[daily[: -len(cases)], expected])

    def typical(self) -> tuple[Rows, ...]:
        return np.zeros(len(PRIORS)), np.zeros(len(self.followed))

    def learned(self, normals: tuple[Rows, ...]) -> dict[str, Rows]:
        values = values_of(PRIORS, normals[0])
        return computed_once(values | {"outside": MOST_OUTSIDE * values["outside"]})

    def _cluster(self, normals: tuple[Rows, ...]) -> Rows:
        return computed_once(CLUSTER.value(normals[1] + FOLLOWED_SHIFT * self.followed))

    def approximated(self, moments: InfectionMoments, main: SignalModel, means: Rows) -> "Branching":
        transmitted, renewed, local = self.renewal.response(moments, 1)
        feedback, nothing = transmitted * renewed * local, 0 * local
        before = Response(transmitted, 1 + nothing, feedback, 1 - renewed + feedback, nothing)
        weight, surprise = (
            local * (1 - (1 - renewed) ** main.timesteps_covered),
            main.law.values / (means + BACKGROUND) - 1,
        )
        corrections = Corrections(before, weight, means, surprise, moments.outlier)
        typical = corrections.response(moments.infects)
        # The approximation's own path holds that drift already.
        corrections = corrections._replace(before=before._replace(drift=-typical.drift))
        return self._replace(approximation=typical._replace(drift=nothing), corrections=corrections)

    def response(self, normals: tuple[Rows, ...], signals: Signals) -> Response:
        typical, ((signal, reporting),) = self.corrections, signals
        clustering = repeat(self.learned(normals)["clustering"], len(self.followed))
        dispersion, clump = dispersions(reporting.noise)[0], repeat(reporting.learned["clump"], len(self.followed))
        infects = (1 - typical.outlier) * ordinary_infects(typical.mean, dispersion, clump, clustering)
        infects += typical.outlier * outlier_infects(signal.law.values, typical.mean, self._cluster(normals))
        return typical.response(
            infects * _share_known(signal, reporting), reporting.residual - signal.approximation.residual
        )

    def _inputs(
        self, normals: tuple[Rows, ...], log_r: Preconditioned, signals: Signals
    ) -> tuple[Day, Epidemic, tuple[Rows, ...]]:
        data, learned, ((signal, reporting),) = self.renewal, self.learned(normals), signals
        assert isinstance(signal.law, Count)
        days, given = len(data.era), data.given(learned["earlier_level"])
        inputs = Day(
            log_r=log_r,
            era=data.era,
            imported_load=data.imported_load,
            unmarked=data.unmarked(learned["outside"]),
            modelled=data.modelled,
            given=given[-days:],
            factor=reporting.factor * reporting.share,
            continues=signal.continues,
            days_covered=signal.timesteps_covered,
            report=signal.law.mixture(reporting.noise, reporting.learned),
            clustering=repeat(learned["clustering"], days),
            cluster=self._cluster(normals),
            share=_share_known(signal, reporting),
        )
        return inputs, data.epidemic(given[:-days]), data.intervals

    def trajectory(self, normals: tuple[Rows, ...], log_r: Preconditioned, signals: Signals) -> Trajectory:
        days, first, intervals = self._inputs(normals, log_r, signals)
        (change, level, trend, load, expected, mean, *_, share), last = run(days, first, intervals)
        return Trajectory(change, level, trend, load, expected, (expected,), (mean,), *days.infects(mean), share, last)

    def log_density(self, normals: tuple[Rows, ...], log_r: Preconditioned, signals: Signals) -> Array:
        if self.renewal.susceptible is not None:
            return renewal.plain_log_density(self.trajectory(normals, log_r, signals), log_r, signals)
        return branching_adjoint.log_density(*self._inputs(normals, log_r, signals))

"""Infections as a branching process, for one daily count without a delay: the cases reported are those that infect."""

from typing import NamedTuple

import numpy as np
from jax import Array

from rtjax.models.calibrated.infections import branching_adjoint, renewal
from rtjax.models.calibrated.infections.branching_day import Day, ordinary_infects, outlier_infects, run
from rtjax.models.calibrated.infections.renewal import Course, Guided, Renewal, Response, Seen, Signals
from rtjax.models.calibrated.priors import Prior, values_of
from rtjax.models.calibrated.signals.count import Count, sizes
from rtjax.models.calibrated.signals.signal import Signal
from rtjax.numerics.arrays import Rows
from rtjax.numerics.compilation import computed_once
from rtjax.numerics.sums import repeat

CLUSTERING = Prior(0.8, 1.0, is_share=True)  # the share of the noise that is real, and goes on to infect
REAL_SHARE = Prior(0.05, 3.0, is_share=True)  # of an outlier: near 0 for a backlog, and near 1 for a cluster
FOLLOWED_SHIFT = 2.5  # of that share, in prior sds, for a peak that others plainly follow


class Branching(NamedTuple):
    """An `Infections`, whose methods say what these do."""

    renewal: Renewal
    followed: Rows  # 1 on the reports that are peaks which others follow
    sketch: Response
    infects: Rows  # in the sketch, the share of an ordinary report's surprise that does
    leverage: Rows  # and how far the load moves with that

    def typical(self) -> tuple[Rows, ...]:
        return np.zeros(2), np.zeros(len(self.followed))

    def learned(self, normals: tuple[Rows, ...]) -> dict[str, Rows]:
        return computed_once(values_of({"earlier_level": renewal.EARLIER_LEVEL, "clustering": CLUSTERING}, normals[0]))

    def sketched(self, seen: Seen, main: Signal) -> "Branching":
        transmitted, renewed, local = self.renewal.response(seen, 1)
        corrected = local * (1 - (1 - renewed) ** main.rows_covered)  # the share of the load that a report makes up
        passed_on = (1 - seen.outlier) * seen.infects + seen.outlier_infects
        feedback = transmitted * (renewed * local - corrected * passed_on)
        sketch = Response(transmitted, 1 + 0 * local, feedback, 1 - renewed + feedback, 0 * local)
        return self._replace(sketch=sketch, infects=seen.infects, leverage=corrected * (1 - seen.outlier))

    def response(self, normals: tuple[Rows, ...], signals: Signals) -> Response:
        """The more of a surprise infects, the more the load follows the reports, and the less it follows R."""
        sketch, ((signal, reporting),) = self.sketch, signals
        clustering = repeat(self.learned(normals)["clustering"], len(self.followed))
        infects = ordinary_infects(signal.sketch.mean, sizes(reporting.noise)[0], clustering)
        infects = computed_once(infects * reporting.share)
        lost = sketch.gain * self.leverage * (infects - self.infects)
        drift = self.leverage * (infects * reporting.residual - self.infects * signal.sketch.residual)
        return sketch._replace(feedback=sketch.feedback - lost, memory=sketch.memory - lost, drift=drift)

    def _inputs(self, normals: tuple[Rows, ...], log_r: Guided, signals: Signals) -> tuple[Day, Rows, tuple[Rows, ...]]:
        data, learned, ((signal, reporting),) = self.renewal, self.learned(normals), signals
        assert isinstance(signal.law, Count)
        days, given = len(data.era), data.given(learned["earlier_level"])
        inputs = Day(
            log_r=log_r,
            era=data.era,
            imported_load=data.imported_load,
            unmarked=data.unmarked,
            modelled=data.modelled,
            given=given[-days:],
            factor=reporting.factor * reporting.share,
            continues=signal.continues,
            days_covered=signal.rows_covered,
            report=signal.law.mixture(reporting.noise, reporting.learned),
            clustering=repeat(learned["clustering"], days),
            real_share=REAL_SHARE.value(normals[1] + FOLLOWED_SHIFT * self.followed),
            share=reporting.share,
        )
        return inputs, given[:-days], data.intervals

    def course(self, normals: tuple[Rows, ...], log_r: Guided, signals: Signals) -> Course:
        days, earlier, intervals = self._inputs(normals, log_r, signals)
        (change, level, trend, load, expected, mean, _), recent = run(days, earlier, intervals)
        infects = ordinary_infects(mean, days.report.size, days.clustering), outlier_infects(mean, days.real_share)
        return Course(change, level, trend, load, expected, (expected,), (mean,), recent, *infects)

    def log_density(self, normals: tuple[Rows, ...], log_r: Guided, signals: Signals) -> Array:
        return branching_adjoint.log_density(*self._inputs(normals, log_r, signals))

"""The reporting hazard: the rate at which the cases still waiting are reported. docs/delays.md defines it.

Its logarithm is a sum of effects. A slow day delays cases and loses none, so catching up needs no rule.
"""

from typing import NamedTuple

import numpy as np

from rtjax.data.preparing.completeness.triangle import REPORTS_USED, Calendar

DELAY_KNOTS = np.array([0, 1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 22, 30, 40, 56, 80, 120, 180, 270, 400])
WEEKDAY_BANDS = (1, 2, 3, 7)  # the delays at which the weekday's effect may change
SHORT_DELAYS = 21  # time steps; longer ones are taken several time steps at a time
TIME_KNOTS = np.r_[0:14, 14:28:2, 28 : REPORTS_USED + 1 : 7]  # ages, for the effects that drift
EARLY = 14  # time steps of delay, over which the effect on short delays fades
# A steady slowing by the day of the report could pass for one by delay, and would leave cases waiting for ever.
SPELL_KEPT = 0.85  # from one time step to the next
GAUSSIAN = 1e3  # as degrees of freedom
USUAL_HAZARD, HAZARD_SD = 0.25, 1.0  # a time step, at the middling delays; and the sd of its logarithm


class EffectPrior(NamedTuple):
    """The prior of one effect's contrasts, which are Student's t. Their scale is learned, starting from this one."""

    scale: float
    slower: float  # the degrees of freedom of a contrast that slows the reports
    faster: float  # and of one that speeds them up
    young: float = 0.0  # what the scale gains, in quadrature, for each unit of a triangle's youth


EFFECTS = {
    "usual": EffectPrior(HAZARD_SD, GAUSSIAN, GAUSSIAN),
    "delay": EffectPrior(0.7, 4, 4),  # from one knot to the next, over the root of the log of their ratio
    "weekday": EffectPrior(0.3, 4, 4),
    "weekday by delay": EffectPrior(0.15, 4, 4),
    "day": EffectPrior(0.12, 1, 5),  # of each report by itself; far more are slow than fast
    "holiday": EffectPrior(1.0, 4, 4),
    # The rest drift, by so much a time step.
    "spell": EffectPrior(0.05, 1, 10),  # by the day of the report, and fades
    "lasting": EffectPrior(0.003, 10, 1, young=0.14),  # the same, and stays: an outbreak becomes known
    "date": EffectPrior(0.008, 1, 1, young=0.06),  # by the date of the event
    "early": EffectPrior(0.03, 2, 2, young=0.06),  # the same, for the short delays alone
}


class Terms(NamedTuple):
    """A sparse matrix from the parameters to the log hazard of each span of delays."""

    columns: np.ndarray  # (term, span)
    weights: np.ndarray

    def log_hazard(self, parameters: np.ndarray) -> np.ndarray:
        """By span, after any leading axes of the ``parameters``."""
        return np.asarray((parameters[..., self.columns] * self.weights).sum(-2))


def _between(knots: np.ndarray, places: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The two knots around each place, each with its weight."""
    position = np.interp(places, knots, np.arange(len(knots)))
    lower = position.astype(int)
    return [(lower, 1 - (position - lower)), (np.minimum(lower + 1, len(knots) - 1), position - lower)]


class Hazard:
    """Which parameters there are on one calendar, and their prior. ``holidays`` holds the ages of those reports."""

    def __init__(self, calendar: Calendar, holidays: np.ndarray) -> None:
        self.calendar, self.holidays = calendar, holidays
        self.reports = min(calendar.ages, REPORTS_USED)
        self.delay_knots = DELAY_KNOTS[: np.searchsorted(DELAY_KNOTS, calendar.delays - 1) + 1]
        self.time_knots = TIME_KNOTS[: np.searchsorted(TIME_KNOTS, self.reports) + 1]
        weekdays = 7 * (calendar.period == 1)
        log_gaps = np.diff(np.log(self.delay_knots + 1 / 2))
        contrasts = {
            "delay": np.diff(np.eye(len(self.delay_knots)), axis=0) / np.sqrt(log_gaps)[:, None],
            "weekday": np.eye(weekdays) + 1,  # which keeps their mean near 0
            "weekday by delay": np.eye(weekdays * (len(WEEKDAY_BANDS) + 1)),
            "day": np.eye(self.reports),
            "holiday": np.eye(1),
            "spell": _walk(self.time_knots, SPELL_KEPT),
            "lasting": _walk(self.time_knots, 1),
            "date": _walk(self.time_knots, 1),
            "early": _walk(self.time_knots, 1),
        }
        ends = np.cumsum([x.shape[1] for x in contrasts.values()])
        self.size = int(ends[-1])
        self.first = {name: end - x.shape[1] for (name, x), end in zip(contrasts.items(), ends, strict=True)}
        placed = {
            name: np.pad(x, [(0, 0), (self.first[name], self.size - end)])
            for (name, x), end in zip(contrasts.items(), ends, strict=True)
        }
        middling = (np.arange(self.size) < min(len(self.delay_knots), SHORT_DELAYS // 2)) * 1.0
        placed["usual"] = middling[None] / middling.sum()
        self.contrasts = np.concatenate([placed[name] for name in EFFECTS])
        self.effect_of = np.repeat(np.arange(len(EFFECTS)), [len(placed[name]) for name in EFFECTS])
        self.usual = np.log(USUAL_HAZARD) * (np.arange(self.size) < len(self.delay_knots))

    def span_ends(self) -> np.ndarray:
        """(age, delay): where a span ends. The hazard is taken as constant within one."""
        report_ages, delays = self.calendar.report_ages(), np.arange(self.calendar.delays)
        stride = np.where(delays < SHORT_DELAYS, 1, np.where(delays < 3 * SHORT_DELAYS, 7, 28))
        recent = (report_ages <= self.reports) & (report_ages >= -7)
        return np.where(recent, report_ages % stride == 0, np.isin(delays, self.delay_knots)) | (delays == delays[-1])

    def terms(self, age: np.ndarray, last_delay: np.ndarray, length: np.ndarray, typical: bool = False) -> Terms:
        """For spans of so many delays. A ``typical`` report has no effects of its own day."""
        delay = last_delay - (length - 1) / 2
        report_age, is_single = age - last_delay, (length == 1) * 1.0
        is_recent = (report_age >= 0) & (report_age < self.reports)
        unfaded = SPELL_KEPT ** np.maximum(delay - age, 0)
        parts = {
            "delay": _between(self.delay_knots, delay),
            "day": [(np.clip(report_age, 0, self.reports - 1), is_single * is_recent * (not typical))],
            "holiday": [(0 * age, is_single * np.isin(report_age, self.holidays) * (not typical))],
            "spell": [(knot, x * unfaded) for knot, x in _between(self.time_knots, age - delay)],
            "lasting": _between(self.time_knots, age - delay),
            "early": [(knot, x * np.exp(-delay / EARLY)) for knot, x in _between(self.time_knots, age)],
            "date": _between(self.time_knots, age),
        }
        if self.calendar.period == 1:
            parts["weekday"] = [(report_age % 7, is_single)]
            parts["weekday by delay"] = [(report_age % 7 + 7 * np.digitize(last_delay, WEEKDAY_BANDS), is_single)]
        found = [(self.first[name] + column, weight) for name, pairs in parts.items() for column, weight in pairs]
        return Terms(*map(np.array, zip(*found, strict=True)))


def _walk(knots: np.ndarray, kept: float) -> np.ndarray:
    """The contrasts of a random walk that starts from 0 at the oldest knot, and keeps this share a time step."""
    gaps = np.diff(knots, append=knots[-1] + 1)
    changes = np.eye(len(knots)) - np.eye(len(knots), k=1) * kept ** gaps[:, None]
    variances = np.cumsum(kept ** (2 * np.arange(gaps.max())))[gaps - 1]
    return np.asarray(changes / np.sqrt(variances)[:, None])

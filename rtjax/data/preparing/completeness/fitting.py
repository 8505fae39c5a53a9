"""The posterior of the hazard, as the Gaussian at its mode.

It is given each date's count so far, which is left to the renewal model. That likelihood is one binomial term for each
report on a date: its new cases against those that came before.
"""

from typing import NamedTuple

import numpy as np

from rtjax.data.preparing.completeness.curve import DATES_TIED, Curve
from rtjax.data.preparing.completeness.hazard import EFFECTS, Hazard
from rtjax.data.preparing.completeness.intervals import Intervals
from rtjax.data.preparing.completeness.share import NOTHING_YET, still_to_come
from rtjax.data.preparing.completeness.triangle import Triangle

# A slow spell and a falling epidemic are two modes. The first iterations hold the epidemic stiff and leave these
# effects looser, so that the reports are blamed wherever older dates bear that out.
FIRST_ITERATIONS, FIRST_LOOSER = 8, {"spell": 8.0, "day": 3.0}
MOST_ITERATIONS, REGIONAL_ITERATIONS = 80, 3  # a region starts from the shared mode
LONGEST_MOVE = 1.0  # of a parameter in one iteration
STRIDE_GROWTH = 1.2  # of the share of each move that is made, while the moves keep their direction
LAST_MOVE = 0.05  # of all parameters together, in posterior sds
PRIOR_WEIGHT = 20.0  # of the usual scales and noise, in contrasts or reports
OWN_SHARE = 1 / 3  # of the usual scales, by which a region departs from all regions together
WILDEST = 4.0  # sds; a report further out counts as this far when the noise is learned


class ReportNoise(NamedTuple):
    """Of a report's new cases. Where the binomial has a variance v, they have ``lump`` v + (``scatter`` v)²."""

    lump: float = 1.0  # how many cases come together
    scatter: float = 0.15
    weight: float = PRIOR_WEIGHT  # in reports, where it is the usual one

    def damping(self, variance: np.ndarray) -> np.ndarray:
        """What each report is worth, against a binomial one."""
        return 1 / (self.lump + variance * self.scatter**2)

    def relearned(self, squares: np.ndarray, variance: np.ndarray, usual: "ReportNoise") -> "ReportNoise":
        """From the squared residuals. Each of the two terms answers for its share of each."""
        damping = self.damping(variance)
        ratios = np.minimum(squares * damping, WILDEST**2 * variance + self.lump) / np.maximum(variance, 1e-9)
        weights = np.minimum(variance, 1)  # a report with next to nothing due says little
        lump, square = (
            (now * share @ ratios + usual.weight * prior) / (share.sum() + usual.weight)
            for now, prior, share in (
                (self.lump, usual.lump, weights * self.lump * damping),
                (self.scatter**2, usual.scatter**2, weights * (1 - self.lump * damping)),
            )
        )
        return ReportNoise(max(float(lump), 1), float(np.sqrt(square)), usual.weight)


# By period. A week's late cases may be those of a few hospitals, each all or none, and its few reports soon tell.
USUAL_NOISE = {1: ReportNoise(), 7: ReportNoise(scatter=0.6, weight=1.5)}


class Fitted(NamedTuple):
    """The Gaussian of the hazard's parameters, and what was learned with it."""

    mean: np.ndarray
    covariance: np.ndarray
    noise: ReportNoise
    is_found: bool  # whether the search for the mode came to rest


class _Prior:
    """Each contrast is Student's t, taken as a Gaussian that is reweighted. Each effect's scale is learned."""

    def __init__(self, hazard: Hazard, share: float, youth: float) -> None:
        self.hazard = hazard
        usual, slower, faster, young = np.transpose(list(EFFECTS.values()))
        self.usual = share * np.hypot(usual, young * youth)
        self.freedoms = slower[hazard.effect_of], faster[hazard.effect_of]
        self.scales, self.firmness = self.usual, np.ones(len(hazard.effect_of))

    def precision(self, looser: dict[str, float]) -> np.ndarray:
        scales = self.scales * [looser.get(name, 1) for name in EFFECTS]
        contrasts = self.hazard.contrasts
        return np.asarray(contrasts.T * (self.firmness / scales[self.hazard.effect_of] ** 2) @ contrasts)

    def relearn(self, departure: np.ndarray, covariance: np.ndarray) -> float:
        """By MacKay's update. Returns how many parameters the reports have determined."""
        contrasts, effect_of = self.hazard.contrasts, self.hazard.effect_of
        squares, uncertainties = (contrasts @ departure) ** 2, np.vecdot(contrasts @ covariance, contrasts)
        variances, freedom = self.scales[effect_of] ** 2, np.where(contrasts @ departure < 0, *self.freedoms)
        determined = np.maximum(1 - uncertainties * self.firmness / variances, 0)
        self.firmness = (freedom + 1) / (freedom + (squares + uncertainties) / variances)
        seen, weight = (np.bincount(effect_of, x, len(EFFECTS)) for x in (self.firmness * squares, determined))
        self.scales = np.sqrt((seen + PRIOR_WEIGHT * self.usual**2) / (weight + PRIOR_WEIGHT))
        return float(determined.sum())


class _Search:
    """Gauss-Newton steps toward one triangle's mode, from the ``centre`` of its prior."""

    def __init__(self, intervals: Intervals, triangle: Triangle, centre: np.ndarray, noise: ReportNoise, share: float):
        before, rises = intervals.before(triangle), intervals.totals(triangle.rises)
        self.intervals, self.used = intervals, intervals.is_evidence & (before + rises > 0)
        self.cases, self.totals = rises[self.used], (before + rises)[self.used]
        self.tied = intervals.last[:DATES_TIED]
        so_far = (before + intervals.is_seen * rises)[self.tied]
        calendar = intervals.hazard.calendar
        is_whole = intervals.is_later[self.tied] & (intervals.age[self.tied] <= calendar.oldest_report)
        self.curve = Curve(so_far, is_whole, calendar.period)
        self.prior = _Prior(intervals.hazard, share, triangle.youth(calendar.period))
        self.usual_noise = self.noise = noise
        self.centre = self.parameters = centre
        self.stride, self.last_move = 1.0, 0 * centre

    def _curve_pull(self, log_odds: np.ndarray, slopes: np.ndarray, is_stiff: bool) -> tuple[np.ndarray, np.ndarray]:
        log_shares = -np.logaddexp(log_odds[self.tied], 0) * ~self.intervals.is_seen[self.tied]
        gradient, curvature = self.curve.refit(log_shares, is_stiff)
        slopes = np.expm1(log_shares)[:, None] * slopes[self.tied]
        return gradient @ slopes, slopes.T @ curvature @ slopes

    def step(self, is_first: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Returns the precision of the prior, and what the reports add to it."""
        log_odds, slopes = self.intervals.log_odds(self.parameters), self.intervals.slopes(self.parameters)
        chance = still_to_come(np.clip(log_odds[self.used], -NOTHING_YET, NOTHING_YET))
        residuals, variance = self.cases - self.totals * chance, self.totals * chance * (1 - chance)
        damping, used = self.noise.damping(variance), slopes[self.used]
        # Far from the mode, the curvature at the count itself keeps a step from overshooting.
        weighted = used * np.sqrt(damping * np.maximum(variance, np.abs(residuals) / 2), dtype=used.dtype)[:, None]
        prior, information = self.prior.precision(FIRST_LOOSER if is_first else {}), weighted.T @ weighted
        pull, curvature = self._curve_pull(log_odds, slopes, is_first)
        covariance = np.linalg.inv(prior + information + curvature)
        move = covariance @ (
            (damping * residuals).astype(used.dtype) @ used + pull - prior @ (self.parameters - self.centre)
        )
        # The heavy tails can make the search swing between two points. It then closes in on the mode between them.
        swings = move @ (prior + information) @ self.last_move < 0
        self.stride = self.stride / 2 if swings else min(STRIDE_GROWTH * self.stride, 1)
        self.last_move = move * (not is_first)  # the first iterations seek another mode
        self.parameters = self.parameters + self.stride * move / max(np.abs(move).max() / LONGEST_MOVE, 1)
        if not is_first:
            determined = self.prior.relearn(self.parameters - self.centre, covariance)
            left = max(1 - determined / max(len(residuals), 1), 1 / 2)
            self.noise = self.noise.relearned(residuals**2 / left, variance, self.usual_noise)
        return prior, information


def fit(intervals: Intervals, triangle: Triangle) -> Fitted:
    """The curve helps to find the mode, but is left out of the uncertainty: the renewal model will add its own."""
    search = _Search(intervals, triangle, intervals.hazard.usual, USUAL_NOISE[intervals.hazard.calendar.period], 1)
    for _ in range(FIRST_ITERATIONS):
        search.step(is_first=True)
    for _ in range(MOST_ITERATIONS):
        before = search.parameters
        prior, information = search.step()
        move = search.parameters - before
        if (distance := np.sqrt(move @ (prior + information) @ move)) < LAST_MOVE:
            break
    return Fitted(search.parameters, np.linalg.inv(prior + information), search.noise, bool(distance < 1))


def fit_region(intervals: Intervals, triangle: Triangle, shared: Fitted) -> Fitted:
    """It is the departure from the ``shared`` hazard that has the prior."""
    search = _Search(intervals, triangle, shared.mean, shared.noise, OWN_SHARE)
    for _ in range(REGIONAL_ITERATIONS):
        prior, information = search.step()
    covariance = np.linalg.inv(prior + information)
    inherited = covariance @ prior
    covariance += inherited @ shared.covariance @ inherited.T
    return Fitted(search.parameters, covariance, search.noise, shared.is_found)

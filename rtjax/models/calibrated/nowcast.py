"""The count that each date will finally have, for each draw of the model."""

from collections.abc import Mapping

import numpy as np

from rtjax.models.calibrated.infections.step import MOST_INFECTIONS
from rtjax.models.calibrated.series import ReportedSeries
from rtjax.models.calibrated.signals.count import dispersions
from rtjax.numerics.constants import QUANTILES, WEEK

FEWEST_FOLLOWED = 20
WIDEST_NOWCAST = 8.0  # the upper bound of a week's total, over its lower bound plus a case a day
MOST_FALLS = 4  # times the corrections that a count is expected to lose


def final_counts(series: ReportedSeries, found: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """(chain, draw, date) over the window.

    A report's surprise is partly in its date's true count, and partly in the share that has come in.
    Only the first part carries over to the cases still to come.
    """
    assert series.completeness is not None
    timesteps = len(series.reported)
    completeness = series.completeness.of_last(timesteps)
    share, rate = completeness.share(found["unreported"].astype(float)), found["rate"][..., -timesteps:].astype(float)
    noise = found["noise"][..., None].astype(float)
    usual, rough = dispersions(np.hypot(noise, completeness.scatter))
    size = 1 / np.where(rng.random(rate.shape) < found["outlier"][..., -timesteps:], rough, usual)
    clump = found["clump"][..., None].astype(float)

    def in_clumps(mean: np.ndarray) -> np.ndarray:
        return rng.poisson(np.minimum(clump * rng.gamma(mean / clump), MOST_INFECTIONS))

    alone = series.in_window(series.timesteps_covered) == 1
    so_far = np.nan_to_num(series.reported)
    surprise = rng.gamma(size + alone * so_far / (1 + clump)) / (size + alone * rate * share / (1 + clump))
    real_share = noise**2 / (noise**2 + completeness.scatter**2)
    own = np.sqrt(real_share * (1 - real_share) / size) * rng.standard_normal(rate.shape)
    final = rate * surprise**real_share * np.exp(own)
    to_come = np.maximum(final - rate * surprise * share, MOST_FALLS * so_far * np.expm1(-completeness.falls))
    counts = so_far + np.sign(to_come) * in_clumps(np.abs(to_come))

    # A date without a usable report gets the model's own prediction, but at least what it has.
    unreported = ~series.known & (np.isnan(series.reported) | series.flags["incomplete"])
    unreported &= series.in_window(np.ones(len(series.history), bool))
    predicted = np.maximum(in_clumps(final), so_far)
    return np.where(unreported, predicted, np.maximum(counts, np.minimum(so_far, 0))).astype(np.float32)


def unsupported(series: ReportedSeries, final: np.ndarray) -> str | None:
    """Why the data cannot support these (chain, draw, date) ``final`` counts, if so."""
    assert series.reporting is not None
    cure = "Do not rely on the last dates. Wait for more reports, or cut those dates off with --end."
    if (cases := series.reporting.followed_cases) < FEWEST_FOLLOWED and series.flags["incomplete"].any():
        return f"Only {cases:.0f} cases show the reporting delay, so the nowcast rests on the prior. {cure}"
    if not series.reporting.is_found:
        return f"The fit of the reporting delay did not converge. {cure}"
    lower, _, upper = np.quantile(final[..., -(WEEK // series.period) :].sum(-1), QUANTILES)
    if upper > WIDEST_NOWCAST * (lower + WEEK):
        return f"The reports leave the last week's total anywhere from {lower:,.0f} to {upper:,.0f}. {cure}"
    return None

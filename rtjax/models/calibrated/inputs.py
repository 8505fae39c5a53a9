"""What the density reads, and what the sampler moves. A day here is a step of the model."""

from typing import Any, NamedTuple

from rtjax.models.calibrated import priors, seasons
from rtjax.models.calibrated.priors import PRIORS
from rtjax.series.completeness.share import BANDS


class Partial(NamedTuple):
    """A `Completeness` by day."""

    remaining: Any
    doubt: Any
    scatter: Any


class Common(NamedTuple):
    log_r: Any  # by day, what the other regions say
    own_share: Any  # multiplies the steps and the spread of the rest of log R


class Reports(NamedTuple):
    """One region's data, or a batch of them. A report stands on the last day that it covers."""

    counts: Any
    days_covered: Any  # 0 on days without a report
    length: Any  # the days that each day's report covers; 1 where there is none
    continues: Any  # 1 on days whose report also covers the day before
    peak: Any  # `noise.poisson_peak` of the counts
    imported_load: Any  # the infectiousness of imported cases
    modelled: Any  # 0 on the leading days whose infections are given
    begun: Any  # 1 from the first day that has an R
    # The given infections, for (lag) days before the first day and then for each day:
    known: Any  # from earlier reports
    unknown: Any  # from before the file began, to be multiplied by ``earlier_level``
    weights: Any  # of the serial interval, the longest lag first
    jump_variance: Any  # 0 except on the days when log R may jump
    gradual_share: Any  # multiplies the variance of its other changes
    followed: Any  # 1 on the reports that are peaks which others follow
    largest_step: Any  # one value, as are the next two
    pace: Any  # multiplies the step, since weekly totals cannot show quick changes
    typical_count: Any
    contrasts: Any  # (season, 6, 7), of the weekday factors; each is of length 1 or 0
    partial: Any = None  # a `Partial`, if the last reports are still being filled in
    common: Any = None  # a `Common`, under --pool
    latent: Any = None  # a `latent.inputs.Latent`, if the infections are latent


class Position(NamedTuple):
    """What the sampler moves. Under the posterior, each entry is roughly standard normal."""

    scales: Any
    noise: Any  # one a season
    weekday: Any
    volatility: Any
    changes: Any  # of log R
    real_shares: Any  # of the reports, should they be outliers; None with latent infections
    unreported: Any = None  # how much of each band of delays is still to come


def sizes(reports: Reports) -> Position:
    days, is_latent = len(reports.counts), reports.latent is not None
    count, changes = seasons.count(days), len(reports.latent.centre) if is_latent else days
    return Position(
        scales=len(PRIORS) - 1,
        noise=count,
        weekday=seasons.CONTRASTS * count,
        volatility=priors.knots(changes),
        changes=changes,
        real_shares=None if is_latent else days,
        unreported=None if reports.partial is None else BANDS,
    )

"""Which of the ways to know the share reported so far applies to a run."""

from collections.abc import Sequence

import pandas as pd

from rtjax.data.preparing.completeness import learning, share
from rtjax.data.preparing.completeness.share import Delay
from rtjax.data.reading.counts import Counts
from rtjax.epidemiology.delays import delay_weights
from rtjax.errors import InputError
from rtjax.options.settings import Settings


def learns_delay(counts: Counts) -> bool:
    """That takes reports of at least two days."""
    return counts.adds_up and counts.revisions is not None and counts.revisions.changes["report_date"].nunique() > 1


def delays_of(
    counts: Counts, names: Sequence[str], dates: pd.DatetimeIndex, holidays: pd.DatetimeIndex, settings: Settings
) -> dict[str, Delay]:
    """By region, for the last of ``dates``. Empty if the counts are taken as complete."""
    stated = delay_weights(settings.report_delay_mean, settings.report_delay_sd)
    if not counts.adds_up and (stated is not None or settings.incomplete_days):
        raise InputError(
            f"A {counts.measure} does not grow as reports come in. Drop --report-delay-mean and --incomplete-days, "
            "and cut any doubtful dates off with --end."
        )
    if counts.revisions is not None and learns_delay(counts):
        if stated is not None or settings.incomplete_days:
            raise InputError(
                "The reporting delay is learned from the report dates of these data. Drop --report-delay-mean and "
                "--incomplete-days, or read the file with --report-date-column none or --as-of-column none."
            )
        withheld = None if counts.withheld is None else counts.table.index[counts.withheld.any(axis=1)]
        found = learning.learn(counts.revisions, counts.period, dates, names, holidays, withheld)
        return {name: found.get(name, Delay(share.of_incomplete_timesteps(0))) for name in names}
    if stated is not None:
        age = (counts.known_on or counts.last_day_of(counts.table.index[-1])) - counts.last_day_of(dates[-1])
        return dict.fromkeys(names, Delay(share.of_stated_delay(stated, counts.period, age.days)))
    if settings.incomplete_days:
        last_report = counts.table.last_valid_index()
        timesteps = int((dates > last_report - pd.Timedelta(days=settings.incomplete_days)).sum())
        return dict.fromkeys(names, Delay(share.of_incomplete_timesteps(timesteps)))
    return {}

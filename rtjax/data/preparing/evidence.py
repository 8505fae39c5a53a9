"""Where the counts say too little about R, or say it with a bias."""

import numpy as np

from rtjax.data.preparing.series import Series

NEARBY_DAYS = 7
FEWEST_INFECTIOUS = 5.0  # summed over the nearby reports
FEWEST_AMID_ZEROS = 15.0  # zeros only bound R from above, so the prior has more say
LEAST_HISTORY = 0.5  # of the serial interval
STEEP = 0.15  # change of the log count over one serial interval, at which a flat history is plainly wrong
UNFINISHED_SHARE, UNFINISHED_MARGIN = 0.6, 0.8  # of the count expected, and of the lowest such share before
UNFINISHED_STEPS = {1: 4, 7: 1}  # by period, the last time steps, which may all be unfinished
FEWEST_WEEKS_COMPARED, WEEKS_COMPARED, FEWEST_EXPECTED = 3, 6, 20


def nearby_infectiousness(by_timestep: np.ndarray, period: int) -> np.ndarray:
    """For each time step, the sum over those around it, which says how much the counts there can tell."""
    reach = NEARBY_DAYS // period
    return np.convolve(by_timestep, np.ones(2 * reach + 1))[reach:-reach]


def too_few_infectious(series: Series, scale: float) -> np.ndarray:
    """There, a flat prior outweighs the counts. That includes any day over a week from the nearest report."""
    nearby = nearby_infectiousness(series.infectiousness * series.known, series.period)
    has_cases = nearby_infectiousness(series.counts * series.known, series.period) > 0
    fewest = np.where(has_cases, FEWEST_INFECTIOUS, FEWEST_AMID_ZEROS)
    return (nearby < np.maximum(fewest, scale)) & (series.infectiousness > 0)


def biased_start(series: Series) -> np.ndarray:
    """The first days of a series that starts while rising or falling. Φ takes the unseen days to be like them."""
    cases, interval = series.history + series.imported, series.serial_interval
    block = max(min(NEARBY_DAYS // series.period, len(cases) // 2), 1)
    first, second = cases[:block].sum() + 1, cases[block : 2 * block].sum() + 1
    least_change = max(STEEP * block * series.period / interval.mean, 2 * np.sqrt(1 / first + 1 / second))
    is_steep = abs(np.log(second / first)) > least_change
    unseen = is_steep & (np.arange(len(cases)) < interval.timesteps_to(LEAST_HISTORY))
    # A series that opens with a day of no cases has nothing unseen.
    return series.in_window(unseen & (cases[0] > 0)) & (series.infectiousness > 0)


def last_shortfall(series: Series) -> float:
    """The cases by which the last report is lower than any other has been, for its weekday and the trend; else 0."""
    reported, week = series.reported, 7 // series.period
    counts = np.where(series.flags["batched"] | ~series.known | (reported < 0), np.nan, reported)
    counts = counts[: len(counts) - int(np.argmax(~np.isnan(counts[::-1])))]
    if len(counts) < (FEWEST_WEEKS_COMPARED + 2) * week:
        return 0.0
    # Each count against that of a week before, times the change of the week before it.
    weekly = np.convolve(np.nan_to_num(counts), np.ones(week), "valid") + 1
    expected = (counts[week:-week] + 1) * (weekly[week:] / weekly[:-week])[:-1]
    ratios = (counts[2 * week :] + 1) / expected
    earlier = ratios[: -UNFINISHED_STEPS[series.period]][-WEEKS_COMPARED * week :]
    if np.isnan(earlier).mean() > 0.5 or not expected[-1] >= FEWEST_EXPECTED:
        return 0.0
    is_low = ratios[-1] < min(UNFINISHED_SHARE, np.nanmin(earlier) * UNFINISHED_MARGIN)
    return float(expected[-1] - counts[-1]) if is_low and counts[-1] < counts[-1 - week] else 0.0

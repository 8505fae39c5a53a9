"""The constants of a 95% interval, and of the calendar."""

QUANTILES = (0.025, 0.5, 0.975)
NORMAL_95 = 1.959964  # standard deviations either side
WEEK = 7  # days

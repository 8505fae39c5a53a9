"""The words in the ``flag`` column, joined by ``;`` when a day has several."""

NOT_REPORTED = "missing", "negative"  # no model takes these for a count
ODD_REPORTS = "negative", "backlog", "cluster", "spike", "shortfall", "filtered", "outlier"  # which charts mark

FLAGS = {
    "no_infectiousness": "No earlier case was infectious on this day, so its count says nothing about R.",
    "low_information": "Too few people were infectious to pin R down. Read the interval, not the median.",
    "prior_only": "The counts around this day say next to nothing about R. Any number is only the model's assumption.",
    "short_history": "The series starts too recently to know all earlier cases; R may be biased.",
    "unseen": "Most of this day's infections have not reached the reports yet, so R here is a projection.",
    "incomplete": "Still being filled in. Only a nowcast allows for that; without one, R here is too low.",
    "missing": "Not reported. R is carried across the gap, and the count is filled in for infectiousness only.",
    "negative": "A negative count, that is, a correction of earlier days. It was not used as a count.",
    "batched": "Reported in one batch with neighbouring days.",
    "weekday": "Rescaled to even out a regular weekday pattern of reporting.",
    "backlog": "Taken for a backlog of old cases. The excess infects nobody, so that it does not distort later days.",
    "cluster": "Far more cases than R explains, and taken for a real cluster, whose cases go on to infect.",
    "spike": "Far more cases than expected. It is too early to tell a backlog from a cluster or the start of growth.",
    "shortfall": "Far fewer cases than expected, which was taken for a fault of reporting.",
    "filtered": "Replaced by the sliding median.",
    "below_limit": "At or under the detection limit, so it only says that there was no more than that.",
    "suppressed": "Given as under some number, such as <5, so it only says that there were fewer than that.",
    "outlier": "A value far from the others around it. It counts for little.",
}

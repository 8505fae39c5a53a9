"""The words in the ``flag`` column, joined by ``;`` when a day has several."""

FLAGS = {
    "no_infectiousness": "No earlier case was infectious on this day, so its count says nothing about R.",
    "low_information": "Too few people were infectious to pin R down. Read the interval: the median runs high.",
    "short_history": "The series starts too recently to know all earlier cases; R may be biased.",
    "missing": "Not reported. R is carried across the gap, and the count is filled in for infectiousness only.",
    "negative": "A negative count, that is, a correction of earlier days. It was not used as a count.",
    "batched": "Reported in a batch with neighbouring days, and shared out between them.",
    "weekday": "Rescaled to even out a regular weekday pattern of reporting.",
    "backlog": "A backlog of old cases. The excess was left out, so that it does not distort later days.",
    "filtered": "Replaced by the sliding median.",
}

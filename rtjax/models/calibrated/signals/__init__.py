"""What is seen of the infections: a `signal.Signal`, whose reports follow one of the laws listed here."""

from rtjax.models.calibrated.signals.count import Count
from rtjax.models.calibrated.signals.law import Law
from rtjax.models.calibrated.signals.level import Level
from rtjax.models.calibrated.signals.part import Part

# By what the values measure: their law, and that where their totals are known too.
LAWS: dict[str, tuple[type[Law], type[Law]]] = {
    "count": (Count, Count),
    "positives": (Count, Count),
    "share": (Level, Part),
    "concentration": (Level, Level),
}

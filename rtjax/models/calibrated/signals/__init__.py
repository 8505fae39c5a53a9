"""What is seen of the infections: a `signal.Signal`, whose reports follow one of the laws listed here."""

from rtjax.models.calibrated.signals.count import Count
from rtjax.models.calibrated.signals.law import Law

LAWS: dict[str, type[Law]] = {"count": Count}  # by what the values measure

"""What is seen of the infections: a `signal.SignalModel`, whose reports follow a `law.Law`."""

from rtjax.models.calibrated.signals.count import Count
from rtjax.models.calibrated.signals.law import Law
from rtjax.models.calibrated.signals.level import Level
from rtjax.models.calibrated.signals.part import Part


def usual_law(measure: str, has_totals: bool) -> type[Law]:
    """That of a signal which names none."""
    return Count if measure in Count.measures else Part if has_totals else Level

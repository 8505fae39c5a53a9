"""The classes and colours of maps, shared by the page and the figures."""

from typing import NamedTuple


class Scale(NamedTuple):
    """The classes of a map's colours."""

    label: str
    edges: tuple[float, ...]  # one fewer than the colours: the outer classes are open


# ColorBrewer's RdBu, whose two sides stay apart with every common colour blindness.
COLOURS = ("#2166ac", "#4393c3", "#92c5de", "#d1e5f0", "#fddbc7", "#f4a582", "#d6604d", "#b2182b")
NO_ESTIMATE = "#b4b4b4"
FADED = 0.25  # the opacity of a region whose growth is unclear

SCALES = {
    "r": Scale("R", (0.6, 0.8, 0.9, 1, 1.1, 1.25, 1.5)),
    "trend": Scale("Change of R a day", (-0.03, -0.015, -0.005, 0, 0.005, 0.015, 0.03)),
}

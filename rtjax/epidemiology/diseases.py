"""Published serial and generation intervals. docs/diseases.md gives each source in full."""

from typing import NamedTuple

INTERVAL_SDS = 3.92  # standard errors in the width of a 95% interval


class Disease(NamedTuple):
    """In days. The ranges are 95% intervals, where the source gives them."""

    source: str
    mean: float | None = None  # None for the papers' own interval
    sd: float | None = None
    mean_range: tuple[float, float] = (0, 0)
    sd_range: tuple[float, float] = (0, 0)

    @property
    def standard_errors(self) -> tuple[float, ...]:
        return tuple((high - low) / INTERVAL_SDS for low, high in (self.mean_range, self.sd_range))


SHEDDING = {  # into wastewater, in days from infection
    "covid-19": Disease("EpiSewer's defaults", 10.1, 7.1),
    "influenza": Disease("the EpiSewer study", 2.5, 0.85),
    "rsv": Disease("the EpiSewer study", 6.7, 2.3),
}
DISEASES = {
    "influenza": Disease("Chan et al., 2025", 3.2, 2.1, (2.9, 3.6), (1.8, 2.5)),
    "rsv": Disease("Vink et al., 2014", 7.5, 2.1),
    "measles": Disease("Vink et al., 2014", 11.9, 2.6),
    "mpox": Disease("Madewell et al., 2023", 8.5, 5.0, (7.3, 9.9), (4.0, 6.4)),
    "mpox-clade-1": Disease("Marziano et al., 2024", 17.2, 9.0, (14.1, 20.9), (6.0, 12.9)),
    "ebola": Disease("WHO Ebola Response Team, 2015", 14.2, 9.6, (13.1, 15.3), (8.6, 10.7)),
    "dengue": Disease("the setting of InfoDengue", 21.0, 8.4),
    "cholera": Disease("Phelps et al., 2018", 3.7, 2.4, (2.9, 4.7)),
    "covid-19": Disease("Abry et al., 2020"),
    "covid-19-delta": Disease("Backer et al., 2022", 4.1, 2.8),
    "covid-19-omicron": Disease("Backer et al., 2022", 3.5, 2.4),
}

"""Whether a name is that of a country or of a part of one, by the ISO 3166 lists that pycountry carries."""

import gettext
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from rtjax.epidemiology.places import bare, country_of

FEWEST_CODES, MOST_CODES = 3, 0.8  # a third of all pairs of letters are some country's


@cache
def _lists() -> tuple[dict[str, list[str]], list[set[str]]]:
    """The names in each of pycountry's catalogues, and the codes of each list."""
    import pycountry  # slow to load, and a header that names the places needs none

    kinds, codes = ("name", "official_name", "common_name"), defaultdict[str, set[str]](set)
    for country in pycountry.countries:
        codes["two letters"].add(country.alpha_2)
        codes["three letters"].add(country.alpha_3)
    parts = list(pycountry.subdivisions)
    for part in parts:
        country, own = part.code.split("-")
        codes[country] |= {part.code, *[own] * (len(own) > 1 and not own.isdecimal())}
    countries = [getattr(x, kind) for x in pycountry.countries for kind in kinds if hasattr(x, kind)]
    return {"iso3166-1": countries, "iso3166-2": [x.name for x in parts]}, list(codes.values())


@cache
def _own_names() -> set[str]:
    """Without what the list adds to one, as in "Stockholms län [SE-01]" or "Madrid, Comunidad de"."""
    names = [name for names in _lists()[0].values() for name in names]
    pieces = (piece for name in names for piece in (name, *re.split(r"[\[\],(/]", name)[:2]))
    return {
        bare(x) for piece in pieces for x in (piece, re.sub(r"(s län| \w*(kraj|oblast'?|Sheng|Shi)) ?$", "", piece))
    }


@cache
def _translations() -> set[str]:
    import pycountry

    found = set[str]()
    for domain, names in _lists()[0].items():
        for path in Path(pycountry.LOCALES_DIR).glob(f"*/LC_MESSAGES/{domain}.mo"):
            with path.open("rb") as file:
                found |= set(map(gettext.GNUTranslations(file).gettext, names))
    return set(map(str.casefold, found))


def is_place(name: str) -> bool:
    """In the place's own language or in any other. A name of one or two letters is a code."""
    if len(name) < 3 and name.isascii():
        return bool(country_of(name))
    return bool(bare(name)) and (
        bare(name) in _own_names() or bool(country_of(name)) or name.casefold() in _translations()
    )


def are_codes(names: Sequence[str]) -> bool:
    """Whether they are mostly the codes of countries, or of the parts of one country."""
    codes = set(map(str.upper, names))
    return max(len(codes & known) for known in _lists()[1]) >= max(MOST_CODES * len(codes), FEWEST_CODES)

"""Which names in two lists mean the same place."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

# One country a line, as Johns Hopkins, ECDC, WHO, Our World in Data and Natural Earth spell it.
_SPELLINGS = """
Bahamas | The Bahamas | Bahamas, The
Bolivia | Bolivia (Plurinational State of)
Brunei | Brunei Darussalam
Cabo Verde | Cape Verde
Côte d'Ivoire | Ivory Coast
Czechia | Czech Republic
Democratic Republic of the Congo | Democratic Republic of Congo | Congo (Kinshasa) | DR Congo | Dem. Rep. Congo
Eswatini | Swaziland
Falkland Islands | Falkland Islands (Malvinas)
Faroe Islands | Faeroe Islands
Gambia | The Gambia | Gambia, The
Iran | Iran (Islamic Republic of)
Kosovo | Kosovo (in accordance with UN Security Council resolution 1244 (1999))
Laos | Lao PDR | Lao People's Democratic Republic
Micronesia | Micronesia (Federated States of) | Federated States of Micronesia
Moldova | Republic of Moldova
Myanmar | Burma
Netherlands | Netherlands (Kingdom of the)
North Korea | Korea, North | Democratic People's Republic of Korea
North Macedonia | Macedonia
Palestine | West Bank and Gaza | occupied Palestinian territory, including east Jerusalem
Republic of the Congo | Republic of Congo | Congo (Brazzaville) | Congo
Russia | Russian Federation
Serbia | Republic of Serbia
South Korea | Korea, South | Republic of Korea
Syria | Syrian Arab Republic
Tanzania | United Republic of Tanzania
Timor-Leste | East Timor | Timor
Türkiye | Turkey
United Kingdom | UK | United Kingdom of Great Britain and Northern Ireland
United States | US | USA | United States of America
Vatican | Holy See | Vatican City
Venezuela | Venezuela (Bolivarian Republic of)
"""


def match_names(regions: Sequence[str], names: Mapping[int, str]) -> dict[int, int]:
    """For each region's index, the key of the one name that means it. Ambiguous names match nothing."""
    found: dict[int, int] = {}
    spellings: tuple[Callable[[str], str], ...] = (str, bare, country_of, _unpadded)
    for spelling in spellings:
        taken = set(found.values())
        ours = _unambiguous(((i, name) for i, name in enumerate(regions) if i not in found), spelling)
        theirs = _unambiguous(((i, name) for i, name in names.items() if i not in taken), spelling)
        new = {i: theirs[key] for key, i in ours.items() if key in theirs}
        # Spreadsheets drop leading zeros, but a few equal numbers in two lists of codes are chance.
        if spelling is not _unpadded or 2 * (len(found) + len(new)) > min(len(regions), len(names)):
            found |= new
    return found


def list_names(names: Sequence[str], limit: int = 40) -> str:
    """The first of these names in quotes, for messages."""
    listed = ", ".join(repr(str(name)) for name in names[:limit])
    return listed if len(names) <= limit else f"{listed} and {len(names) - limit} more"


def bare(name: str) -> str:
    """Without case, accents and punctuation, except that 1.11 stays apart from 11.1."""
    name = re.sub(r"(?<=\d)[\W_]+(?=\d)", "\0", unicodedata.normalize("NFKD", name.casefold()))
    return "".join(letter for letter in name if letter.isalnum() or letter == "\0")


_COUNTRIES = {bare(name): line for line in _SPELLINGS.strip().splitlines() for name in line.split("|")}


def country_of(name: str) -> str:
    """All the spellings of a country that has several, and else nothing."""
    return _COUNTRIES.get(bare(name), "")


def _unpadded(name: str) -> str:
    return name.lstrip("0") if name.isdigit() else ""


def _unambiguous(names: Iterable[tuple[int, str]], spelling: Callable[[str], str]) -> dict[str, int]:
    owners = defaultdict(list)
    for i, name in names:
        owners[spelling(name)].append(i)
    return {key: found[0] for key, found in owners.items() if key and len(found) == 1}

"""What column names and labels mean, in English, French, German, Spanish, Italian, Portuguese and Dutch."""

import re
import unicodedata
from enum import Enum, IntEnum, auto
from functools import lru_cache
from typing import NamedTuple


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


DATE = _set(
    "date dates datum fecha data jour dia giorno day tag time timestamp datetime period periode periodo ds t dag dt"
)
WEEK = _set("week weeks wk semaine woche kw semana settimana yearweek isoweek epiweek mmwr")
YEAR = _set("year yr annee an jahr ano anio anno jaar")
MONTH = _set("month mois monat mes mese maand")
DAY = _set("day jour tag dia giorno dag")
ONSET = _set("onset symptom symptoms symptomes debut erkrankungsbeginn sintomas sintomi ziektedag")
SIDE_DATE = _set(
    "birth dob naissance geburtsdatum nacimiento nascita death deces outcome discharge update updated published "
    "publication export exported as datenstand version nascimento obito geboortedatum atualizacao"
)

CASES = _set(
    "cases case cas falle faelle fall fallzahl fallzahlen casos casi confirmed confirm confirmes conf confirmados "
    "confermati positive positives positifs positivos positivi infections infected infektionen neuinfektionen "
    "infizierte contagios contagi newcases confirmado gevallen besmettingen meldingen positief positieve"
)
AMOUNT = _set(
    "count counts value values n nb num number nombre valeur anzahl wert numero valor valore cantidad recuento "
    "conteggio incidence incidencia incidenza freq frequency observation aantal quantidade contagem waarde"
)
IN_HOSPITAL = _set("hosp hospitalised hospitalized hospitalises hospitalizados ricoverati ospedalizzati")
ADMISSIONS = IN_HOSPITAL | _set(
    "admissions admission admitted hospital hospitalisations hospitalizations hospitalisierungen hospitalizaciones "
    "ingresos ricoveri internacoes hospitalizacoes ziekenhuisopnames ziekenhuisopname opnames"
)
DEATHS = _set(
    "deaths death dead died dc deces morts todesfalle todesfaelle todesfall tote verstorbene muertes muertos "
    "fallecidos defunciones def deceduti decessi morti obitos mortes fatalities overleden overledenen sterfgevallen "
    "doden fallecido"
)
RECOVERED = _set(
    "recovered recoveries discharged rad gueris genesen genesene recuperados altas guariti dimessi hersteld recuperado"
)
ACTIVE = _set("active actifs aktive activos attivi attualmente current currently")
OTHER_MEASURE = _set(
    "tests test tested testes tamponi testati pruebas negative icu rea reanimation uci intensiva vaccinations "
    "vaccinated doses variazione change testen getest samples specimens amostras"
)
DERIVED = _set(  # computed from counts, outdated, or no count at all
    "prop ppm previous previously prior rate rates per taux tx tasa tasso inzidenz percent percentage pct proportion "
    "share ratio positivity average avg mean moyenne mittelwert media promedio smoothed smooth rolling ma lower upper "
    "ug og ci sd r rt population pop popdata einwohner poblacion popolazione lat latitude lon lng longitude biweekly "
    "100000 taxa populacao inwoners bevolking gemiddelde"
)
NEW = _set(
    "new daily incid incidence incident nouveaux nouvelles nouveau quotidien quotidiens neu neue neuer taglich "
    "neuinfektionen nuevos nuevas diarios nuovi giornalieri newcases increase novos novas novo nieuw nieuwe dagelijks"
)
WEEKLY = _set("weekly hebdo hebdomadaire hebdomadaires wochentlich semanal semanales settimanali semanais wekelijks")
CUMULATIVE = _set("cumulative")
TOTAL = _set(
    "total totals tot totale totali totales totaux gesamt insgesamt summe sum somme suma overall totais totaal"
)
IMPORTED = _set(
    "imported import imports importes importe importiert importierte importados importado importati geimporteerd"
)
LOCAL = _set("local locaux locales locali locale lokal lokale domestic autochthonous autochtones autoctonos autoctoni")
YES = _set("yes y true 1 oui vrai ja wahr si vero") | IMPORTED
NO = _set("no n false 0 non faux nein falsch falso") | LOCAL
FILLER = _set("of de des di du der covid 19 reported lab laboratory da do van")
VAGUE = _set("n nb num number nombre numero freq frequency")  # as often of sites, samples or anything else
PLAIN_AMOUNT = _set("count counts anzahl recuento conteggio aantal contagem")
PERCENT, LOGARITHM = _set("percent percentage pct prozent pourcentage porcentaje"), _set("log ln logarithm")
RATE = _set("rate rates per taux tx tasa tasso inzidenz percent percentage pct prop proportion share ratio positivity")
CONCENTRATION = _set("concentration conc copies gc gcl genkopien viruslast load loads rna")
TESTS = _set("tests tested testes tamponi testati pruebas specimens testen getest samples amostras")
POPULATION = _set("population pop inhabitants residents people einwohner habitants")
SITES = _set("hospitals sites facilities practices providers")
REPORT = _set(
    "report reported reporting notification notified notif melde received declaration notificacion notifica "
    "notificacao melding meldings"
)
EVENT = ONSET | _set("reference event specimen")
START, END = _set("start begin from first inicio debut beginn"), _set("end to until last fim fin ende eind")
UNCONFIRMED = _set("suspected suspect probable suspects suspeitos sospechosos verdacht")
SEXES = _set(
    "m f w male female males females men women homme femme hommes femmes mannlich weiblich hombre mujer hombres "
    "mujeres masculino femenino feminino maschi femmine man vrouw"
)
DISEASES = _set(
    "cholera typhoid dengue measles pertussis influenza flu rsv malaria mpox zika chikungunya mumps rubella hepatitis "
    "meningitis diphtheria ebola lassa tuberculosis polio varicella chickenpox norovirus salmonella ili sari ari covid "
    "tetanus scabies syphilis gonorrhoea gonorrhea chlamydia hiv leptospirosis rabies plague shigellosis rotavirus"
)
KINDS = _set(
    "disease pathogen virus variant condition indicator measure metric variable target outcome status type specimen"
)
PREMISES = _set(
    "site plant wwtp rwzi sewershed catchment station hospital facility clinic school village organisation organization"
)
REMARKS = _set("name note notes comment comments remark remarks")
DISCARDED = re.compile(
    r"(case )?(discarded|ruled[- ]out|not? a case|no[nt]?[- ]?case|excluded)|(caso )?descartad[oa]|no caso|non[- ]cas"
    r"|pas un cas|(cas )?(ecarte|infirme|exclu)|verworfen|kein fall|scartato|geen geval"
)
PERSON = _set("case cas caso patient paciente paziente person")

CODE = _set("code codes id iso fips uid codice codigo cod geoid abbr ags insee ibge pcode")
IDENTIFIER = _set("id identifier identifiant patient paciente paziente record index unnamed nr")
STRATUM = _set(
    "sex sexe gender geschlecht sexo sesso genere age ages agegroup alter altersgruppe edad eta race ethnicity idade "
    "etaria leeftijd leeftijdsgroep geslacht"
)
# From the widest to the narrowest. A word such as "location" says nothing of size and sits in the middle.
PLACES = (
    _set("continent kontinent continente"),
    _set("country countries countryterritory nation pays land staat pais paese stato nazione"),
    _set("state states region regions reg regione bundesland comunidad ccaa canton kanton estado uf regiao regio"),
    _set("location place area geography geo territory entity jurisdiction zone lieu ort gebiet lugar zona luogo"),
    _set(
        "province provinces provincia provinz provincie prefecture governorate oblast kraj wojewodztwo lan fylke megye "
        "judet maakunta provinsi область регион 都道府県 省 縣市"
    ),
    _set(
        "county admin dep departement department departamento district kreis landkreis bezirk distrito fips "
        "parish borough okres powiat"
    ),
    _set(
        "city town municipality commune ville stadt gemeinde ciudad municipio comune citta cidade gemeente kommun "
        "kommune"
    ),
)
COUNTRY = 1
PLACE_WORDS = frozenset().union(*PLACES) - {"land"}
_EVERYTHING = TOTAL | _set(
    "all both tous toutes tout ensemble alle todos todas ambos tutti tutte world global monde welt mundo mondo "
    "national nationwide subtotal gesamtergebnis"
)
_OF_EVERYTHING = _set("grand general generale complessivo ages age sexes persons people regions groups cases")
_CUMULATIVE = r"(?:cum|kum|ac+um)(?:ul\w*)?"
_ENDINGS = re.compile(rf"\w*(datum|woche|jahr)|{_CUMULATIVE}")
SHORTEST_PART = 4  # letters


def fold(text: str) -> str:
    """Lower case without accents."""
    if text.isascii():
        return text.lower()
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)).casefold()


@lru_cache(maxsize=1 << 16)
def words(name: str) -> frozenset[str]:
    """The words of a name in snake case, camel case or prose."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).replace("%", " percent ")
    found, is_one_case = set[str](), name.islower() or name.isupper()  # which the name of a place seldom is
    for word in re.findall(r"[^\W\d_]+|\d+", fold(spaced)):
        compound = _ENDINGS.fullmatch(word)
        found |= {compound[1] or "cumulative"} if compound else _run_together(word) if is_one_case else {word}
    return frozenset(found)


def _run_together(word: str) -> set[str]:
    """Two known words that are written as one, such as casosnovos. Any other word stays as it is."""
    for cut in range(SHORTEST_PART, len(word) - SHORTEST_PART + 1) if word not in KNOWN else ():
        parts = {"cumulative" if re.fullmatch(_CUMULATIVE, part) else part for part in (word[:cut], word[cut:])}
        if parts <= _MEASURES | QUALIFIERS | DATE | REPORT | ONSET or (
            word[:cut] in PLACE_WORDS and word[cut:] in ("name", "code")
        ):
            return parts
    return {word}


_MEASURES = CASES | AMOUNT | ADMISSIONS | DEATHS | RECOVERED | ACTIVE | OTHER_MEASURE | DERIVED | IMPORTED | LOCAL
QUALIFIERS = NEW | WEEKLY | CUMULATIVE | TOTAL | FILLER
KNOWN = (_MEASURES | QUALIFIERS | DATE | WEEK | YEAR | MONTH | STRATUM | CODE | IDENTIFIER).union(*PLACES)


def names_measure(name: str) -> bool:
    """Whether the name says what was counted or measured. "New York" and "Total" do not."""
    found = words(name)
    return bool(found & _MEASURES) or count_rank(name) is not None


class Measure(IntEnum):
    """What a column counts, as far as its name tells."""

    NONE = 0
    DEATHS = 1
    ADMISSIONS = 2
    AMOUNT = 3  # a count that does not say of what
    CASES = 4


class Rank(NamedTuple):
    """How well a name fits the count to estimate from. Greater is better."""

    measure: Measure
    local: bool
    timing: int  # new, before unspecified, before cumulative, before a weekly sum
    plain: bool  # no word narrows it down


def count_rank(name: str) -> Rank | None:
    """How well a header suits the column of counts, or None if it names something else."""
    found = words(name)
    if found & (DERIVED | RECOVERED | ACTIVE | OTHER_MEASURE | IMPORTED | IDENTIFIER | CODE):
        return None
    if found & DEATHS:
        measure = Measure.DEATHS
    elif found & ADMISSIONS:
        measure = Measure.ADMISSIONS
    elif found & (CASES | LOCAL):
        measure = Measure.CASES
    elif found & (AMOUNT | UNCONFIRMED) or found in ({"i"}, {"p"}) or (found <= QUALIFIERS and found - TOTAL - FILLER):
        measure = Measure.AMOUNT
    else:
        return None
    timing = 0 if found & WEEKLY else 1 if found & CUMULATIVE else 3 if found & NEW else 1 if found & TOTAL else 2
    return Rank(measure, bool(found & LOCAL), timing, found <= _MEASURES | QUALIFIERS)


def best_count(names: list[str]) -> list[int]:
    """The positions of the names that tie for the best fit."""
    ranks = [count_rank(name) for name in names]
    best = max(filter(None, ranks), default=None)
    return [position for position, rank in enumerate(ranks) if rank and rank == best]


@lru_cache(maxsize=1024)
def place_level(name: str) -> int | None:
    """The position in PLACES of a column of places. "Country/Region" is a country."""
    found = words(name)
    if found & (CASES | DEATHS | DERIVED | AMOUNT | {"type", "level"}):
        return None
    return next((level for level, places in enumerate(PLACES) if found & places), None)


def names_a_place(name: str) -> bool:
    """Whether a name says that it is one, as "District 9" and "Case County" do."""
    return " " in name and bool(words(name) & PLACE_WORDS) and not words(name) & (DERIVED | AMOUNT | DEATHS | {"cases"})


def means_total(label: str) -> bool:
    """Whether a label such as "All ages" stands for the sum of the others."""
    found = words(label)
    return bool(found & _EVERYTHING) and found <= _EVERYTHING | _OF_EVERYTHING


class Hint(Enum):
    """What the names and the layout say, before looking at the values."""

    NONE = auto()
    NEW = auto()
    LEANS_NEW = auto()
    LEANS_CUMULATIVE = auto()
    CUMULATIVE = auto()


def hint_from_name(name: str) -> Hint:
    """Whether a header speaks of running totals or of new cases."""
    found = words(name)
    if found & CUMULATIVE:
        return Hint.CUMULATIVE
    if found & (NEW | WEEKLY):
        return Hint.NEW
    # "Total" alone is as often a sum over ages or regions.
    return Hint.LEANS_CUMULATIVE if found & TOTAL and found - TOTAL else Hint.NONE

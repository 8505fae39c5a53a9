"""A known table, published at random as an agency might. Half of the files have header words in no vocabulary."""

import csv
import io
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

ROLES = [
    "date",
    "region",
    "wider",
    "code",
    "sex",
    "age",
    "new",
    "total",
    "deaths",
    "tests",
    "rate",
    "people",
    "id",
    "status",
    "weight",
    "disease",
]
LANGUAGES = [
    dict(zip(ROLES, names.split(","), strict=True))
    for names in (
        "date,county,state,county_code,sex,age_group,new_cases,cumulative_cases,deaths,tests,rate_per_100k,population,"
        "case_id,classification,weight_kg,disease",
        "Datum,Landkreis,Bundesland,Kreis Code,Geschlecht,Altersgruppe,Fälle,Fälle kumuliert,Todesfälle,Tests,Inzidenz,"
        "Einwohner,Fall ID,Status,Gewicht,Krankheit",
        "jour,departement,region,code_departement,sexe,age,nouveaux_cas,cas_cumul,deces,tests,taux,population,"
        "id_patient,statut,poids,maladie",
        "FECHA,MUNICIPIO,PROVINCIA,CODIGO_MUNICIPIO,SEXO,EDAD,CASOS,CASOS_ACUMULADOS,FALLECIDOS,PRUEBAS,TASA,POBLACION,"
        "ID_CASO,CLASIFICACION,PESO,ENFERMEDAD",
        "data,municipio,estado,codigoMunicipio,sexo,idade,casosNovos,casosAcumulado,obitosNovos,testes,taxa,populacao,"
        "idPaciente,classificacao,peso,agravo",
        "Datum,Gemeente,Provincie,Gemeente_code,Geslacht,Leeftijd,Aantal,Aantal_cumulatief,Overleden,Testen,"
        "Aantal_per_100000,Inwoners,Patient_id,Status,Gewicht,Ziekte",
    )
]
PLACES = ["Ashmere", "Brindle", "Corvale", "Dunlow", "San Telmo del Río", "Port-Évrard", "Wadi Teem", "Östholm"]
LISTED = ["Bayern", "Ohio", "Québec", "Lombardia", "São Paulo", "Mazowieckie", "Kerala", "Western Cape"]
RESPELT = {"San Telmo del Río": "San Telmo del Rio", "Port-Évrard": "Port Evrard", "Östholm": "OSTHOLM"}
SEXES = [["M", "F"], ["Female", "Male", "Unknown"], ["Homme", "Femme"]]
AGES = [["0-4", "5-14", "15-64", "65+"], ["0-19", "20-39", "40-59", "60-79", "80+"]]
TOTALS = ["Total", "All", "Both combined", "Wszystkie"]
DATE_FORMATS = ["%Y-%m-%d", "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%Y%m%d"]
LAYOUTS = {"long": 0.6, "dates down": 0.12, "dates across": 0.1, "list": 0.18}


class Published(NamedTuple):
    """A file, and the new cases by date and region that it holds."""

    text: str
    table: pd.DataFrame
    traits: list[str]
    roles: dict[str, Any]  # the options that a reader of the file would give, if asked


class _Agency:
    def __init__(self, seed: int) -> None:
        self.rng, self.traits = np.random.default_rng(seed), list[str]()
        self.is_foreign = self.chance(0.5, "unknown words")
        self.names = self._made_up_names() if self.is_foreign else self.one_of(LANGUAGES)
        self.layout = str(self.rng.choice(list(LAYOUTS), p=list(LAYOUTS.values())))
        self.traits.append(self.layout)
        self.roles: dict[str, Any] = {}
        self.is_weekly = self.chance(0.4, "weekly")

    def chance(self, chance: float, trait: str) -> bool:
        happens = bool(self.rng.random() < chance)
        self.traits += [trait] * happens
        return happens

    def one_of(self, choices: list):
        return choices[self.rng.integers(len(choices))]

    def _made_up_names(self) -> dict[str, str]:
        style = self.one_of([str.lower, str.lower, str.title, str.upper])
        syllables = [a + b for a in "kzvjxh" for b in ("ow", "uk", "yr", "ez")]
        return {
            role: style("".join(self.rng.choice(syllables, 3)) + "bdfglmnpqrstwcvxz"[k]) for k, role in enumerate(ROLES)
        }

    def made_up_words(self, number: int) -> list[str]:
        """Names of diseases or measures that no vocabulary has."""
        words = ["".join(self.rng.choice(list("zkrvy"), 3)) + ending for ending in ("osis", "ieni", "etka", "owani")]
        return [x.title() for x in words[:number]]

    def epidemic(self) -> pd.DataFrame:
        """Waves, or steady growth or decline, with extra noise."""
        rng, rows = self.rng, int(self.rng.integers(20, 70))
        first = pd.Timestamp("2021-01-03") + pd.Timedelta(weeks=int(rng.integers(150)))
        dates = pd.date_range(first, periods=rows, freq="7D" if self.is_weekly else "D")
        regions = list(
            rng.choice(
                LISTED if self.chance(0.4, "listed places") else PLACES,
                rng.integers(1 + (self.layout != "long"), 6),
                replace=False,
            )
        )
        t, size = np.linspace(0, 1, rows)[:, None], np.exp(rng.uniform(0.5, 1.6 if self.layout == "list" else 6))
        shape = rng.uniform(0.3, 1.2) * np.sin(rng.uniform(3, 12) * t + rng.uniform(0, 6)) + rng.uniform(-1.5, 1.5) * (
            t - 0.5
        )
        means = size * np.exp(shape + rng.normal(0, 0.5, len(regions))) * rng.gamma(40, 1 / 40, (rows, len(regions)))
        return pd.DataFrame(rng.poisson(means), dates, regions)

    def dates(self, dates: pd.Series) -> pd.Series:
        if self.is_weekly and self.chance(0.3, "numbered weeks"):
            return dates.dt.strftime("%G-W%V")
        if self.is_weekly and self.chance(0.15, "ranges"):
            return (dates - pd.Timedelta(days=6)).dt.strftime("%Y-%m-%d") + " - " + dates.dt.strftime("%Y-%m-%d")
        return dates.dt.strftime(self.one_of(DATE_FORMATS))

    def corrected(self, table: pd.DataFrame) -> pd.DataFrame:
        """With some small corrections downward, and a first date that plainly holds no earlier cases."""
        table = table.copy()
        table.iloc[0] = np.minimum(table.iloc[0], 10)
        if self.chance(0.5, "corrections"):
            falls = np.minimum(self.rng.integers(1, 4, table.shape), table.cumsum().shift(fill_value=0) // 20)
            table = table.mask(self.rng.random(table.shape) < 0.06, -falls)
        return table

    def split(self, rows: pd.DataFrame, role: str, labels: list[str]) -> pd.DataFrame:
        shares = self.rng.dirichlet(np.full(len(labels), 8.0)) if "Unknown" not in labels else [0.51, 0.48, 0.01]
        parts = self.rng.multinomial(rows["new"], shares).T
        return pd.concat(rows.assign(**{role: label}, new=values) for label, values in zip(labels, parts, strict=True))

    def with_sums(self, rows: pd.DataFrame, role: str) -> pd.DataFrame:
        labels, sums = list(rows[role].unique()), {}
        if role == "age" and self.chance(0.3, "subtotal"):
            sums[self.one_of(["Young", f"Under {labels[2].split('-')[0]}"])] = labels[:2]
        if self.chance(0.5, f"total of {role}"):
            sums[self.one_of(TOTALS)] = labels
        others = list(rows.columns.drop([role, "new"]))
        found = (rows[rows[role].isin(parts)].groupby(others, as_index=False)["new"].sum() for parts in sums.values())
        return pd.concat([rows, *(x.assign(**{role: label}) for label, x in zip(sums, found, strict=True))])

    def places(self, rows: pd.DataFrame, table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Names that are respelt, changed under one code, or shared by two regions."""
        is_late, regions = rows["date"] > table.index[2 * len(table) // 3], list(table.columns)
        if self.layout == "long" and self.chance(0.15, "respelt"):
            rows["region"] = rows["region"].mask(is_late, rows["region"].replace(RESPELT))
        elif self.layout == "long" and not self.is_foreign and self.chance(0.1, "renamed"):
            rows["code"] = rows["region"].map({name: 41 + k for k, name in enumerate(regions)})
            rows["region"] = rows["region"].mask(is_late & (rows["region"] == regions[0]), "Newmarch")
        elif len(regions) > 3 and (self.layout == "long" or not self.is_foreign) and self.chance(0.1, "namesakes"):
            wider = dict(zip(regions, ["Eastmark", "Westmark"] * 3, strict=False))
            rows["wider"] = rows["region"].map(wider)
            rows["region"] = rows["region"].replace(regions[1], regions[0])
            table = table.rename(columns=lambda x: f"{regions[0] if x == regions[1] else x}, {wider[x]}")
        return rows, table

    def long(self, table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        strata = [x for x in (("sex", SEXES), ("age", AGES)) if self.chance(0.25, x[0])]
        form = self.rng.choice(["new", "total", "both"], p=[0.6, 0.25, 0.15])
        self.traits.append(f"column: {form}")
        if form != "new":
            table = (
                self.corrected(table)
                if not strata
                else table.where(table.index.to_series().ne(table.index[0]), 0, axis=0)
            )
        rows = table.rename_axis("date").reset_index().melt("date", var_name="region", value_name="new")
        for role, choices in strata:
            rows = self.split(rows, role, self.one_of(choices))
        for role, _ in strata:
            rows = self.with_sums(rows, role)
        rows = rows.sort_values("date", kind="stable").reset_index(drop=True)
        people = rows["region"].map({name: int(self.rng.integers(3e5, 9e6)) for name in table})
        if form != "new":
            rows["total"] = rows.groupby(["region", *(role for role, _ in strata)])["new"].cumsum()
        shown = rows["total" if form == "total" else "new"].clip(lower=0)
        others = {
            "deaths": (0.07, self.rng.binomial(shown, 0.03)),
            "tests": (0.07, shown + self.rng.poisson(8 * shown.mean() + 20, len(rows))),
            "rate": (0.15, (shown / people * 1e5).round(3)),
            "people": (0.15, people),
        }
        rows = rows.assign(**{role: x for role, (chance, x) in others.items() if self.chance(chance, role)})
        rows, table = self.places(rows, table)
        unused = ["new"] * (form == "total") + ["region"] * (table.shape[1] == 1 and "code" not in rows)
        self.roles = {"count_column": self.names["total" if form == "total" else "new"], "cumulative": form == "total"}
        if "region" not in unused:
            self.roles["region_column"] = "+".join(self.names[x] for x in ("region", "wider") if x in rows)
        if self.chance(0.12, "other diseases"):
            ours, *others = self.made_up_words(3)
            rows = pd.concat(
                [
                    rows.assign(disease=ours),
                    *(
                        rows.assign(disease=x, **{name: rows[name] // k for name in ("new", "total") if name in rows})
                        for k, x in enumerate(others, 2)
                    ),
                ]
            )
            self.roles["where"] = {self.names["disease"]: ours}
        return rows.drop(columns=unused), table

    def listed(self, table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Without words for its places, a list gives one series."""
        rng, cells = self.rng, table.rename_axis("date").reset_index().melt("date", var_name="region")
        rows = cells.loc[cells.index.repeat(cells["value"]), ["date", "region"]].reset_index(drop=True)
        if self.chance(0.25, "discarded"):
            extra = rows.sample(frac=0.3, random_state=rng).assign(status=self.one_of(["Discarded", "Not a case"]))
            rows = pd.concat([rows.assign(status="Confirmed"), extra], ignore_index=True)
        rows = rows.sort_values("date", kind="stable").reset_index(drop=True)
        attributes = {
            "id": (0.7, self.one_of([1000 + 2 * rows.index, "C-" + rows.index.astype(str)])),
            "sex": (0.7, rng.choice(self.one_of([["M", "F"], [1, 2]]), len(rows))),
            "age": (0.7, rng.integers(0, 90, len(rows))),
            "weight": (0.3, rng.integers(8, 95, len(rows))),
        }
        rows = rows.assign(**{role: x for role, (chance, x) in attributes.items() if self.chance(chance, role)})
        rows, table = self.places(rows, table)
        self.roles = {"count_column": "rows"}
        return rows, table.sum(axis=1).to_frame() if self.is_foreign else table.loc[:, table.any()]

    def wide(self, table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        if is_running := self.chance(0.3, "running totals"):
            table = self.corrected(table)
        shown, dates = table.cumsum() if is_running else table, self.dates(table.index.to_series())
        self.roles = {"cumulative": is_running, "region_column": self.names["region"]}
        if self.layout == "dates across":
            return shown.set_axis(dates).T.rename_axis(index="region", columns=None).reset_index(), table
        if not self.is_foreign and not is_running and self.chance(0.2, "deaths beside"):
            deaths = pd.DataFrame(self.rng.binomial(table, 0.03), table.index, table.columns)
            shown = table.add_prefix(f"{self.names['new']}_").join(deaths.add_prefix(f"{self.names['deaths']}_"))
            del self.roles["region_column"]
        elif self.chance(0.3, "columns that are no places"):
            others = {
                x: self.rng.binomial(shown.sum(axis=1).clip(lower=0), self.rng.random())
                for x in self.made_up_words(self.rng.integers(1, 5))
            }
            shown = (
                shown.assign(**others)
                if self.chance(0.7, "after the places")
                else pd.DataFrame(others, shown.index).join(shown)
            )
            self.roles |= {"region_column": "columns", "ignore_column": list(others)}
        else:
            self.roles["region_column"] = "columns"
        return shown.assign(date=dates)[["date", *shown.columns]], table

    def publish(self) -> Published:
        if self.layout in ("long", "list"):
            rows, table = (self.long if self.layout == "long" else self.listed)(self.epidemic())
            rows = rows.assign(date=self.dates(rows["date"]))
            rows = rows[self.rng.permutation(rows.columns)] if self.chance(0.3, "any order") else rows
            rows = rows[::-1] if self.chance(0.2, "newest first") else rows
        else:
            rows, table = self.wide(self.epidemic())
        file = io.StringIO()
        writer = csv.writer(file, delimiter=self.one_of([",", ",", ";", "\t"]))
        writer.writerows([[self.names.get(name, name) for name in rows], *rows.to_numpy(object).tolist()])
        return Published(file.getvalue(), table, self.traits, self.roles)


def publish(seed: int) -> Published:
    """The same seed gives the same file."""
    return _Agency(seed).publish()

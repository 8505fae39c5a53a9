"""What a reader comes to do, at a desk and on a phone in the dark: learn the answer, save it, link to it, print it."""

import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pypdf
import pytest
from PIL import Image
from playwright.sync_api import expect
from results.report.made_up import HOSTILE, make_result
from toolkit import ROOT, dated, estimate

import rtjax

pytestmark = pytest.mark.parametrize("screen", ["desk", "dark phone"])
EXAMPLES = ROOT / "docs" / "examples"
GRADED = {"A": 1.2, "B": 1.1, "C": 1.0, "D": 0.9, "E": 0.8}


def saved(page, button):
    with page.expect_download() as started:
        button.click()
    return started.value.path().read_bytes()


def printed(page):
    return "\n".join(sheet.extract_text() for sheet in pypdf.PdfReader(io.BytesIO(page.pdf(format="A4"))).pages)


@pytest.fixture(scope="module")
def sewage():
    options = {"measure": "concentration", "flow_column": "flow", "disease": "covid-19-omicron", "days": "all"}
    return estimate(EXAMPLES / "samples.csv", unit="copies/L", **options)


def test_each_grade_has_its_words_and_its_course(show):
    page = show(make_result(GRADED))
    grades = ["Growing", "Likely growing", "Unclear", "Likely shrinking", "Shrinking"]
    assert page.locator("#overview .verdict").all_text_contents() == grades
    page.locator("#overview").get_by_role("link", name="D", exact=True).click()
    expect(page.locator("#verdict")).to_have_text("The epidemic is likely shrinking.")
    expect(page.locator("#course")).to_contain_text("had 8,820 cases, against 8,330 the week before")
    expect(page.locator("#region .sureness")).to_contain_text("The chance that it is shrinking is 84%.")


def test_a_long_silence_is_the_answer(show):
    page = show(estimate(dated([3, 0, 5, 2, 1, 0, 2, 1] * 3 + [0] * 46).rename("cases"), disease="measles"))
    expect(page.locator("#verdict")).to_have_text("There are no recent cases.")
    expect(page.locator("#course")).to_contain_text("24 Jan 2024, 46 days before")


def test_a_model_with_a_poor_record_is_not_quoted_at_its_word(show):
    page = show(make_result({"Peru": 1.15}, model="epiestim"))
    expect(page.locator("#verdict")).to_have_text("The epidemic is likely growing.")
    expect(page.locator("#summary")).not_to_contain_text("with 95% probability")


def test_the_page_names_the_disease_the_signal_and_the_date(show):
    page = show(estimate(EXAMPLES / "admissions.csv", disease="influenza", regions="North", forecast=7))
    expect(page.locator("h1")).to_have_text("Influenza admissions")
    expect(page.locator("#subtitle")).to_contain_text(
        "North · Data through the week to 25 Jan 2025, as known on 29 Jan"
    )
    expect(page.locator("#counts-chart h3")).to_have_text("Admissions a week")
    assert re.fullmatch(r"[\d,]+ \([\d,]+–[\d,]+\)", page.locator("#forecast td").nth(1).inner_text())
    for chart in ("#counts-chart", "#r-chart"):  # a forecast of one week
        assert page.locator(f"{chart} > svg .range.forecast").bounding_box()["height"] > 20


def test_a_daily_forecast_is_given_by_the_week(show):
    result = estimate(EXAMPLES / "cases.csv", regions="North", forecast=16)
    totals = result.futures["North"][:, :14].reshape(-1, 2, 7).sum(2)
    table = pd.read_csv(io.BytesIO(saved(page := show(result), page.locator("#forecast button"))))
    assert table["Week to"].tolist() == ["2025-04-22", "2025-04-29"]
    np.testing.assert_allclose(table["Cases in the week"], np.median(totals, 0), rtol=0.03)


def test_samples_under_the_limit_show_it_and_infections_have_their_own_axis(show, sewage):
    page = show(sewage, fragment="#date=2025-09-01")
    expect(page.locator("#readout")).to_contain_text("Reported under 500")
    assert page.locator("#counts-chart > svg .limits").get_attribute("d").count("M") == 4
    titles = page.locator("#charts h3").all_text_contents()
    assert titles[:2] == ["Concentration (copies/L)", "Infections (highest = 100)"]
    assert page.locator("#counts-chart .infections").count() == 0


def test_imported_cases_are_drawn(show):
    page = show(estimate(EXAMPLES / "measles.csv", disease="measles", days="all"), fragment="#date=2025-03-03")
    assert page.locator("#counts-chart > svg .imported").get_attribute("d").count("M") == 2
    expect(page.locator("#readout")).to_contain_text("Imported 1")


def test_every_chart_and_table_can_be_saved(show):
    page = show(make_result({HOSTILE[1]: 1.58, "Chad": 1}, forecast=3), ["Chad"])
    table = pd.read_csv(io.BytesIO(saved(page, page.get_by_label("Save the table as CSV"))), index_col="Region")
    assert table.loc[f"'{HOSTILE[1]}", ["Verdict", "R", "R, upper"]].tolist() == ["growing", 1.58, 1.68]
    assert "Cases" in saved(page, page.get_by_label("Save the map as SVG")).decode()
    page.get_by_role("link", name=HOSTILE[1]).click()
    for figure in page.locator("figure").all():
        picture = Image.open(io.BytesIO(saved(page, figure.get_by_text("PNG"))))
        pixels = np.array(picture.convert("RGB"), int)
        assert (picture.width, np.median(pixels)) == (1920, 255)  # on white, whatever the screen
        assert (np.abs(pixels - [0x17, 0x63, 0xA6]).sum(-1) < 9).sum() > 500
    drawing = saved(page, page.locator("#r-chart").get_by_text("SVG")).decode()
    assert all(text in drawing for text in (f"Cases: {HOSTILE[1]}", "Data to 30 Mar 2021", "Forecast"))
    values = pd.read_csv(io.BytesIO(saved(page, page.get_by_label("Save the values as CSV"))), index_col="Date")
    assert (len(values), values.loc["2021-03-06", "Reported"], values["Forecast, lower"].iloc[-1]) == (33, 90_000, 1200)


def test_a_region_s_page_has_its_own_warnings_and_no_advice_on_options(show):
    counts = pd.DataFrame(
        {name: dated([200] * 70) for name in ("Peru", "Chad", "Mali", "Togo", "Oman", "Iran", "Cuba")}
    )
    counts.iloc[-1, :5] = 90, 92, 94, 96, 98
    result = estimate(counts, model="epiestim")
    result.run["warnings"] += ["The total of 'Cuba' fell.", "All is late. Use --end.", "--pool has no effect. Drop it."]
    page, warnings = show(result), {}
    assert "--" not in page.locator("main").inner_text()
    expect(page.locator("#warnings")).to_contain_text("Peru, Chad, Mali and 2 more look unfinished")
    expect(page.locator("#advice")).to_contain_text("--pool has no effect")
    for name in ("Oman", "Cuba"):
        page.goto(f"{page.url.partition('#')[0]}#region={name}")
        expect(page.locator("#region-title")).to_have_text(name)
        warnings[name] = [x.removeprefix("Warning. ") for x in page.locator("#warnings p").all_text_contents()]
    unfinished = "The last counts of Oman look unfinished, which would pull the latest R down."
    assert warnings == {"Oman": [unfinished, "All is late."], "Cuba": ["The total of 'Cuba' fell.", "All is late."]}


def test_the_search_knows_a_country_s_other_names(show):
    page = show(make_result(dict.fromkeys(["US", "Ukraine", "United Kingdom", "Korea, South", "Korea, North"], 1.1)))
    for query, first in (("United States", "US"), ("UK", "United Kingdom"), ("south korea", "Korea, South")):
        page.fill("#search", query)
        expect(page.locator("#overview tbody a").first).to_have_text(first)
    assert page.locator("#overview tbody a").count() == 1


def test_a_link_and_the_map_keep_the_date(show):
    result = make_result({"Peru": 1.58, "Chad": 1}, length=200, forecast=3)
    page = show(result, ["Peru", "Chad"])
    for key in ("Home", "ArrowRight"):
        page.press("#slider", key)
    assert page.get_by_role("link", name="Chad").get_attribute("href") == "#region=Chad&date=2020-09-13"
    page.locator("#map .area").first.click()
    expect(page.locator("#readout b")).to_have_text("13 Sep 2020")
    page.press("#readout", "ArrowRight")
    page = show(result, ["Peru", "Chad"], "#" + page.url.partition("#")[2])
    expect(page.locator("#readout b")).to_have_text("14 Sep 2020")
    page.click("#back")
    expect(page.locator("#map-date")).to_have_text("on 14 Sep 2020")


def test_printing_after_scrolling_loses_no_row(show):
    names = [f"place{k:03}" for k in range(260)]
    page = show(make_result(dict.fromkeys(names, 0.8), length=70))
    page.evaluate("scrollTo(0, 3000)")
    assert re.findall(r"place\d+", printed(page)) == names
    page.get_by_role("link", name="place007").click()
    page.click("#values summary")
    page.locator("#values .scroll").evaluate("box => box.scrollTo(0, 500)")
    rows = re.findall(r"^\d+ \w+ 202\d [−–\d]", printed(page), re.MULTILINE)
    assert len(rows) == 70
    page.emulate_media(media="print")
    assert page.locator("#values th").first.evaluate("cell => getComputedStyle(cell).position") == "static"
    assert page.evaluate("getComputedStyle(document.body).color") == "rgb(26, 35, 48)"  # no pale ink on paper
    page.emulate_media(media="screen")


def test_a_comparison_shows_what_moved_and_why(show):
    old, new = (make_result({"Chad": 1.3, HOSTILE[4]: last}, forecast=2) for last in (1.0, 0.7))
    old = replace(old, run=old.run | {"end": "2021-03-28"}, estimates=old.estimates.query("date < '2021-03-29'"))
    old.forecast["date"] -= pd.Timedelta(days=2)
    new.estimates.loc[57, "count"] += 100
    page = show(rtjax.compare(old, new))
    expect(page.locator("#summary .lead")).to_have_text("The verdict moved in 1 of 2 regions.")
    assert page.locator("#changes tbody tr").first.locator("td").all_text_contents()[1:3] == ["Unclear", "Shrinking"]
    page.get_by_role("link", name=HOSTILE[4]).click()
    expect(page.locator("#verdict")).to_have_text("From unclear to shrinking.")
    assert page.locator("#r-chart > svg .line").count() == 2
    assert page.locator("#counts-chart > svg .crosses").get_attribute("d").count("M") == 1
    assert page.locator("#revisions td").all_text_contents() == ["28 Mar 2021", "1,270", "1,370"]
    assert page.locator("#forecast td:last-child").all_text_contents() == ["inside"] * 2
    assert "1,500 (1,200–1,800)" in printed(page)

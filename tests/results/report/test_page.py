"""The report in a browser."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from results.report.made_up import HOSTILE, make_result

from rtjax.results.report.scales import COLOURS, NO_ESTIMATE

LATEST = {"Peru": 1.58, "Åland": 0.42, "Chad": 1.05, "Fiji": np.nan, "Oman": 1.3, "Mali": 0.75, "Togo": 1.2}
STATUSES = {"Fiji": "no_cases", "Oman": "not_converged"}


@pytest.fixture(scope="module")
def result():
    return make_result(LATEST, statuses=STATUSES, forecast=7)


def names(page):
    return page.locator("#overview tbody a").all_text_contents()


def cells(page, name):
    return page.locator("#overview tbody tr", has_text=name).locator("td").all_text_contents()


def test_overview_shows_the_latest_values(show, result):
    page = show(result)
    assert cells(page, "Peru") == ["Growing", "1.58 1.48–1.68", ">99%", "▲ +0.020", ""]
    assert cells(page, "Mali") == ["Shrinking", "0.75 0.65–0.85", "<1%", "▼ −0.009", ""]
    assert cells(page, "Fiji") == ["Unclear", "", "", "", ""]
    assert page.locator("#overview tbody svg").count() == 6
    assert "someone" not in page.content()


def test_search_ignores_case_and_accents(show, result):
    page = show(result)
    for query, found in [("ALA", ["Åland"]), ("converged", ["Oman"]), ("zzz", [])]:
        page.fill("#search", query)
        assert names(page) == found
    expect(page.locator("#shown")).to_have_text("No region matches.")


def test_sorting_keeps_blanks_last(show, result):
    page = show(result)
    assert names(page) == ["Åland", "Chad", "Fiji", "Mali", "Oman", "Peru", "Togo"]
    page.click("thead .latest button")
    assert names(page) == ["Peru", "Oman", "Togo", "Chad", "Mali", "Åland", "Fiji"]
    page.click("thead .latest button")
    assert names(page) == ["Åland", "Mali", "Chad", "Togo", "Oman", "Peru", "Fiji"]
    expect(page.locator("thead .latest")).to_have_attribute("aria-sort", "ascending")


def test_a_region_opens_with_charts_flags_and_diagnostics(show, result):
    page = show(result)
    page.locator("#overview tbody tr", has_text="Peru").locator(".trend").click()
    expect(page.locator("#region-title")).to_have_text("Peru")
    expect(page.locator("#verdict")).to_contain_text("is growing")
    expect(page.locator("#facts")).to_contain_text("Doubling time12 days")
    expect(page.locator("#diagnostics")).to_contain_text("agree: R-hat is at worst 1.004")
    expect(page.locator("#flags")).to_contain_text("Backlog, 1 day. Taken for a backlog of old cases.")
    keys = ["Reported", "95% interval", "Fitted", "Forecast", "Odd report", "Off the scale"]
    assert page.locator("#counts-chart .key").all_text_contents() == keys
    first_height = page.locator("#r-chart > svg .line.estimate").get_attribute("d").split("L")[0].split()[1]
    level = page.locator("#r-chart .level").get_attribute("y1")
    assert float(first_height) == pytest.approx(float(level), abs=0.06)  # R starts at 1

    page.click("#values summary")
    rows = page.locator("#values tbody tr")
    expect(rows).to_have_count(37)
    assert rows.first.locator("td").all_text_contents()[3:5] == ["1,500 (1,200–1,800)", "1.58 (1.38–1.78)"]
    assert rows.locator("td:nth-child(2)").all_text_contents()[-6:] == ["90,000", "−20", "–", "1,020", "1,010", "1,000"]
    page.go_back()
    expect(page.locator("#overview")).to_be_visible()


def test_everything_works_by_keyboard(show, result):
    page = show(result)
    for name in ("Peru", "Togo"):
        page.keyboard.press("Tab")
        expect(page.locator("#growing").get_by_role("link", name=name)).to_be_focused()
    page.keyboard.press("Tab")
    page.keyboard.type("peru")
    for key in ["Tab"] * 7 + ["Enter"]:
        page.keyboard.press(key)
    expect(page.locator("#region-title")).to_be_focused()
    for key in ["Tab", "Home", "ArrowRight"]:
        page.keyboard.press(key)
    expect(page.locator("#readout")).to_contain_text("2 Mar 2021Reported 1,010Fitted 1,010 (909–1,111)R 1.02")
    page.keyboard.press("Escape")
    expect(page.locator("#overview").get_by_role("link", name="Peru")).to_be_focused()


def test_the_slider_recolours_the_map(show, result):
    page = show(result, ["Peru", "Aland", "Fiji", "Oman", "Atlantis"])

    def colours():
        return [area.get_attribute("fill") for area in page.locator("#map .area").all()]

    assert colours() == [COLOURS[7], COLOURS[0], NO_ESTIMATE, COLOURS[6]]
    page.focus("#slider")
    page.keyboard.press("Home")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#map-date")).to_have_text("on 2 Mar 2021")
    assert colours() == [COLOURS[4], COLOURS[3], NO_ESTIMATE, COLOURS[4]]
    expect(page.locator("#not-on-map")).to_contain_text("Chad; Mali; Togo")
    page.locator("#map .area").first.hover()
    expect(page.locator("#map-readout")).to_have_text("Peru: R 1.02 (0.92–1.12)")
    page.click("#play")
    expect(page.locator("#map-date")).not_to_have_text("on 2 Mar 2021")
    page.locator("#map .area").first.click()
    expect(page.locator("#region-title")).to_have_text("Peru")


def test_codes_get_their_names_from_the_map(show):
    page = show(make_result({"01": 1.2, "07": 0.8}), [{"code": "01", "nom": "Ain"}, {"code": "07", "nom": "Ardèche"}])
    page.fill("#search", "ardeche")
    assert page.locator("#overview tbody th").all_text_contents() == ["07 Ardèche"]


def checked(result, **inside):
    """With so many of each region's 40 reports inside their range."""
    details = result.details.assign(
        reports_checked=40.0, reports_inside=result.details["region"].map(inside).fillna(40)
    )
    return replace(result, details=details)


def test_the_page_first_answers_in_words(show):
    page = show(checked(make_result({"Peru": 1.3}), Peru=39))
    assert page.locator("main > :visible").first.get_attribute("id") == "summary"
    expect(page.locator("#summary #verdict")).to_have_text("The epidemic is growing.")
    expect(page.locator(".sureness")).to_have_text(
        "The chance that it is growing is over 99%. On 30 Mar 2021, every 100 cases led to about 130 new ones, "
        "and with 95% probability 120 to 140."
    )
    expect(page.locator(".fit")).to_contain_text("39 of 40 reports (98%) fell inside")
    expect(page.locator(".doubts")).to_contain_text("change in testing")
    expect(page.locator(".doubts")).not_to_contain_text("stray")


def test_the_answer_names_a_poor_fit_and_counts_no_unconverged_region(show, result):
    page = show(checked(result, Peru=20, Oman=0))
    lead = "Growing in Peru, Togo. Unclear in Chad, Fiji, Oman. Shrinking in Åland, Mali."
    expect(page.locator("#summary .lead")).to_have_text(lead)
    expect(page.locator("#summary .doubts")).to_contain_text("In Peru, the reports stray")
    expect(page.locator("#summary .doubts")).to_contain_text("no current estimate to rely on for Fiji, Oman")
    expect(page.locator("#summary .fit")).to_contain_text("180 of 200 reports (90%)")
    page.locator("#overview").get_by_role("link", name="Peru").click()
    expect(page.locator("#summary")).to_be_hidden()
    expect(page.locator("#region .doubts li").first).to_contain_text("less sure than it says")


def test_a_region_s_code_is_not_read_as_a_number_of_regions(show):
    page = show(make_result({"973": 1.3, "Mali": 0.7}))
    expect(page.locator("#summary .lead")).to_have_text("Growing in region 973. Shrinking in Mali.")


def test_a_lone_unconverged_region_gets_no_answer(show):
    page = show(make_result({"Oman": 1.3}, statuses={"Oman": "not_converged"}))
    expect(page.locator("#verdict")).to_contain_text("It is unclear")
    expect(page.locator("#summary .sureness")).to_have_text("Not converged: do not rely on these numbers.")


def test_an_unconverged_region_never_looks_converged(show, result):
    page = show(result, ["Peru", "Oman"])
    assert cells(page, "Oman")[0] == "Unclear Not converged"
    assert page.locator("#map path.hatched").count() == 1
    page.get_by_role("link", name="Oman").click()
    expect(page.locator("#region .notice")).to_have_text(
        "Not converged: do not rely on these numbers. The engine's reason."
    )
    expect(page.locator("#diagnostics")).to_contain_text("disagree")
    expect(page.locator("#verdict")).to_contain_text("It is unclear")


def test_a_link_opens_a_region_without_an_estimate(show, result):
    page = show(result, fragment="#region=Fiji")
    expect(page.locator("#region .notice")).to_have_text("There is no R to estimate. The engine's reason.")
    assert page.locator("figure").count() == 1


def test_hostile_names_stay_text(show):
    result = make_result(dict.fromkeys(HOSTILE, 1.2))
    result.run["warnings"] = ["<img src=x> is <!--<script> odd"]
    page = show(result, HOSTILE)
    assert sorted(names(page)) == sorted(HOSTILE)
    expect(page.locator("#warnings")).to_have_text("Warning. <img src=x> is <!--<script> odd")
    for name in HOSTILE:
        page.get_by_role("link", name=name, exact=True).click()
        expect(page.locator("#region-title")).to_have_text(name)
        page.click("#back")
    assert page.locator("img, #overview a *, #region-title *").count() == 0


def test_nothing_overflows_a_phone(show):
    name = "Llanfairpwllgwyngyllgogerychwyrndrobwllllantysiliogogogoch"
    page = show(make_result(LATEST | {name: 1.1}, statuses=STATUSES), ["Peru"])
    page.set_viewport_size({"width": 340, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 340
    page.get_by_role("link", name=name).click()
    page.click("#values summary")
    expect(page.locator("#values table")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 340


def test_one_weekly_region_without_intervals_opens_at_once(show):
    result = make_result({"Peru": 1.2}, length=160, period=7, intervals=False, model="mle")
    result.estimates.loc[159, "count"] = 40_000_001  # beyond single precision
    page = show(result)
    assert cells(page, "Peru")[1] == "1.20 "
    expect(page.locator("#readout")).to_contain_text("40,000,001")
    expect(page.locator("#counts-chart h3")).to_have_text("Cases a week")
    expect(page.locator("#verdict")).to_have_text("The epidemic is likely growing.")
    expect(page.locator(".doubts")).to_contain_text("the mle model errs by more than it can show")
    assert page.locator("figure > svg .band").count() == 0
    page.select_option("#period", label="Last year")
    page.press("#readout", "Home")
    expect(page.locator("#readout b")).to_have_text("7 Apr 2020")


def test_long_lists_are_searched_beyond_the_rows_shown(show):
    page = show(make_result({f"{i:05}": 1 + i / 1000 for i in range(300)}, length=8))
    assert len(names(page)) == 250
    page.fill("#search", "00290")
    assert cells(page, "00290")[1] == "1.29 1.19–1.39"
    page.fill("#search", "")
    page.click("#show-all")
    assert len(names(page)) == 300


def test_growing_regions_are_named_first_and_unclear_ones_fade(show, result):
    page = show(result, ["Peru", "Chad"])
    assert sorted(page.locator("#growing a").all_text_contents()) == ["Peru", "Togo"]
    assert page.locator("#overview tr.unclear a").all_text_contents() == ["Chad", "Fiji"]
    assert [area.get_attribute("fill-opacity") for area in page.locator("#map .area").all()] == ["1", "0.25"]
    boxes = [page.locator(part).bounding_box() for part in ("#growing", "#map", "#overview")]
    assert boxes[0]["y"] < boxes[1]["y"] < boxes[2]["y"]
    assert boxes[1]["width"] > 0.9 * page.viewport_size["width"]


def test_the_map_fades_by_the_verdict_and_not_by_the_interval(show):
    """Peru's interval of 0.99 to 1.19 holds 1, and it is likely growing."""
    page = show(make_result({"Peru": 1.09, "Chad": 1.05}), ["Peru", "Chad"])
    areas = page.locator("#map .area")
    assert [area.get_attribute("fill-opacity") for area in areas.all()] == ["1", "0.25"]
    page.locator("#slider").fill("10")
    expect(areas.first).to_have_attribute("fill-opacity", "0.25")


def test_a_flag_on_every_day_is_said_once_and_marks_nothing(show):
    result = make_result({"Peru": 1.2})
    result.estimates["flag"] = "batched"
    result.estimates.loc[9, "flag"] = "batched;backlog"
    page = show(result)
    expect(page.locator("#flags")).to_contain_text("Batched, throughout.")
    assert page.locator("#counts-chart > svg .crosses").get_attribute("d").count("M") == 1


def test_a_learned_delay_is_drawn_and_a_nowcast_without_support_is_marked(show):
    result = make_result({"Peru": 1.58, "Chad": 1.05}, statuses={"Chad": "unsupported"})
    shares = {"share": [0.2, 0.7, 1], "share_lower": [0.1, 0.6, 0.9], "share_upper": [0.3, 0.8, 1]}
    result = replace(result, reporting_delay=pd.DataFrame({"region": "Peru", "delay": [0, 1, 2], **shares}))
    page = show(result)
    assert cells(page, "Chad")[0] == "Unclear Unsupported"
    page.get_by_role("link", name="Peru").click()
    assert {"0 days", "1 day", "100%"} <= set(page.locator("#delay text").all_text_contents())
    page.goto(page.url.replace("Peru", "Chad"))
    expect(page.locator("#delay svg")).to_have_count(0)
    expect(page.locator("#diagnostics")).to_contain_text("The reports cannot support the latest numbers.")


@pytest.mark.long
def test_each_signal_is_drawn_in_its_own_unit(show):
    result = make_result({"Peru": 1.58})
    days = result.estimates.assign(count=0.00123, denoised=0.0012, denoised_lower=0.001, denoised_upper=0.0014)
    bands = {"value": 2e16, "value_lower": 1e16, "value_upper": 3e16}
    signals = days[["region", "date"]].assign(signal=HOSTILE[0], observed=2.34e16, **bands)
    about = {"main": {"measure": "share", "period": 1}, HOSTILE[0]: {"measure": "concentration", "period": 1}}
    page = show(
        replace(
            result,
            estimates=days,
            signals=signals,
            run=result.run | {"signals": about, "settings": {"model": "calibrated", "measure": "share"}},
        )
    )
    assert page.locator("#charts h3").all_text_contents()[:2] == [
        "Share (%)",
        f"{HOSTILE[0]}: concentration (in the file's unit)",
    ]
    expect(page.locator("#readout")).to_contain_text("Reported 0.123%")
    expect(page.locator("#readout")).to_contain_text("unit) 2.34e+16")
    assert "2e+16" in page.locator("#signal-chart-0 text").all_text_contents()

import itertools

import numpy as np
import pandas as pd
import pytest
import typer
from matplotlib.colors import to_hex
from matplotlib.text import Text
from PIL import Image
from results.report.made_up import HOSTILE, make_result, write_map
from typer.testing import CliRunner

from rtjax import plots
from rtjax.cli.figures import plot
from rtjax.errors import InputError
from rtjax.results.report.canvas import new_figure
from rtjax.results.report.layers import label_axis
from rtjax.results.report.scales import COLOURS, NO_ESTIMATE

LATEST = {"Peru": 1.58, "Oman": 0.42, "Fiji": np.nan}


@pytest.fixture(scope="module")
def result():
    return make_result(LATEST, statuses={"Fiji": "no_cases", "Oman": "not_converged"}, forecast=7)


@pytest.fixture
def geojson(tmp_path):
    return write_map(tmp_path / "map.geojson", [*LATEST, "Atlantis"])


def curves(axes):
    return {line.get_label(): np.asarray(line.get_ydata()) for line in axes.lines}


def texts(figure):
    return {text.get_text() for text in figure.findobj(Text)}


def test_estimate_draws_the_tables(result):
    truth = pd.Series(1.1, index=pd.date_range("2021-01-01", "2021-06-01"))
    figure = plots.plot_estimate(result, "Peru", truth=truth)
    above, below = figure.axes
    assert curves(below)["Estimate"] == pytest.approx(np.linspace(1, 1.58, 30))
    assert curves(below)["Forecast"] == pytest.approx([1.58] * 7)
    assert curves(below)["True R"] == pytest.approx([1.1] * 30)
    band = below.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((0.9, 1.68))
    assert above.get_ylim()[1] == 2.5 * 1290  # the backlog of 90,000 is marked instead
    assert (len(curves(above)["Off the scale"]), len(curves(above)["Odd report"])) == (1, 2)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_every_figure_says_what_did_not_converge(result, geojson):
    assert "Cases: Oman (not converged)" in texts(plots.plot_estimate(result, "Oman"))
    assert "Cases: Oman (not converged)" in texts(plots.plot_trends(result, "Oman"))
    assert "Oman (not converged)" in texts(plots.plot_phase_space(result))
    assert "calibrated (not converged)" in texts(plots.plot_comparison([result], "Oman"))
    assert "Not converged" in texts(plots.plot_map(result, geojson))
    assert {"Cases: Fiji (no cases)", "No estimate"} <= texts(plots.plot_estimate(result, "Fiji"))


def test_comparison_shares_its_axes(result):
    figure = plots.plot_comparison([result, make_result({"Peru": 0.3}, model="mle", intervals=False)], "Peru")
    _, first, second = figure.axes
    assert curves(second)["mle"][-1] == pytest.approx(0.3)
    low, high = first.get_ylim()
    assert second.get_ylim() == (low, high)
    assert low < 0.3 < 1.68 < high


def test_trends_and_phase_space(result):
    _, middle, below = plots.plot_trends(result, "Peru").axes
    assert (curves(middle)["Fast"][-1], curves(middle)["Slow"][-1]) == pytest.approx((1.58, 1.29))
    assert curves(below)["Slow"] == pytest.approx([0.01] * 30)
    path = plots.plot_phase_space(result, "Peru", days=10).axes[0].lines[0].get_xydata()
    assert len(path) == 10
    assert path[-1] == pytest.approx([1.26, 0.01])  # the week's mean lags by three days


@pytest.mark.parametrize(
    ("options", "classes"), [({}, (7, 0)), ({"date": "2021-03-02"}, (4, 3)), ({"value": "trend"}, (6, 1))]
)
def test_map_colours(result, geojson, options, classes):
    areas = plots.plot_map(result, geojson, **options).axes[0].collections[0]
    areas.update_scalarmappable()
    assert list(map(to_hex, areas.get_facecolor())) == [*(COLOURS[i] for i in classes), NO_ESTIMATE]


def test_hostile_names_are_drawn_literally():
    result, name = make_result(dict.fromkeys(HOSTILE, 1.2)), HOSTILE[3]
    for figure, expected in [
        (plots.plot_estimate(result, name), {f"Cases: {name}"}),
        (plots.plot_comparison({"$y^$": result}, name), {f"Cases: {name}", "$y^$"}),
        (plots.plot_phase_space(result), set(HOSTILE)),
    ]:
        figure.draw_without_rendering()  # bad mathematics would raise here
        assert expected <= texts(figure)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    app = typer.Typer()
    app.command()(plot)
    return lambda *arguments: CliRunner().invoke(app, arguments, catch_exceptions=False).stdout.splitlines()


def test_file_names_are_safe_and_distinct(run, tmp_path):
    make_result(dict.fromkeys([*HOSTILE[:4], "UP", "..."], 1.2)).save("saved", report=False)
    printed = run("saved", "--format", "svg")
    written = sorted(path.name for path in (tmp_path / "rtjax-figures").iterdir())
    assert len(printed) == len({name.lower() for name in written}) == 6
    assert {"estimate-b-x-b.svg", "estimate-1-2.svg", "estimate-Cote-d-Ivoire-x.svg"} < set(written)
    assert {path.name for path in tmp_path.iterdir()} == {"saved", "rtjax-figures"}


def test_command_writes_every_kind(run, tmp_path, geojson):
    make_result(LATEST, length=8).save("a", report=False)
    make_result({"Peru": 1.1}, length=8, model="mle").save("b", report=False)
    for arguments, name, start in [
        (["a", "b", "--format", "pdf"], "comparison-Peru.pdf", b"%PDF"),
        (["a", "--kind", "trends", "--region", "Oman"], "trends-Oman.png", b"\x89PNG"),
        (["a", "--kind", "phase-space", "--format", "svg"], "phase-space.svg", b"<?xml"),
        (["a", "--map", geojson.name, "--date", "2021-03-25"], "map-r-2021-03-25.png", b"\x89PNG"),
        (["a", "--map", geojson.name, "--kind", "animation"], "map-r.gif", b"GIF89a"),
    ]:
        assert run(*arguments, "--out", ".") == [name]
        assert (tmp_path / name).read_bytes().startswith(start)
    with Image.open(tmp_path / "map-r.gif") as animation:
        assert animation.n_frames == 8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--kind", "map"], "Add --map"),
        (["--date", "2021-03-02"], "--date does not apply"),
        (["--region", "Perou"], "Did you mean 'Peru'"),
        (["--map", "map.geojson", "--date", "2022-01-01"], "nearest date is 2021-03-30"),
        (["--map", "map.geojson", "--date", "03/02/2021"], "year-month-day"),
        (["--last", "1"], "from 2 up"),
        (["--last", "soon"], "Give all, or a whole number"),
        (["--kind", "phase-space", "--last", "20"], "--last does not apply"),
        (["--out", "map.geojson"], "Choose another --out"),
    ],
)
def test_bad_options_name_the_cure(run, result, geojson, arguments, message):
    result.save("saved", report=False)
    with pytest.raises(InputError, match=message):
        run("saved", *arguments)


@pytest.mark.parametrize(("length", "period"), [(4, 1), (9, 1), (14, 1), (33, 1), (70, 1), (130, 1), (5, 7), (400, 7)])
def test_date_labels_are_whole_dates_that_never_collide(length, period):
    result = make_result({"Peru": 1.2}, length=max(length, 6), period=period)
    result.estimates = result.estimates.tail(length)
    figure = result.plot("Peru")
    figure.draw_without_rendering()
    axes = figure.axes[-1]
    boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
    assert len(boxes) >= 3
    assert all(left.x1 + 10 < right.x0 for left, right in itertools.pairwise(boxes))
    assert (np.mod(axes.get_xticks(), 1) == 0).all()


def test_only_odd_reports_are_marked():
    result = make_result({"Peru": 1.2})
    result.estimates["flag"] = "batched"
    result.estimates.loc[5, "flag"] = "batched;backlog"
    (marks,) = (line for line in result.plot("Peru").axes[0].lines if line.get_label() == "Odd report")
    assert list(marks.get_xdata()) == [result.estimates["date"][5]]


@pytest.mark.parametrize(
    ("forecast", "last", "weeks"), [(0, None, 160), (2, None, 20), (20, None, 40), (2, "all", 160), (0, 70, 10)]
)
def test_a_forecast_brings_the_recent_weeks_unless_told_otherwise(forecast, last, weeks):
    figure = make_result({"Peru": 1.2}, length=160, period=7, forecast=forecast).plot(last=last)
    assert len(curves(figure.axes[-1])["Estimate"]) == weeks
    assert np.ptp(figure.axes[-1].get_xlim()) < 7.3 * (weeks + forecast)


def test_the_command_takes_a_title_and_a_length(run, tmp_path):
    make_result({"Peru": 1.2, "Oman": 1}, length=90).save("saved", report=False)
    run("saved", "--title", "$5 for {region}", "--last", "14", "--format", "svg", "--out", ".")
    drawn = (tmp_path / "estimate-Oman.svg").read_text(encoding="utf-8")
    assert ("$5 for Oman" in drawn, " Mar -->" in drawn, " Feb -->" in drawn) == (True, True, False)


def test_a_figure_says_what_it_shows_and_what_that_means():
    result = make_result({"Peru": 1.2}, period=7, forecast=1)
    result.run["settings"]["disease"], result.run["input"]["source"] = "influenza", "hospital_admissions.csv"
    figure = result.plot()
    said = " ".join(sorted(texts(figure))).replace("\n", " ")
    assert {"Influenza admissions: Peru", "Admissions a week"} <= texts(figure)
    assert "Growing. The week to 30 Mar 2021 had 1,290 admissions, against 1,280 the week before" in said
    (point,) = (line for line in figure.axes[0].lines if line.get_label() == "Forecast")
    assert (point.get_marker(), list(point.get_ydata())) == ("o", [1500])


def test_weekly_batches_stay_on_the_scale():
    result = make_result({"Peru": 1.2}, length=28)
    result.estimates = result.estimates.assign(count=np.tile([0] * 6 + [7000.0], 4), flag="batched")
    above = result.plot().axes[0]
    assert list(above.patches[0].get_data().values) == [1000] * 28
    assert "Off the scale" not in curves(above)


def test_a_few_cases_are_neither_cut_off_nor_covered_by_marks():
    result = make_result({"Peru": 1.0})
    fitted = {"denoised": 0.3, "denoised_lower": 0.1, "denoised_upper": 0.6}
    flags = np.where(np.arange(30) % 3, "", "low_information;missing")
    result.estimates = result.estimates.assign(
        count=[0.0] * 28 + [6, 1], imported=[2.0] + [0] * 29, flag=flags, **fitted
    )
    above = result.plot().axes[0]
    assert (list(curves(above)), 6 <= above.get_ylim()[1] < 8) == (["Fitted"], True)
    heights = {x.get_label(): (x.get_data().values - x.get_data().baseline).max() for x in above.patches}
    assert heights == {"Reported": 6, "Imported": 2}


def test_millions_of_copies_are_written_out():
    axes = new_figure(4, 3).subplots()
    label_axis(axes, "Concentration")
    assert axes.yaxis.get_major_formatter().format_ticks([0.1 + 0.2, 1.5e6]) == ["0.3", "1,500,000"]


def test_a_fall_in_unfinished_counts_is_as_unclear_on_the_map_as_in_the_verdict(geojson):
    result = make_result({"Peru": 0.42, "Oman": 0.42}, model="robust")
    result.estimates.loc[29, "flag"] = "incomplete"
    assert list(plots.plot_map(result, geojson).axes[0].collections[0].get_alpha()) == [0.25, 1]

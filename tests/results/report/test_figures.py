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
    assert (len(curves(above)["Off the scale"]), len(curves(above)["Flagged"])) == (1, 3)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_every_figure_says_what_did_not_converge(result, geojson):
    assert "Oman (not converged)" in texts(plots.plot_estimate(result, "Oman"))
    assert "Oman (not converged)" in texts(plots.plot_trends(result, "Oman"))
    assert "Oman (not converged)" in texts(plots.plot_phase_space(result))
    assert "robust (not converged)" in texts(plots.plot_comparison([result], "Oman"))
    assert "Not converged" in texts(plots.plot_map(result, geojson))
    assert {"Fiji (no cases)", "No estimate"} <= texts(plots.plot_estimate(result, "Fiji"))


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
        (plots.plot_estimate(result, name), {name}),
        (plots.plot_comparison({"$y^$": result}, name), {name, "$y^$"}),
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


def test_only_rare_flags_are_marked():
    result = make_result({"Peru": 1.2})
    result.estimates["flag"] = "batched"
    result.estimates.loc[5, "flag"] = "batched;backlog"
    (marks,) = (line for line in result.plot("Peru").axes[0].lines if line.get_label() == "Flagged")
    assert list(marks.get_xdata()) == [result.estimates["date"][5]]

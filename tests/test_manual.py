"""Every snippet of the manual runs as written, prints what it shows, and draws its picture. The site builds."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from PIL import Image
from released.record import BLOCK

import rtjax
import rtjax.parts
import rtjax.plots
import rtjax.sampling

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(DOCS.rglob("*.md"))]
NUMBER = r"(?<![-\d])\d+(?:\.\d+)?(?![-\d])"  # but no part of a date
MONTE_CARLO_ERROR = 0.15  # of a bound, on another processor
RUN, SHOWN = {"sh", "python", "r"}, {"text", "csv", "toml", "powershell"}
NOT_RUN = ("python3 -m venv", "library(EpiNow2)")  # .ci/ runs the first; the page says so of the second
QUICK = ("index", "input-files")
RELEASED = json.loads((ROOT / "tests" / "released" / "surface.json").read_text(encoding="utf-8"))["programs"]
UPGRADE_STEPS = {  # as CHANGELOG.md gives them
    'end="2025-04-01")': 'end="2025-04-01", model="robust", disease="covid-19")',
    "backtest(counts,": 'backtest(counts, model="robust", disease="covid-19",',
    "estimate cases.csv --map": "estimate cases.csv --model robust --disease covid-19 --map",
    "--model calibrated --graph": "--model calibrated --disease covid-19 --graph",
    "North --sampler": "North --disease covid-19 --sampler",
    "late.csv --model calibrated": "late.csv --model calibrated --disease covid-19",
}


def blocks_of(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


def assert_printed(line, printed):
    found = re.search(r"([\d.]+)".join(map(re.escape, re.split(NUMBER, line))), printed)
    assert found, f"{line!r} is not in\n{printed}"
    shown = np.array(re.findall(NUMBER, line), float)
    np.testing.assert_allclose(np.array(found.groups(), float), shown, rtol=MONTE_CARLO_ERROR, err_msg=printed)


@pytest.fixture
def run_block(tmp_path, monkeypatch, capsys):
    """In a folder with the examples' files. The Python blocks of a page share their names."""
    for data in (DOCS / "examples").iterdir():
        if data.suffix not in (".md", ".png"):
            shutil.copy(data, tmp_path)
    (tmp_path / ".venv").symlink_to(sys.prefix)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("RETICULATE_PYTHON", sys.executable)
    monkeypatch.setenv("TZ", "UTC")
    names, had_x64 = {}, jax.config.jax_enable_x64

    def run(language, block, status):
        if language == "python":
            exec(block, names)
            return capsys.readouterr().out
        if language == "r" and not shutil.which("Rscript"):
            (pytest.fail if os.environ.get("RTJAX_REQUIRE_ALL") else pytest.skip)("no Rscript on PATH; install R")
        Path("snippet").write_text(block, encoding="utf-8")
        command = {"sh": ["sh", "-e"], "r": ["Rscript"]}[language]
        done = subprocess.run([*command, "snippet"], capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    yield run
    jax.config.update("jax_enable_x64", had_x64)


@pytest.fixture
def run_page(run_block, request, monkeypatch):
    def run(blocks, check_output=True):
        printed = ""
        if any(re.search(r"\bjhu\b", block) for *_, block in blocks):
            monkeypatch.setenv("RTJAX_JHU_URL", request.getfixturevalue("jhu_file").as_uri())
        for (language, title, block), (*_, following) in zip(blocks, [*blocks[1:], [""]], strict=True):
            if title:
                Path(title).write_text(block, encoding="utf-8")
            elif language == "text" and check_output:
                for line in block.splitlines():
                    assert_printed(line, printed)
            elif language in RUN and not block.startswith(NOT_RUN):
                status = 2 if following.startswith("Error") else int("not_converged" in following)
                printed = run_block(language, block, status)

    return run


def upgraded(blocks):
    for old, new in UPGRADE_STEPS.items():
        blocks = [(language, title, block.replace(old, new)) for language, title, block in blocks]
    return blocks


def programs_in(blocks):
    """As they act: naming the default model changes nothing, and nor does a comment."""
    programs = (block for language, _, block in blocks if language in RUN)
    return {re.sub(r""" --model calibrated| model ?= ?"calibrated",| +#.*""", "", block) for block in programs}


TODAY = set().union(*(programs_in(blocks_of(page)) for page in PAGES))


@pytest.mark.long
@pytest.mark.parametrize("page", [page for page in RELEASED if programs_in(upgraded(RELEASED[page])) - TODAY])
def test_the_released_manual_s_programs_work_after_the_upgrade_steps(page, run_page):
    """Those that today's manual still has are run with it. What they print is not held, since a model may improve."""
    run_page(upgraded(RELEASED[page]), check_output=False)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=[] if page.stem in QUICK else pytest.mark.long)
        for page in PAGES
        if any(language in RUN for language, *_ in blocks_of(page))
    ],
)
def test_snippets(page, run_page):
    run_page(blocks_of(page))
    for picture in re.findall(r"!\[.*\]\(([^/)]*)\)", page.read_text(encoding="utf-8")):  # those beside the page
        drawn, shown = (Image.open(folder / picture).convert("L").resize((40, 30)) for folder in (Path(), page.parent))
        assert np.corrcoef(np.ravel(drawn), np.ravel(shown))[0, 1] > 0.8


def test_no_block_escapes_for_want_of_a_language():
    assert [page.name for page in PAGES for language, *_ in blocks_of(page) if language not in RUN | SHOWN] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_from_outside_the_site():
    dead = []
    for page in ROOT.glob("*.md"):
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                dead.append(f"{page.name}: {path}#{anchor}")
    assert dead == []


def test_the_site_builds_strictly_and_its_search_finds_every_public_name(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    found = {
        entry["location"] for entry in json.loads((tmp_path / "search" / "search_index.json").read_bytes())["docs"]
    }
    public = {
        f"{module.__name__}.{name}"
        for module in (rtjax, rtjax.parts, rtjax.plots, rtjax.sampling)
        for name in module.__all__
    }
    assert {name for name in public if f"reference.html#{name}" not in found} == {
        "rtjax.__version__",
        "rtjax.parts.Signal",
    }

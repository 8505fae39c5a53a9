"""The worked examples run as written, print what they show, and draw their pictures. No link of the manual is dead."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "docs" / "examples"
NUMBER = r"(?<![-\d])\d+(?:\.\d+)?(?![-\d])"  # but no part of a date
MONTE_CARLO_ERROR = 0.15  # of a bound, on another processor


def assert_printed(line, printed):
    found = re.search(r"([\d.]+)".join(map(re.escape, re.split(NUMBER, line))), printed)
    assert found, f"{line!r} is not in\n{printed}"
    shown = np.array(re.findall(NUMBER, line), float)
    np.testing.assert_allclose(np.array(found.groups(), float), shown, rtol=MONTE_CARLO_ERROR)


@pytest.mark.parametrize("name", ["outbreak", "surveillance", "wastewater", "paper-figure"])
def test_example(name, tmp_path, request):
    page, printed = (EXAMPLES / f"{name}.md").read_text(encoding="utf-8"), ""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for data in [*EXAMPLES.glob("*.csv"), *EXAMPLES.glob("*.toml")]:
        shutil.copy(data, tmp_path)
    if '"jhu"' in page:
        environment["RTJAX_JHU_URL"] = request.getfixturevalue("jhu_file").as_uri()
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        if language == "text":
            for line in block.splitlines():
                assert_printed(line, printed)
        elif language:
            command = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}[language]
            done = subprocess.run([*command, block], cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
            printed = done.stdout
    (picture,) = re.findall(r"!\[.*\]\((.*)\)", page)
    drawn, shown = (Image.open(folder / picture).convert("L").resize((40, 30)) for folder in (tmp_path, EXAMPLES))
    assert np.corrcoef(np.ravel(drawn), np.ravel(shown))[0, 1] > 0.8


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links():
    dead = []
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                dead.append(f"{page.name}: {path}#{anchor}")
    assert dead == []

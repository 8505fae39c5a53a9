"""The report, and the frame that it shares with a comparison: one HTML file that holds its data, style and scripts."""

import base64
import hashlib
import html
import json
from pathlib import Path
from string import Template
from typing import Any

from rtjax.results.naming import subject_of
from rtjax.results.report.outlines import Outlines, read_outlines
from rtjax.results.report.payload import build_payload
from rtjax.results.storage.outputs import Outputs

_ASSETS = Path(__file__).with_name("assets")
_SHARED = "dom", "format", "packed", "address", "saving", "chart", "wording"
_OF_THE_REPORT = "data", "overview", "answer", "questions", "contents", "region", "map", "main"


def render(body: str, scripts: tuple[str, ...], payload: dict[str, Any], **texts: str) -> str:
    """``body`` and ``scripts`` name assets. The scripts share one scope. ``texts`` fill the frame's blanks."""
    script = "\n".join(_asset(f"{name}.js") for name in (*_SHARED, *scripts))
    data = json.dumps(payload, separators=(",", ":"), allow_nan=False)
    return Template(_asset("page.html")).substitute(
        {name: html.escape(text) for name, text in texts.items()},
        body=_asset(f"{body}.html"),
        style=_asset("page.css"),
        payload=data.replace("<", "\\u003c"),  # so that no name can close the script element
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def render_report(result: Outputs, geojson: str | Path | Outlines | None = None) -> str:
    """The page as text. ``geojson`` adds a map, from a file or from outlines already read."""
    if geojson is not None and not isinstance(geojson, Outlines):
        geojson = read_outlines(geojson, list(result.regions["region"]))
    subject, payload = subject_of(result), build_payload(result, geojson)
    title = f"{subject}, R to {result.run['end']}"
    return render("report", _OF_THE_REPORT, payload, title=title, heading=subject, table="estimates.csv")


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")

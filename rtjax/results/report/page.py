"""The report: one HTML file that holds its data, style and scripts."""

import base64
import hashlib
import html
import json
from pathlib import Path
from string import Template

from rtjax.results.report.outlines import Outlines, read_outlines
from rtjax.results.report.payload import build_payload
from rtjax.results.storage.outputs import Outputs

_ASSETS = Path(__file__).with_name("assets")
_SCRIPTS = (
    "dom",
    "format",
    "data",
    "chart",
    "overview",
    "wording",
    "answer",
    "questions",
    "region",
    "map",
    "main",
)  # one scope


def render_report(result: Outputs, geojson: str | Path | Outlines | None = None) -> str:
    """The page as text. ``geojson`` adds a map, from a file or from outlines already read."""
    if geojson is not None and not isinstance(geojson, Outlines):
        geojson = read_outlines(geojson, list(result.regions["region"]))
    script = "\n".join(_asset(f"{name}.js") for name in _SCRIPTS)
    payload = json.dumps(build_payload(result, geojson), separators=(",", ":"), allow_nan=False)
    return Template(_asset("page.html")).substitute(
        end=html.escape(result.run["end"]),
        style=_asset("page.css"),
        payload=payload.replace("<", "\\u003c"),  # so that no name can close the script element
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")

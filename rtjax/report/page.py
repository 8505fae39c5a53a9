"""The self-contained HTML report."""

from pathlib import Path

from rtjax.results.result import Result


def render_report(result: Result, geojson: str | Path | None = None) -> str:
    return f"<!doctype html><meta charset=utf-8><title>rtjax</title>{result.regions.to_html()}"

"""Users' text stays text when a spreadsheet opens our CSV files."""

import re

_TRIGGERS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def shield(text: str) -> str:
    """Put an apostrophe before text that would run as a formula, or that starts with one itself."""
    return "'" + text if text.startswith(_TRIGGERS) or text.lstrip().startswith(_TRIGGERS[:4]) else text


def unshield(text: str) -> str:
    """The text as it was before `shield`."""
    return text.removeprefix("'")


def slug(text: str) -> str:
    """A short, harmless piece of a file name. Different texts may share one."""
    return re.sub(r"[^A-Za-z0-9]+", "-", text).strip("-")[:40] or "region"

"""Counts as people write them: 1,234 or 1.234 or 1 234, 20.0000, n/a."""

import re
import unicodedata

import numpy as np

_MISSING = re.compile(
    r"|[-–—.:?*x…]+|n[./]?[acdr]\.?|nan|nat|<na>|null|none|missing|unknown|suppressed|k\. ?a\.|s/d|(<=?|≤)\s?\d+"
    r"|#(n/?a|nv|[\w/ ¡¿]+[!?])",
    re.IGNORECASE,
)
_EXPONENT = re.compile(r"[-+]?\d+([.,]\d*)?[eE][-+]?\d+", re.ASCII)
_MARKS = {"point": (".", ","), "comma": (",", ".")}  # decimal mark, thousands mark
_FORMS = {
    name: re.compile(
        rf"[-+]?(?=\{decimal}?\d)"
        rf"(\d*|[1-9]\d{{0,2}}([ '{thousands}]\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}})(\{decimal}\d*)?",
        re.ASCII,
    )
    for name, (decimal, thousands) in _MARKS.items()
}


def is_missing(text: str) -> bool:
    """Whether a cell is blank, or one of the marks that stand for no value."""
    return _MISSING.fullmatch(text) is not None


def bound_of(text: str) -> int | None:
    """What a suppressed count is under: 5 for both <5 and ≤4."""
    found = re.fullmatch(r"(<|<=|≤)\s?(\d+)", text.strip())
    return None if found is None else int(found[2]) + (found[1] != "<")


def is_number(text: str) -> bool:
    """Whether a cell is a number under some convention of decimal marks."""
    return text.isdecimal() or bool(readings_of(text))


def rough_value(text: str) -> float:
    """Under either decimal mark, and NaN for what is no number. It serves to judge a column, not to read it."""
    values = [float(text)] if text.isascii() and text.isdecimal() else list(readings_of(text).values())
    return next((value for value in values if value.is_integer()), values[0] if values else np.nan)


def readings_of(text: str) -> dict[str, float]:
    """The value under each decimal mark that the text allows."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    if _EXPONENT.fullmatch(text):
        return dict.fromkeys(_MARKS, float(text.replace(",", ".")))
    return {
        name: float(re.sub(f"[ '{thousands}]", "", text).replace(decimal, "."))
        for name, (decimal, thousands) in _MARKS.items()
        if _FORMS[name].fullmatch(text) and text.count(decimal) < 2
    }

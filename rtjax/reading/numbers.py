"""Counts as people write them: 1,234 or 1.234 or 1 234, 20.0000, n/a."""

import re
import unicodedata

import numpy as np

from rtjax.errors import InputError
from rtjax.reading import limits
from rtjax.reading.grid import UNCALCULATED, Grid, clean, counted, quoted
from rtjax.reading.options import Options

_MISSING = re.compile(
    r"|[-–—.:?*x…]+|n[./]?[acdr]\.?|nan|nat|<na>|null|none|missing|unknown|suppressed|k\. ?a\.|s/d|<\s?\d+"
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
    return _MISSING.fullmatch(text) is not None


def is_number(text: str) -> bool:
    return text.isdecimal() or bool(_readings(text))


def rough_value(text: str) -> float:
    """Under either decimal mark, and NaN for what is no number. It serves to judge a column, not to read it."""
    values = [float(text)] if text.isascii() and text.isdecimal() else list(_readings(text).values())
    return next((value for value in values if value.is_integer()), values[0] if values else np.nan)


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that the text allows."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    if _EXPONENT.fullmatch(text):
        return dict.fromkeys(_MARKS, float(text.replace(",", ".")))
    return {
        name: float(re.sub(f"[ '{thousands}]", "", text).replace(decimal, "."))
        for name, (decimal, thousands) in _MARKS.items()
        if _FORMS[name].fullmatch(text) and text.count(decimal) < 2
    }


def read_numbers(grid: Grid, columns: list[int], options: Options, notes: list[str]) -> np.ndarray:
    """The cells of some columns as floats, NaN where nothing was reported."""
    codes = grid.codes[:, columns]
    in_use = np.zeros(len(grid.texts), dtype=bool)
    in_use[codes] = True
    used = np.flatnonzero(in_use)
    plain = np.fromiter(map(str.isdecimal, grid.texts[used]), bool, len(used))
    values = np.full(len(grid.texts), np.nan)
    values[used[plain]] = grid.texts[used[plain]].astype(float)

    def cell(code: int) -> str:
        row, column = np.argwhere(codes == code)[0]
        return grid.cell(row, columns[column])

    readings, placeholders = {}, {}
    for code in used[~plain]:
        text = clean(grid.texts[code])
        if found := _readings(text):
            readings[code] = found
        elif text == UNCALCULATED:
            raise InputError(
                f"{cell(code)}, and the workbook's formulas were never calculated, so it holds no values for them. "
                "Open it in a spreadsheet program, let it calculate, and save it again."
            )
        elif not is_missing(text):
            raise InputError(
                f"{cell(code)}, which is not a {'count' if options.adds_up else 'number'}. "
                "Correct it, leave it blank, or choose another --count-column."
            )
        elif text:
            placeholders[code] = text
    if placeholders:
        cells = counted(int(np.isin(codes, list(placeholders)).sum()), "cell")
        notes.append(f"Took {quoted(dict.fromkeys(placeholders.values()))} ({cells}) as not reported.")

    mark = options.decimal or next((next(iter(found)) for found in readings.values() if len(found) == 1), None)
    unclear = [code for code, found in readings.items() if len(set(found.values())) > 1]
    if mark is None and unclear:
        example = clean(grid.texts[unclear[0]])
        mark = "point" if "," in example else "comma"
        smallest = min(abs(readings[code][mark]) for code in unclear)
        largest_plain = values[used[plain]].max(initial=0)
        # 850 beside 1.020 shows that the mark comes in at a thousand, which a decimal mark would not.
        if not (smallest / 20 <= largest_plain < 1000 or (grid.separator == "," and mark == "point")):
            raise InputError(
                f"{cell(unclear[0])}, where the mark may set off thousands or decimals. "
                "Name the decimal mark with --decimal point or --decimal comma."
            )
        notes.append(f"Read {example} as {readings[unclear[0]][mark]:.0f}. If the mark is decimal, use --decimal.")
    mark = mark or "point"
    for code, found in readings.items():
        if mark not in found:
            raise InputError(
                f"{cell(code)}, which does not fit a decimal {mark}. Write all counts alike, or check --decimal."
            )
        values[code] = found[mark]
    if len(huge := np.flatnonzero(np.abs(values) > limits.largest_value(options.adds_up))):
        raise InputError(
            f"{cell(huge[0])}, which is too large for a count. Correct it, or check --count-column. "
            "If it is a load of gene copies, use --measure concentration."
        )
    return values[codes]

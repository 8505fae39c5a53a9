"""A column of counts as numbers. Its cells settle the decimal mark together."""

import numpy as np

from rtjax.data.reading import limits
from rtjax.data.reading.grid import UNCALCULATED, Grid, clean, counted, quoted
from rtjax.data.reading.number_spelling import bound_of, is_missing, readings_of
from rtjax.data.reading.questions import AmbiguityError
from rtjax.errors import InputError
from rtjax.options.reading import Options

SUPPRESSED = "as suppressed, with no exact count"  # in the note that says so


def read_numbers(grid: Grid, columns: list[int], options: Options, notes: list[str]) -> np.ndarray:
    """For each of the grid's texts, its number in these columns. It is NaN where nothing was reported."""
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
        if found := readings_of(text):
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
    for meaning, is_bound in (("as not reported", False), (SUPPRESSED, True)):
        if marks := {code: text for code, text in placeholders.items() if bool(bound_of(text)) == is_bound}:
            cells = counted(int(np.isin(codes, list(marks)).sum()), "cell")
            notes.append(f"Took {quoted(dict.fromkeys(marks.values()))} ({cells}) {meaning}.")

    proved = next((next(iter(found)) for found in readings.values() if len(found) == 1), None)
    mark = options.decimal or proved
    unclear = [code for code, found in readings.items() if len(set(found.values())) > 1]
    if mark is None and unclear:
        example = clean(grid.texts[unclear[0]])
        mark = "point" if "," in example else "comma"
        smallest = min(abs(readings[code][mark]) for code in unclear)
        largest_plain = values[used[plain]].max(initial=0)
        # 850 beside 1.020 shows that the mark comes in at a thousand, which a decimal mark would not.
        if not (smallest / 20 <= largest_plain < 1000 or (grid.separator == "," and mark == "point")):
            problem = f"{cell(unclear[0])}, where the mark may set off thousands or decimals."
            raise AmbiguityError(problem, "Give --decimal point or --decimal comma.")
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
    return values

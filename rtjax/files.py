"""Users' files as bytes or text, and their text as it goes into ours."""

import re
from pathlib import Path

from rtjax.errors import InputError, suggest

MAX_BYTES = 500_000_000  # after decompression
# Central Europe's is left out, since a few names cannot tell it from the Western one.
ENCODINGS = ["utf_32", "utf_16", "utf_16_le", "utf_16_be", "cp1252", "cp1251", "cp1253", "cp1255", "cp1256", "cp932",
             "gb18030", "cp949", "cp950"]  # fmt: skip
_TRIGGERS = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def check_bytes(size: int) -> None:
    """Refuse a file that is too large to hold."""
    if size > MAX_BYTES:
        raise InputError(
            f"The file holds more than {MAX_BYTES / 1e6:,g} MB of data, which is the limit. "
            "Keep only the columns and regions that you need."
        )


def load(path: Path) -> bytes:
    """A file's bytes, or an error that says why they cannot be had."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the path of a file in it.")
        check_bytes(path.stat().st_size)
        with path.open("rb") as file:
            data = file.read() if path.is_file() else file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        if re.match(r"(https?|ftp):", str(path)):
            raise InputError("Only 'jhu' is downloaded. Save the file, and give its path.") from None
        beside = [other.name for other in path.parent.glob("*.*")]
        hint = suggest(path.name, beside)
        raise InputError(f"There is no file {path}. {hint if hint.endswith('?') else 'Check the path.'}") from None
    except OSError as error:
        raise InputError(f"Could not open {path}: {error.strerror}.") from None
    check_bytes(len(data))
    return data


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Text in the given encoding; or else in UTF-8, or in the one that charset-normalizer finds."""
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding} is unknown. Usual ones are utf-8, utf-16 and cp1252.") from None
    except UnicodeError:
        from charset_normalizer import from_bytes

        if encoding or not (matches := list(from_bytes(data, cp_isolation=ENCODINGS))):
            raise InputError(
                f"The file is not text in {encoding or 'a usual encoding'}. "
                "Save it as CSV in UTF-8, or name its encoding with --encoding."
            ) from None
        best = min(matches, key=lambda x: (x.chaos, "cp1252" not in x.could_be_from_charset))
        found = "cp1252" if "cp1252" in best.could_be_from_charset else best.encoding  # a few accents fit many
        text = data.decode(found, "replace")
        if not found.startswith("utf"):
            notes.append(f"The text is not UTF-8 and was read as {found}. If names look wrong, use --encoding.")
    return text.removeprefix("\ufeff").replace("\0", "").rstrip("\x1a")


def read_text(path: Path) -> str:
    """A map, a graph or a table of lags, decoded as a file of counts is."""
    data = load(path)
    try:
        return decode(data, None, [])
    except InputError:
        raise InputError(f"Cannot read {path} as text. Save it as plain text in UTF-8.") from None


def shield(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula, or that starts with one itself."""
    return "'" + text if text.startswith(_TRIGGERS) or text.lstrip().startswith(_TRIGGERS[:4]) else text


def unshield(text: str) -> str:
    """The text as it was before `shield`."""
    return text.removeprefix("'")


def slug(text: str) -> str:
    """A short, harmless piece of a file name. Different texts may share one."""
    return re.sub(r"[^A-Za-z0-9]+", "-", text).strip("-")[:40] or "region"

"""From a path to bytes, and from bytes in any usual encoding to UTF-8."""

import codecs
import gzip
import io
import re
import zlib
from itertools import islice
from pathlib import Path

from rtjax.data.reading import limits
from rtjax.errors import InputError, suggest

_MARKS = {  # UTF-32 first, because its mark starts like UTF-16's
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
}
_OTHER_FORMATS = {
    (b"%PDF",): "a PDF document",
    (b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd"): "compressed with something other than gzip or zip",
    (b"<!", b"<html", b"<?xml", b"<table"): "a web page or XML",
    (b"version https://git-lfs",): "a Git LFS pointer to the real file",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]


def load(path: Path) -> bytes:
    """A file's bytes, or an error that says why they cannot be had."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the path of a file in it.")
        limits.check_bytes(path.stat().st_size)
        with path.open("rb") as file:
            data = file.read() if path.is_file() else file.read(limits.MAX_BYTES + 1)
    except FileNotFoundError:
        if re.match(r"(https?|ftp):", str(path)):
            raise InputError("Only 'jhu' is downloaded. Save the file, and give its path.") from None
        beside = [other.name for other in path.parent.glob("*.*")]
        hint = suggest(path.name, beside)
        raise InputError(f"There is no file {path}. {hint if hint.endswith('?') else 'Check the path.'}") from None
    except OSError as error:
        raise InputError(f"Could not open {path}: {error.strerror}.") from None
    limits.check_bytes(len(data))
    return data


def inflate(data: bytes) -> bytes:
    """Undo gzip, within the limit on size. Anything else passes as it is."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    chunks, size = [], 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while size <= limits.MAX_BYTES and (chunk := file.read(1 << 22)):
                chunks.append(chunk)
                size += len(chunk)
    except (OSError, EOFError, zlib.error):
        raise InputError("The gzip file is damaged or cut short. Download it again.") from None
    limits.check_bytes(size)
    return b"".join(chunks)


def to_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Text in the given or the likeliest encoding, as UTF-8."""
    for starts, kind in _OTHER_FORMATS.items():
        if data.startswith(starts):
            raise InputError(f"The file is {kind}, which rtjax does not read. Save the table as CSV or xlsx.")
    return _transcode(data, encoding, notes)


def _transcode(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    encoding = encoding or _wide_encoding(data)
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except LookupError:
            raise InputError(f"--encoding {encoding} is unknown. Usual ones are utf-8, utf-16 and cp1252.") from None
        except UnicodeError:
            raise InputError(f"The file is not valid {encoding}. Name its encoding with --encoding.") from None
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:4096])) > 8:
        raise InputError("The file is not text. Save the table as CSV or xlsx.")
    try:
        data.isascii() or data.decode()
    except UnicodeDecodeError:
        data = _decode_legacy(data, notes).encode()
    return data.removeprefix(codecs.BOM_UTF8).replace(b"\0", b"").rstrip(b"\x1a")


def read_text(path: Path) -> str:
    """A map, a graph or a table of lags, decoded by the same rules as a file of counts."""
    data = load(path)
    try:
        return _transcode(data, None, []).decode()
    except InputError:
        raise InputError(f"Cannot read {path} as text. Save it as plain text in UTF-8.") from None


def _wide_encoding(data: bytes) -> str | None:
    for marks, encoding in _MARKS.items():
        if data.startswith(marks):
            return encoding
    start = data[:200]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes):
            return encoding
    return None


def _decode_legacy(data: bytes, notes: list[str]) -> str:
    text = data.decode(errors="surrogateescape")
    sample = b"\n".join(islice((line for line in data.splitlines() if not line.isascii()), 1000))
    decoded = sample.decode(errors="replace")
    strays = decoded.count("\ufffd")
    mostly_utf8 = len(re.findall(r"[^\x00-\x7f]", decoded)) >= 2 * strays
    # Western accents come singly, while other scripts make whole words of high bytes.
    if not mostly_utf8 and re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        if (best := from_bytes(sample, cp_isolation=_CODE_PAGES).best()) is None:
            raise InputError("The file is not UTF-8, and its encoding is unclear. Name it with --encoding.")
        encoding, text = best.encoding, data.decode(best.encoding, errors="replace")
    elif mostly_utf8:
        encoding = "UTF-8 mixed with cp1252"
        text = re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 255]).decode("cp1252", "replace"), text)
    else:
        encoding, text = "cp1252", data.decode("cp1252", errors="replace")
    notes.append(f"The text is not UTF-8 and was read as {encoding}. If names look wrong, use --encoding.")
    return text

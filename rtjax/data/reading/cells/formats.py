"""From a file's bytes to a grid of cells. A format is known by its content, whatever the file's name."""

import gzip
import io
import re
import zipfile
import zlib
from dataclasses import replace
from pathlib import PurePosixPath

from rtjax import files
from rtjax.data.reading.cells.delimited import read_delimited
from rtjax.data.reading.grid import Grid, quoted
from rtjax.data.reading.questions import AmbiguityError
from rtjax.errors import InputError, suggest
from rtjax.options.reading import Options

_GZIP, _ZIP, _OLD_EXCEL, _PARQUET = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1"
_OTHER_FORMATS = {
    (b"%PDF",): "a PDF document",
    (b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd"): "compressed with something other than gzip or zip",
    (b"<!", b"<html", b"<?xml", b"<table"): "a web page or XML",
    (b"version https://git-lfs",): "a Git LFS pointer to the real file",
}
_JSON = re.compile(rb'\s*(\{\s*"|\[\s*[\[{])')
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".json", ".jsonl", ".parquet", ".gz")
_PLAIN_SUFFIXES = (".txt", ".dat", "")


def read_grid(data: bytes, options: Options, notes: list[str], in_archive: bool = False) -> Grid:
    """The cells of a file in any format, which is told by its content and not its name."""
    data = _inflated(data) if data.startswith(_GZIP) else data
    if data.startswith(_ZIP):
        return _read_zip(data, options, notes, in_archive)
    if data.startswith(_OLD_EXCEL):
        from rtjax.data.reading.cells.workbook import read_with_calamine

        return read_with_calamine(data, ".xls", options, notes, len(data))
    if options.sheet is not None:
        raise InputError("--sheet applies to workbooks and zip archives, and this file is neither. Leave it out.")
    if data.startswith(_PARQUET):
        from rtjax.data.reading.cells.parquet import read_parquet

        return read_parquet(data)
    for starts, kind in _OTHER_FORMATS.items():
        if data.startswith(starts):
            raise InputError(f"The file is {kind}, which rtjax does not read. Save the table as CSV or xlsx.")
    text = files.decode(data, options.encoding, notes).encode()
    if _JSON.match(text):
        from rtjax.data.reading.cells.json_tables import read_json

        return read_json(text, notes)
    return read_delimited(text, notes, options.header_rows)


def _inflated(data: bytes) -> bytes:
    try:
        with gzip.open(io.BytesIO(data)) as file:
            data = file.read(files.MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("The gzip file is damaged or cut short. Download it again.") from None
    files.check_bytes(len(data))
    return data


def _read_zip(data: bytes, options: Options, notes: list[str], in_archive: bool) -> Grid:
    from rtjax.data.reading.cells import workbook

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = archive.namelist()
            is_xlsx, is_ods = "[Content_Types].xml" in names, {"mimetype", "content.xml"} <= set(names)
            if "xl/workbook.bin" in names:
                raise InputError("The file is an xlsb workbook, which rtjax does not read. Save it as xlsx or CSV.")
            if is_xlsx or is_ods:
                # zipfile never yields more than a member declares.
                files.check_bytes(sum(member.file_size for member in archive.infolist()))
                read = workbook.read_xlsx if is_xlsx else workbook.read_ods
                return read(data, options, notes)
            if in_archive:
                raise InputError("The zip archive holds another one. Unzip it, and give the path of the table.")
            member = archive.getinfo(_choose_member(names, options.sheet))
            files.check_bytes(member.file_size)
            with archive.open(member) as file:
                content = file.read(member.file_size)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise InputError(f"The zip archive or workbook is damaged or locked ({error}). Download it again.") from None
    notes.append(f"Read {member.filename!r} from the zip archive.")
    sheet = None if options.sheet == member.filename else options.sheet
    return read_grid(content, replace(options, sheet=sheet), notes, in_archive=True)


def _choose_member(names: list[str], wanted: str | None) -> str:
    members = [name for name in names if not name.endswith("/") and not re.search(r"(^|/)(\.|__MACOSX)", name)]
    if wanted in members:
        return str(wanted)
    tables, plain = (
        [name for name in members if PurePosixPath(name).suffix.lower() in suffixes]
        for suffixes in (_TABLE_SUFFIXES, _PLAIN_SUFFIXES)
    )
    tables = tables or plain
    if not tables:
        raise InputError(f"The zip archive holds no table, only {quoted(members) or 'folders'}. Give a CSV file.")
    if len(tables) > 1 and wanted is not None:
        raise InputError(f"--sheet: the zip archive has no file {wanted!r}. {suggest(wanted, tables)}")
    if len(tables) > 1:
        raise AmbiguityError(f"The zip archive holds {quoted(tables)}.", "Choose one with --sheet NAME.")
    return tables[0]

"""Measuring an xls file before calamine unfolds it. The records are those of Microsoft's [MS-XLS]."""

import struct
from collections.abc import Iterator
from contextlib import suppress

from rtjax.data.reading.cells.compound import streams
from rtjax.data.reading.cells.unfolding import SheetSize, check_unfolded

END, PASSWORD, SHEET, SHARED_TEXTS, CONTINUE = 0x0A, 0x2F, 0x85, 0xFC, 0x3C
FORMULA, SHARED_TEXT, NUMBERS = 0x06, 0xFD, 0xBD
CELLS = frozenset({FORMULA, SHARED_TEXT, NUMBERS, 0xD6, 0x203, 0x204, 0x205, 0x27E})  # the records that hold a value
WIDE, PHONETIC, RICH = 1, 4, 8  # the flags of a text
WIDE_LETTER_BYTES = 3  # at most, in UTF-8
_RECORD, _TEXT = struct.Struct("<HH"), struct.Struct("<HB")


def _records(stream: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    """Of one sheet, or from 0, of the workbook as a whole."""
    while start + _RECORD.size <= len(stream):
        kind, size = _RECORD.unpack_from(stream, start)
        if kind == END:
            return
        start += _RECORD.size + size
        yield kind, stream[start - size : start]


def _text_sizes(pieces: list[bytes]) -> Iterator[int]:
    """Of the shared texts, each of which may run on into the next piece."""
    piece, at = 0, 8  # after two counts
    with suppress(IndexError, struct.error):  # the last piece ends
        while True:
            while at >= len(pieces[piece]):
                piece, at = piece + 1, at - len(pieces[piece])
            letters, flags = _TEXT.unpack_from(pieces[piece], at)
            yield letters * (WIDE_LETTER_BYTES if flags & WIDE else 1)
            at, trailing = at + _TEXT.size, 0
            for flag, width, unit in ((RICH, 2, 4), (PHONETIC, 4, 1)):
                if flags & flag:
                    trailing += unit * int.from_bytes(pieces[piece][at : at + width], "little")
                    at += width
            while letters > (fitting := (len(pieces[piece]) - at) >> (flags & WIDE)):
                piece, at, letters = piece + 1, 1, letters - fitting
                flags = pieces[piece][0]
            at += (letters << (flags & WIDE)) + trailing


def _sheet_size(stream: bytes, start: int, text_sizes: dict[int, int]) -> SheetSize:
    size = SheetSize()
    with suppress(struct.error):  # calamine names the damage
        for kind, body in _records(stream, start):
            if kind not in CELLS:
                continue
            row, column = struct.unpack_from("<HH", body)
            if kind == NUMBERS:
                column = int.from_bytes(body[-2:], "little")
            size.values.reach(row + 1, column + 1)
            if kind == FORMULA:
                size.formulas.reach(row + 1, column + 1)
            elif kind == SHARED_TEXT:
                size.text_bytes += text_sizes.get(int.from_bytes(body[-4:], "little"), 0)
    return size


def _sheet_sizes(stream: bytes) -> list[SheetSize]:
    starts, pieces, continued = [], [], None
    for kind, body in _records(stream, 0):
        continued = continued if kind == CONTINUE else kind
        if kind == PASSWORD:  # the rest is enciphered, and calamine says so
            return []
        if kind == SHEET:
            starts.append(int.from_bytes(body[:4], "little"))
        elif continued == SHARED_TEXTS:
            pieces.append(body)
    text_sizes = dict(enumerate(_text_sizes(pieces)))
    return [_sheet_size(stream, start, text_sizes) for start in starts]


def check_xls(data: bytes) -> None:
    """Refuse a workbook whose sheets would unfold to more cells than the limit, before it is opened."""
    with suppress(struct.error):  # calamine names the damage
        for stream in streams(data, ("workbook", "book")):
            check_unfolded(_sheet_sizes(stream))

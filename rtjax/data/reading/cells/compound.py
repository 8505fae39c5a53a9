"""The streams of a compound file, the container of xls. The layout is Microsoft's [MS-CFB]."""

import struct
from collections.abc import Callable, Collection, Iterator, Sequence

HEADER_SECTORS = 109  # of the allocation table, which the header itself lists
SMALL_STREAM, SMALL_SECTOR = 4096, 64  # bytes; small streams share the root's stream
_HEADER = struct.Struct("<30xH16xI8xI4xI4x")
_ENTRY = struct.Struct("<64s52xII4x")


def _numbers(data: bytes) -> tuple[int, ...]:
    return struct.unpack_from(f"<{len(data) // 4}I", data)


def _chain(start: int, following: Sequence[int], sector: Callable[[int], bytes]) -> bytes:
    sectors: dict[int, bytes] = {}
    while start < len(following) and start not in sectors:
        sectors[start] = sector(start)
        start = following[start]
    return b"".join(sectors.values())


def streams(data: bytes, names: Collection[str]) -> Iterator[bytes]:
    """Those with one of these names, in lower case. A damaged file may raise `struct.error`."""
    shift, directory, small_table, more_listed = _HEADER.unpack_from(data)

    def sector(number: int) -> bytes:
        return data[(number + 1) << shift : (number + 2) << shift]

    listed, sectors = list(_numbers(data[_HEADER.size :][: 4 * HEADER_SECTORS])), len(data) >> shift
    while len(listed) < sectors and (more := _numbers(sector(more_listed))):
        listed += more[:-1]
        more_listed = more[-1]
    following = _numbers(b"".join(map(sector, listed[:sectors])))
    entries = list(_ENTRY.iter_unpack(_chain(directory, following, sector)))
    small = b"".join(_chain(start, following, sector) for _, start, _ in entries[:1])

    def small_sector(number: int) -> bytes:
        return small[SMALL_SECTOR * number : SMALL_SECTOR * (number + 1)]

    for name, start, size in entries:
        if name.decode("utf-16-le", "replace").partition("\0")[0].lower() not in names:
            continue
        if size < SMALL_STREAM:
            yield _chain(start, _numbers(_chain(small_table, following, sector)), small_sector)[:size]
        else:
            yield _chain(start, following, sector)[:size]

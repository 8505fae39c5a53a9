"""The Johns Hopkins series, downloaded once a day at most."""

import csv
import os
import time
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

from rtjax.atomic import atomic_write, cache_folder
from rtjax.errors import InputError
from rtjax.files import check_bytes

FILE_NAME = "time_series_covid19_confirmed_global.csv"
URL = (
    "https://raw.githubusercontent.com/CSSEGISandData/COVID-19/master/"
    f"csse_covid_19_data/csse_covid_19_time_series/{FILE_NAME}"
)
DISEASE = "covid-19"
SILENCE_SECONDS = 15.0
TOTAL_SECONDS = 120.0
FRESH_SECONDS = 24 * 3600


def _is_series(data: bytes) -> bool:
    # A hotel's login page also comes with status 200.
    header, _, rest = data[:100_000].partition(b"\n")
    return b"Country" in header and b"<" not in header and bool(rest.strip())


def _looks_whole(data: bytes) -> bool:
    """A reply with no length just stops. The table ends with a whole line, and its countries run on to Zimbabwe."""
    widths = {len(row) for row in csv.reader(data.decode(errors="replace").splitlines()) if row}
    return len(widths) == 1 and data.endswith(b"\n") and (b"Zimbabwe" in data or b"Afghanistan" not in data)


def _download(url: str) -> bytes:
    deadline, data = time.monotonic() + TOTAL_SECONDS, bytearray()
    with urlopen(url, timeout=SILENCE_SECONDS) as response:
        while chunk := response.read1(1 << 20):
            data += chunk
            check_bytes(len(data))
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
        length, is_framed = response.headers.get("Content-Length"), getattr(response, "chunked", False)
    if not _is_series(whole := bytes(data)):
        raise ValueError("the reply is not the Johns Hopkins table")
    if len(whole) < int(length or 0) or (length is None and not is_framed and not _looks_whole(whole)):
        raise ConnectionError("the transfer was cut short")
    return whole


def _kept(copy: Path) -> tuple[bytes, float]:
    """With the time at which it was saved. A damaged copy is none."""
    with suppress(OSError):
        if _is_series(data := copy.read_bytes()):
            return data, copy.stat().st_mtime
    return b"", 0.0


def fetch_jhu(notes: list[str]) -> bytes:
    """The Johns Hopkins file of confirmed cases, from the cache or else from the internet."""
    # The notes get published, so they name no folder, and no address or failure that might hold a token.
    url, copy = os.environ.get("RTJAX_JHU_URL") or URL, cache_folder() / FILE_NAME
    origin = URL if url == URL else "the address in RTJAX_JHU_URL"
    kept, saved_at = _kept(copy)
    saved_on = time.strftime("%Y-%m-%d", time.localtime(saved_at))
    if time.time() - saved_at < FRESH_SECONDS:
        notes.append(f"Used the copy downloaded on {saved_on}.")
        return kept
    try:
        data = _download(url)
    except (OSError, HTTPException, ValueError, csv.Error) as error:
        if not kept:
            raise InputError(
                f"Could not download from {origin} ({getattr(error, 'reason', error)}), and there is no earlier copy. "
                "Check the connection, or fetch that file another way and give its path in place of 'jhu'."
            ) from None
        notes.append(f"Could not download the series, so used the copy of {saved_on}.")
        return kept
    notes.append(f"Downloaded the series from {origin}.")
    try:
        copy.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(copy) as temporary:
            temporary.write_bytes(data)
    except OSError as error:
        notes.append(f"Could not keep a copy ({error.strerror}). RTJAX_CACHE_DIR sets the folder.")
    return data

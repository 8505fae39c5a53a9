"""The Johns Hopkins series, downloaded once a day at most."""

import os
import tempfile
import time
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

import platformdirs

from rtjax.errors import InputError
from rtjax.reading import limits

FILE_NAME = "time_series_covid19_confirmed_global.csv"
URL = (
    "https://raw.githubusercontent.com/CSSEGISandData/COVID-19/master/"
    f"csse_covid_19_data/csse_covid_19_time_series/{FILE_NAME}"
)
SILENCE_SECONDS = 15.0
TOTAL_SECONDS = 120.0
FRESH_SECONDS = 24 * 3600


def fetch_jhu(notes: list[str]) -> bytes:
    url = os.environ.get("RTJAX_JHU_URL") or URL
    cache = Path(os.environ.get("RTJAX_CACHE_DIR") or platformdirs.user_cache_dir("rtjax")) / FILE_NAME
    cached, saved_at = _load(cache)
    saved_on = time.strftime("%Y-%m-%d", time.localtime(saved_at))
    if cached and time.time() - saved_at < FRESH_SECONDS:
        notes.append(f"Used the copy downloaded on {saved_on}, in {cache.parent}.")
        return cached
    try:
        data = _download(url)
    except (OSError, HTTPException, ValueError) as error:
        reason = getattr(error, "reason", error)
        if not cached:
            raise InputError(
                f"Could not download {url} ({reason}), and there is no earlier copy. "
                "Check the connection, or fetch that file another way and give its path in place of 'jhu'."
            ) from None
        notes.append(f"Could not download the series ({reason}), so used the copy of {saved_on}.")
        return cached
    try:
        _save(cache, data)
        notes.append(f"Downloaded {url}.")
    except OSError as error:
        notes.append(f"Downloaded {url}, but could not keep a copy ({error}). RTJAX_CACHE_DIR sets the folder.")
    return data


def _is_series(data: bytes) -> bool:
    # A hotel's login page also comes with status 200.
    header, _, rest = data[:100_000].partition(b"\n")
    return b"Country" in header and b"<" not in header and bool(rest.strip())


def _load(cache: Path) -> tuple[bytes, float]:
    try:
        data = cache.read_bytes()
        return (data if _is_series(data) else b""), cache.stat().st_mtime
    except OSError:
        return b"", 0.0


def _download(url: str) -> bytes:
    deadline = time.monotonic() + TOTAL_SECONDS
    data = bytearray()
    with urlopen(url, timeout=SILENCE_SECONDS) as response:
        while chunk := response.read1(1 << 20):
            data += chunk
            limits.check_bytes(len(data))
            if time.monotonic() > deadline:
                raise TimeoutError("timed out")
        if len(data) < int(response.headers.get("Content-Length", 0)):
            raise ConnectionError("the transfer was cut short")
    if not _is_series(bytes(data)):
        raise ValueError("the reply is not the Johns Hopkins table")
    return bytes(data)


def _save(cache: Path, data: bytes) -> None:
    cache.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache.parent) as folder:
        partial = Path(folder) / FILE_NAME
        partial.write_bytes(data)
        partial.replace(cache)

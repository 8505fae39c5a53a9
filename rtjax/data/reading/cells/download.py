"""The Johns Hopkins series, downloaded once a day at most."""

import csv
import os
import time
from http.client import HTTPException
from urllib.request import urlopen

from rtjax.atomic import atomic_write, cache_folder
from rtjax.errors import InputError

FILE_NAME = "time_series_covid19_confirmed_global.csv"
URL = (
    "https://raw.githubusercontent.com/CSSEGISandData/COVID-19/master/"
    f"csse_covid_19_data/csse_covid_19_time_series/{FILE_NAME}"
)
DISEASE = "covid-19"
SILENCE_SECONDS = 15.0
FRESH_SECONDS = 24 * 3600


def _is_whole(data: bytes) -> bool:
    """A login page comes with status 200 too, and a reply of no stated length may just stop short of Zimbabwe."""
    rows = list(filter(None, csv.reader(data.decode(errors="replace").splitlines())))
    is_table = len(rows) > 1 and "Country" in "".join(rows[0]) and len(set(map(len, rows))) == 1
    return is_table and data.endswith(b"\n") and (b"Zimbabwe" in data or b"Afghanistan" not in data)


def fetch_jhu(notes: list[str]) -> bytes:
    """The Johns Hopkins file of confirmed cases, from the cache or else from the internet."""
    # The notes get published, so they name no folder, and no address or failure that might hold a token.
    url, copy = os.environ.get("RTJAX_JHU_URL") or URL, cache_folder() / FILE_NAME
    origin, saved_at = URL if url == URL else "the address in RTJAX_JHU_URL", copy.is_file() and copy.stat().st_mtime
    saved_on = time.strftime("%Y-%m-%d", time.localtime(saved_at))
    if time.time() - saved_at < FRESH_SECONDS:
        notes.append(f"Used the copy downloaded on {saved_on}.")
        return copy.read_bytes()
    try:
        with urlopen(url, timeout=SILENCE_SECONDS) as response:
            if not _is_whole(data := response.read()):
                raise ValueError("the reply is cut short, or is not the Johns Hopkins table")
    except (OSError, HTTPException, ValueError, csv.Error) as error:
        if not saved_at:
            raise InputError(
                f"Could not download from {origin} ({getattr(error, 'reason', error)}), and there is no earlier copy. "
                "Check the connection, or fetch that file another way and give its path in place of 'jhu'."
            ) from None
        notes.append(f"Could not download the series, so used the copy of {saved_on}.")
        return copy.read_bytes()
    notes.append(f"Downloaded the series from {origin}.")
    try:
        copy.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(copy) as temporary:
            temporary.write_bytes(data)
    except OSError as error:
        notes.append(f"Could not keep a copy ({error.strerror}). RTJAX_CACHE_DIR sets the folder.")
    return data

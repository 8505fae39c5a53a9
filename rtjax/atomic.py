"""Files and folders that are either wholly old or wholly new, whatever stops the program."""

import errno
import os
import shutil
import threading
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import platformdirs
from filelock import FileLock, Timeout

from rtjax.errors import InputError

_STAGING, _COMMITTED = ".staging", ".committed"
SYNCS_AT_ONCE = 16
_held: set[tuple[int, Path]] = set()  # by thread, which may hold a folder twice


def cache_folder() -> Path:
    """Where compiled programs and downloads are kept between runs."""
    return Path(os.environ.get("RTJAX_CACHE_DIR") or platformdirs.user_cache_dir("rtjax"))


def sync(path: Path) -> None:
    """Have the system write a file, or a folder's list of names, to the disk, so that a power cut loses neither."""
    if path.is_dir() and os.name == "nt":
        return
    descriptor = os.open(path, os.O_RDONLY if os.name != "nt" else os.O_RDWR)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
            raise
    finally:
        os.close(descriptor)


def _sync_all(folder: Path) -> None:
    # Syncs that wait together share one write of the journal.
    with ThreadPoolExecutor(SYNCS_AT_ONCE) as pool:
        list(pool.map(sync, [*folder.rglob("*"), folder]))


@contextmanager
def atomic_write(target: Path, durable: bool = True) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces ``target`` on success.

    A file that is checked when read, and can be made again, need not be ``durable``.
    """
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield temporary
        if durable:
            sync(temporary)
        os.replace(temporary, target)
        if durable:
            sync(target.parent)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Hold the folder for writing. The system releases it if the process dies."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the results (--out).")
    folder.mkdir(parents=True, exist_ok=True)
    holder = threading.get_ident(), folder.resolve()
    if holder in _held:
        yield
        return
    lock = FileLock(folder.resolve() / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another run is writing to {folder}. Wait for it, or choose another --out.") from None
    _held.add(holder)
    try:
        yield
    finally:
        _held.discard(holder)
        lock.release()


@contextmanager
def settled(folder: Path, owned: tuple[str, ...]) -> Iterator[None]:
    """Hold the folder, having finished any transaction that was interrupted after its commit."""
    with exclusive(folder):
        _publish(folder, owned)
        yield


@contextmanager
def transaction(folder: Path, owned: tuple[str, ...]) -> Iterator[Path]:
    """Yield an empty folder whose files then replace all those matching the ``owned`` patterns.

    One rename commits. The files are then linked into place one by one, and until that is done
    `current` points readers at the committed copy.
    """
    with settled(folder, owned):
        staging = folder / _STAGING
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            yield staging
            _sync_all(staging)
            os.replace(staging, folder / _COMMITTED)
            sync(folder)
            _publish(folder, owned)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def current(folder: Path) -> Path:
    """Where the newest whole set of files is."""
    return folder / _COMMITTED if (folder / _COMMITTED).is_dir() else folder


def _publish(folder: Path, owned: tuple[str, ...]) -> None:
    committed = folder / _COMMITTED
    if not committed.is_dir():
        return
    for pattern in owned:
        fresh = {path.relative_to(committed) for path in committed.glob(pattern)}
        for old in list(folder.glob(pattern)):
            if old.relative_to(folder) not in fresh:
                old.unlink()
        for name in fresh:
            (folder / name).parent.mkdir(exist_ok=True)
            twin = committed / ".twin"
            twin.unlink(missing_ok=True)
            try:
                os.link(committed / name, twin)
            except OSError:  # a file system without hard links
                shutil.copyfile(committed / name, twin)
                sync(twin)
            os.replace(twin, folder / name)
    for path in [folder, *(folder / x.name for x in committed.iterdir() if (folder / x.name).is_dir())]:
        sync(path)
    shutil.rmtree(folder / _STAGING, ignore_errors=True)
    os.replace(committed, folder / _STAGING)

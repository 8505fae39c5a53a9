"""Files and folders that are either wholly old or wholly new, whatever stops the program."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from rtjax.errors import InputError

_STAGING, _COMMITTED = ".staging", ".committed"


@contextmanager
def atomic_write(target: Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces ``target`` on success."""
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield temporary
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Hold the folder for writing. The system releases it if the process dies."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the results (--out).")
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder.resolve() / ".lock", is_singleton=True)  # so that one thread may hold it twice
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another run is writing to {folder}. Wait for it, or choose another --out.") from None
    try:
        yield
    finally:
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
            os.replace(staging, folder / _COMMITTED)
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
            os.replace(twin, folder / name)
    shutil.rmtree(folder / _STAGING, ignore_errors=True)
    os.replace(committed, folder / _STAGING)

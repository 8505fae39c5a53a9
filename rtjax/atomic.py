"""Files and folders that are either wholly old or wholly new, and that never take the place of a user's own."""

import errno
import filecmp
import os
import re
import shutil
import threading
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs
from filelock import FileLock, Timeout

from rtjax.errors import InputError

_LOCK, _STAGING, _COMMITTED = ".rtjax-lock", ".rtjax-staging", ".rtjax-committed"
_EARLIER = ".earlier"  # in a transaction, the files that it replaces or removes
_TEMPORARY = r"\.[0-9a-f]{32}(\.\w+)?"  # as `atomic_write` names them
SYNCS_AT_ONCE = 16
FIGURE_MARK = "Drawn by rtjax"  # in the metadata of each figure that a command saves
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
    lock = FileLock(folder.resolve() / _LOCK)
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


def remove_own(folder: Path, pattern: str) -> None:
    """Remove the files whose names match this regular expression, and the folder if they were all that it held."""
    with suppress(OSError):
        for path in list(folder.iterdir()):
            if re.fullmatch(f"{pattern}|{_TEMPORARY}", path.name):
                path.unlink()
        folder.rmdir()


def check_unused(folder: Path, names: Iterable[str], ours: Collection[str]) -> None:
    """Refuse if the folder has a file of one of these names that is not among ``ours``."""
    if taken := [name for name in names if name not in ours and os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder / taken[0]} would be replaced, and is not known to be rtjax's own. "
            "Choose another --out, or move that file."
        )


def marked(folder: Path, marks: Mapping[str, str]) -> set[str]:
    """Of these files, those that hold their mark. That tells rtjax's own where no record lists them."""
    found = {name: folder / name for name in marks if (folder / name).is_file()}
    return {name for name, path in found.items() if marks[name].encode() in path.read_bytes()}


def check_marked(folder: Path, marks: Mapping[str, str]) -> None:
    """Refuse if one of these files is there without its mark."""
    check_unused(folder, marks, marked(folder, marks))


@contextmanager
def settled(folder: Path) -> Iterator[None]:
    """Hold the folder, having finished any transaction that was interrupted after its commit."""
    with exclusive(folder):
        if (folder / _COMMITTED).is_dir():
            _publish(folder)
        shutil.rmtree(folder / _STAGING, ignore_errors=True)
        yield


@contextmanager
def transaction(folder: Path, earlier: Collection[str], last: str = "") -> Iterator[Path]:
    """Yield an empty folder whose files then take the place of the ``earlier`` ones, and of no others.

    The caller holds the folder `settled`. One rename commits. The files are then linked into place one by one, with
    ``last`` at the end, and until that is done `current` points readers at the committed copy.
    """
    staging = folder / _STAGING
    staging.mkdir()
    try:
        yield staging
        check_unused(folder, _files_in(staging), earlier)
        _sync_all(staging)
        for name in earlier:
            if (folder / name).is_file():
                _link(folder / name, staging / _EARLIER / name)
        os.replace(staging, folder / _COMMITTED)
        sync(folder)
        _publish(folder, last)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def current(folder: Path, name: str) -> Path:
    """Where the newest whole set of files is, of the set that has this one."""
    return folder / _COMMITTED if (folder / _COMMITTED / name).exists() else folder


def _files_in(folder: Path) -> list[str]:
    found = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return sorted(path.as_posix() for path in found if not path.parts[0].startswith("."))


def _link(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    target.unlink(missing_ok=True)
    try:
        os.link(source, target)
    except OSError:  # a file system without hard links
        shutil.copyfile(source, target)
        sync(target)


def _mirror(source: Path, folder: Path, name: str) -> None:
    """Make the folder's file of this name that of ``source``, or remove it if there is none."""
    if not (source / name).exists():
        (folder / name).unlink(missing_ok=True)
        return
    (folder / name).parent.mkdir(exist_ok=True)
    _link(source / name, twin := folder / _COMMITTED / ".twin")
    os.replace(twin, folder / name)


def _publish(folder: Path, last: str = "") -> None:
    """If a file cannot be replaced, as on Windows while Excel has it open, the earlier ones are put back."""
    committed = folder / _COMMITTED
    names = sorted({*_files_in(committed), *_files_in(committed / _EARLIER)}, key=lambda name: (name == last, name))

    def end() -> None:
        for parent in {(folder / name).parent for name in names}:
            with suppress(FileNotFoundError):
                sync(parent)
        shutil.rmtree(folder / _STAGING, ignore_errors=True)
        os.replace(committed, folder / _STAGING)

    for done, name in enumerate(names):
        try:
            _mirror(committed, folder, name)
        except OSError as error:
            for other in names[:done] + names[done + 1 :]:
                if _differs(committed / _EARLIER / other, folder / other):
                    _mirror(committed / _EARLIER, folder, other)
            end()
            cure = ". If it is open in Excel or another program, close it" * isinstance(error, PermissionError)
            raise type(error)(f"{folder / name} cannot be replaced ({error.strerror or error}){cure}") from error
    end()


def _differs(first: Path, second: Path) -> bool:
    return first.exists() != second.exists() or (first.exists() and not filecmp.cmp(first, second))

"""A name for rtjax's source, so that stored programs, saved work and workers are matched by their code."""

import hashlib
from pathlib import Path


def _hash_of_source() -> str:
    sha, package = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted(package.rglob("*.py"), key=Path.as_posix):
        if path.stem.isidentifier():  # unlike an editor's backup
            sha.update(path.name.encode() + path.read_bytes().replace(b"\r\n", b"\n"))  # as Git has it on Windows
    return sha.hexdigest()[:16]


FINGERPRINT = _hash_of_source()


def is_unchanged() -> bool:
    """Most modules are imported late. After an upgrade, a process may hold parts of two versions."""
    try:
        return _hash_of_source() == FINGERPRINT
    except OSError:  # the upgrade is under way
        return False

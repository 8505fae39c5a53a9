"""A name for the code that this process runs, so that stored programs, saved work and workers are matched by it.

Most modules are imported late, and by then an upgrade may have replaced them. So all the source is read when rtjax
is imported, and each later import is compared with that. A process that has mixed two versions has no name.
"""

import functools
import os
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType

NAME_DIGITS = 16

_PACKAGE = os.path.dirname(__file__)


def _read(path: str) -> bytes | None:
    try:
        with open(path, "rb", buffering=0) as file:
            return file.read()
    except OSError:
        return None


def _modules(folder: str, package: str) -> Iterator[tuple[str, str]]:
    """Each module's name and path. What cannot be imported, such as an editor's backup, does not count."""
    try:
        entries = list(os.scandir(folder))
    except OSError:
        return
    for entry in entries:
        stem, _, suffix = entry.name.partition(".")
        if suffix == "py" and stem.isidentifier():
            yield package if stem == "__init__" else f"{package}.{stem}", entry.path
        elif entry.name.isidentifier() and entry.name != "__pycache__":
            yield from _modules(entry.path, f"{package}.{entry.name}")


_paths = dict(_modules(_PACKAGE, "rtjax"))
_as_imported = {module: _read(path) for module, path in _paths.items()}
# Modules that were imported from other source than that. Any that came before, as in a reload, may have been.
_replaced = (_paths.keys() & sys.modules.keys()) - {"rtjax", __name__}


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType | None:
        code = super().get_code(fullname)
        if _read(self.path) != _as_imported.get(fullname):
            _replaced.add(fullname)
        return code


class _Finder:
    """Finds rtjax's modules as Python would, and has `_Loader` load them. Other packages pass by."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if name.startswith("rtjax.") else None
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _Loader(name, spec.loader.path)
        return spec


sys.meta_path.insert(0, _Finder)


@functools.cache
def _hashed(modules: tuple[str, ...]) -> str:
    import hashlib  # `rtjax --help` need not load it

    sha = hashlib.sha256()
    for module in modules or sorted(_as_imported):
        source = (_as_imported.get(module) or b"").replace(b"\r\n", b"\n")  # as Git checks it out on Windows
        sha.update(f"{module}:{len(source)}:".encode() + source)
    return sha.hexdigest()[:NAME_DIGITS]


def fingerprint(*modules: str) -> str | None:
    """Names the source of these modules, or of all, as it was when rtjax was imported.

    None once one has been imported from other source. Any import can bring that about, so ask after the work too.
    """
    is_mixed = not _replaced.isdisjoint(modules) if modules else bool(_replaced)
    return None if is_mixed else _hashed(modules)


def is_on_disk(*modules: str) -> bool:
    """Whether a process that started now would find the same source for these modules."""
    return all(_read(_paths[module]) == _as_imported[module] for module in modules if module in _paths)

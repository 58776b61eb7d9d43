"""A cache of compiled loops on disk. A damaged or missing entry costs time and nothing else.

numba's own cache misses changes in the files that a function calls into, and shares one index between processes. Here
each entry is a file of its own, written whole and checked when read, whose name holds all that its code depends on.
It uses private names of numba, whose version is therefore bounded in pyproject.toml.
"""

import hashlib
import os
import pickle
import re
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from metadesign.errors import StorageError
from metadesign.runtime.files import write_atomically

_PACKAGE = Path(__file__).parent.parent
_DIGEST_BYTES = 32  # an entry is a SHA-256 of its content, and then that content
_pending_notices: list[Callable[[str], None]] = []


@contextmanager
def announcing(say: Callable[[str], None]) -> Iterator[None]:
    """Within this context, `say` is called once with a notice if any loop has to be compiled."""
    _pending_notices.append(say)
    try:
        yield
    finally:
        _pending_notices.clear()


def folders() -> Iterator[Path]:
    """The folders of the cache. All of them are read, and new entries go to the first that can be written."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "metadesign"
    yield _PACKAGE / "__pycache__"
    with suppress(RuntimeError):  # the user may have no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "metadesign"
    with suppress(OSError, AttributeError):  # Windows has no getuid
        folder = Path(tempfile.gettempdir()) / f"metadesign-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        if _is_private(folder):
            yield folder


def _is_private(folder: Path) -> bool:
    """Whether this user alone has access. The cache holds code, so nobody else may be able to write to it."""
    status = folder.lstat()
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IRWXG | stat.S_IRWXO)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def _read_module(module: str) -> tuple[str, list[str]]:
    """The digest of a module's text, and the modules of its own package that it may import.

    In `from a import b`, the name `a.b` may be a module too, so it is listed. A name with no file counts as empty.
    """
    package = module.partition(".")[0]
    root = Path(str(sys.modules[package].__file__)).parent.parent
    path = root.joinpath(*module.split(".")).with_suffix(".py")
    text = path.read_text(encoding="utf-8") if path.is_file() else ""
    imported = []
    for source, names in re.findall(rf"^from ({package}[\w.]*) import (\([^)]*|.*)", text, re.MULTILINE):
        imported.append(source)
        imported += [f"{source}.{name}" for name in re.findall(r"\w+", names)]
    return _digest(text), imported


@cache
def _digest_with_imports(module: str) -> str:
    """One digest of a module and of every module of its package that it imports, directly or not."""
    digests = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in digests:
            digests[name], imported = _read_module(name)
            waiting += imported
    return _digest(sorted(digests.items()))


class DiskCache:
    """The cache of one function, with the methods that a numba dispatcher calls.

    An entry is named `<function>-<digest of its sources>-<digest of signature, processor and versions>.jit`.
    """

    cache_path = None  # numba reads it for its statistics

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function_name = f"{function.__module__}.{function.__qualname__}"
        self._current_prefix = f"{self._function_name}-{_digest_with_imports(function.__module__)}-"

    def _file_name(self, signature: Any, codegen: Any) -> str:
        versions = [sys.version_info[:2], *(sys.modules[name].__version__ for name in ("numba", "numpy"))]
        variant = _digest(repr(tuple(signature)), codegen.magic_tuple(), versions)
        return f"{self._current_prefix}{variant}.jit"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function for these types of arguments, or None if no folder has a sound entry."""
        from numba.core.compiler import CompileResult

        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in folders():
            with suppress(OSError):
                entry = (folder / name).read_bytes()
                checksum = entry[:_DIGEST_BYTES]
                content = entry[_DIGEST_BYTES:]
                if hashlib.sha256(content).digest() == checksum:
                    return CompileResult._rebuild(context, *pickle.loads(content))
        while _pending_notices:
            say = _pending_notices.pop()
            say("compiling the solver's loops, which takes up to a minute; later runs keep them")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Writes an entry to the first folder that takes it, and removes that folder's entries of older sources."""
        from numba.core.serialize import dumps

        if result.library.has_dynamic_globals:  # it holds addresses that are valid in this process alone
            return
        content = dumps(result._reduce())
        entry = hashlib.sha256(content).digest() + content
        for folder in folders():
            with suppress(OSError, StorageError):
                folder.mkdir(parents=True, exist_ok=True)
                write_atomically(folder / self._file_name(signature, result.codegen), entry)
                self._remove_outdated(folder)
                return

    def _remove_outdated(self, folder: Path) -> None:
        for path in folder.glob(f"{self._function_name}-*.jit"):
            if not path.name.startswith(self._current_prefix):
                path.unlink(missing_ok=True)

    def flush(self) -> None:
        """Does nothing: an entry's name changes with all that it depends on, so no entry goes stale."""

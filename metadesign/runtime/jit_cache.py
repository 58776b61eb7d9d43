"""Compiled loops on disk. A fault here costs time and nothing else.

numba's own cache misses changes in the files that a function calls into, and shares one index between processes. Here
each entry is a file of its own, written whole and checked when read, whose name holds all that its code depends on.
"""

import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import Any

from metadesign.errors import StorageError
from metadesign.runtime.files import write_atomically

_PACKAGE = Path(__file__).parent.parent
_DIGEST_BYTES = 32  # an entry is a SHA-256 of its content, and then that content
_pending_notices: list[Callable[[str], None]] = []


@contextmanager
def announcing(say: Callable[[str], None]) -> Iterator[None]:
    """Within it, `say` is told once if a loop has to be compiled."""
    _pending_notices.append(say)
    try:
        yield
    finally:
        _pending_notices.clear()


def keep_on_disk(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Gives a numba dispatcher this cache, or numba's own if the private names that this one needs are gone."""
    if _numba_is_as_expected(dispatcher):
        dispatcher._cache = Cache(function)
        return
    with suppress(RuntimeError):  # numba found no folder that it may write to
        dispatcher.enable_caching()


def _numba_is_as_expected(dispatcher: Any) -> bool:
    needed = {
        "numba.core.compiler": ["CompileResult._rebuild", "CompileResult._reduce"],
        "numba.core.codegen": ["CPUCodegen.magic_tuple", "CPUCodeLibrary.has_dynamic_globals"],
        "numba.core.serialize": ["dumps"],
    }
    try:
        for module, names in needed.items():
            attrgetter(*names)(import_module(module))
        attrgetter("_cache.load_overload", "_cache.save_overload")(dispatcher)
    except (ImportError, AttributeError):
        return False
    return True


def folders() -> Iterator[Path]:
    """All are read. The first that can be written takes new entries."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "metadesign"
    yield _PACKAGE / "__pycache__"
    with suppress(RuntimeError):
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "metadesign"
    with suppress(OSError, AttributeError):  # it holds code, so in a shared place it must be this user's alone
        folder = Path(tempfile.gettempdir()) / f"metadesign-cache-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        if (status := folder.lstat()).st_uid == os.getuid() and not status.st_mode & 0o077:
            yield folder


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def _source(module: str) -> tuple[str, list[str]]:
    """Its digest, and the modules of its package that it may import."""
    package = module.partition(".")[0]
    path = Path(str(sys.modules[package].__file__)).parent.parent.joinpath(*module.split(".")).with_suffix(".py")
    text = path.read_text(encoding="utf-8") if path.is_file() else ""
    imports = re.findall(rf"^from ({package}[\w.]*) import (\([^)]*|.*)", text, re.MULTILINE)
    inner = [f"{source}.{name}" for source, names in imports for name in re.findall(r"\w+", names)]
    return _digest(text), [*(source for source, _ in imports), *inner]


@cache
def _sources(module: str) -> str:
    found = {}
    waiting = [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found[name], imported = _source(name)
            waiting += imported
    return _digest(sorted(found.items()))


class Cache:
    """What a numba dispatcher asks of its cache."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._stem = f"{function.__module__}.{function.__qualname__}"
        self._prefix = f"{self._stem}-{_sources(function.__module__)}-"

    def _name(self, signature: Any, codegen: Any) -> str:
        versions = [sys.version_info[:2], *(sys.modules[name].__version__ for name in ("numba", "numpy"))]
        return f"{self._prefix}{_digest(repr(tuple(signature)), codegen.magic_tuple(), versions)}.jit"

    def load_overload(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult

        context.refresh()
        for folder in folders():
            with suppress(Exception):
                content = (folder / self._name(signature, context.codegen())).read_bytes()
                if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
                    return CompileResult._rebuild(context, *pickle.loads(content[_DIGEST_BYTES:]))
        while _pending_notices:
            _pending_notices.pop()("compiling the solver's loops, which takes up to a minute; later runs keep them")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        from numba.core.serialize import dumps

        if result.library.has_dynamic_globals:
            return
        content = dumps(result._reduce())
        for folder in folders():
            with suppress(OSError, StorageError):
                folder.mkdir(parents=True, exist_ok=True)
                write_atomically(
                    folder / self._name(signature, result.codegen), hashlib.sha256(content).digest() + content
                )
                for old in folder.glob(f"{self._stem}-*.jit"):
                    if not old.name.startswith(self._prefix):
                        old.unlink(missing_ok=True)
                return

    def flush(self) -> None:
        """Entries never go stale, so there is nothing to forget."""

"""Writing files so that a kill or a full disk leaves the old version whole."""

import csv
import io
import json
import math
import os
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from metadesign.errors import StorageError

PARTIAL = ".partial"  # the suffix of a file that is still being written
# Windows refuses to replace a file while a reader or a virus scanner has it open. These say how long to keep trying
# and how often, in seconds. Any wait that outlasts a reader will do.
_READERS_PATIENCE = 30.0 if os.name == "nt" else 0.0
_RETRY_INTERVAL = 0.05


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a failure of the system to write `path` into a `StorageError` that names it."""
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"cannot write {path}: {error.strerror or error}. Free some space, or choose a folder that you may write to"
        ) from None


def write_atomically(path: Path, content: bytes | memoryview | str) -> None:
    """Writes a new file beside `path` and then renames it, so that a reader finds either version whole."""
    partial = path.with_name(f".{uuid.uuid4().hex[:12]}{PARTIAL}")
    try:
        with writing(path):
            with partial.open("wb") as file:
                file.write(content.encode(errors="replace") if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            _replace(partial, path)
    finally:
        with suppress(OSError):
            partial.unlink()


def _replace(source: Path, target: Path) -> None:
    """Renames `source` to `target`. On Windows it waits for readers of the target to close it."""
    deadline = time.monotonic() + _READERS_PATIENCE
    while True:
        try:
            return os.replace(source, target)
        except PermissionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(_RETRY_INTERVAL)


def plain(value: Any) -> Any:
    """A nested value in the types that JSON has. NumPy's scalars become Python's; NaN and infinity become None."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=2) + "\n"


def csv_text(lines: Iterable[Iterable[Any]]) -> str:
    """A table as CSV, with each line ended by a line feed alone."""
    texts = []
    for line in lines:
        stream = io.StringIO()
        # The writer quotes a cell that holds a character of the terminator, and both of these need quoting.
        csv.writer(stream, lineterminator="\r\n").writerow(map(_inert, line))
        texts.append(stream.getvalue().removesuffix("\r\n") + "\n")
    return "".join(texts)


def _inert(cell: Any) -> Any:
    """Puts an apostrophe before text that starts like a formula, which a spreadsheet would otherwise run."""
    formula = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if formula else cell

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

PARTIAL = ".partial"
_READERS_PATIENCE = 30.0 if os.name == "nt" else 0.0  # seconds


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"cannot write {path}: {error.strerror or error}. Free some space, or choose a folder that you may write to"
        ) from None


def write_atomically(path: Path, content: bytes | memoryview | str) -> None:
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
    """Windows refuses while a reader, or a virus scanner, has the target open. That is soon over."""
    deadline = time.monotonic() + _READERS_PATIENCE
    while True:
        try:
            return os.replace(source, target)
        except PermissionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def plain(value: Any) -> Any:
    """For JSON, which has no NaN or infinity: they become null."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=2) + "\n"


def csv_text(lines: Iterable[Iterable[Any]]) -> str:
    texts = []
    for line in lines:
        stream = io.StringIO()
        csv.writer(stream, lineterminator="\r\n").writerow(map(_inert, line))  # so that either letter is quoted
        texts.append(stream.getvalue()[:-2] + "\n")
    return "".join(texts)


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    formula = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if formula else cell

"""The answers of long pieces of work, kept on disk so that a run that is resumed need not find them again."""

import hashlib
import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.files import write_atomically, writing

_PATTERN = "checkpoint-*.npy"


def fingerprint(*inputs: Array) -> str:
    digest = hashlib.sha256()
    for array in inputs:
        digest.update(np.ascontiguousarray(array).view(np.uint8).data)
    return digest.hexdigest()[:24]


@dataclass(frozen=True)
class Shelf:
    folder: Path

    def _path(self, key: str) -> Path:
        return self.folder / _PATTERN.replace("*", key)

    def keep(self, key: str, answer: Array) -> None:
        content = io.BytesIO()
        np.save(content, answer)
        write_atomically(self._path(key), content.getbuffer())

    def recall(self, key: str) -> Array | None:
        """None if there is none, or it is damaged."""
        try:
            return np.load(self._path(key))
        except (OSError, ValueError, EOFError):
            return None

    def clear(self) -> None:
        for path in self.folder.glob(_PATTERN):
            with writing(path):
                path.unlink(missing_ok=True)

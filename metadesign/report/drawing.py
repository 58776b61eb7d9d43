"""Makes a picture with no display, whatever the user's matplotlib settings are."""

import io
import logging
import os
import sys
import warnings
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from metadesign.errors import ComputationError
from metadesign.runtime.files import write_atomically

_MOST_PIXELS = 6000


def _load_matplotlib() -> None:
    """A notebook's shell names a backend that may not be installed here, which would stop the import."""
    if "matplotlib" in sys.modules:
        return
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it complains of a home that cannot be written
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib
    finally:
        os.environ.update({"MPLBACKEND": backend} if backend else {})
    with suppress(ValueError):
        matplotlib.rcParams.update({"backend": backend} if backend else {})


def draw(figure: str, path: Path, *arguments: Any) -> Path:
    """`figure` names a module of this folder and its function, since those modules import matplotlib."""
    module, function = figure.split(".")
    buffer = io.BytesIO()
    try:
        _load_matplotlib()
        import matplotlib.style

        with matplotlib.style.context("default"), warnings.catch_warnings(action="ignore"):
            made = getattr(import_module(f"{__package__}.{module}"), function)(*arguments)
            dpi = min(130, _MOST_PIXELS / max(made.get_size_inches()))
            kind = path.suffix[1:].lower() if path.suffix.lower() in (".svg", ".pdf") else "png"
            made.savefig(
                buffer, format=kind, dpi=dpi, **({"pil_kwargs": {"compress_level": 3}} if kind == "png" else {})
            )
    except Exception as error:
        raise ComputationError(f"cannot draw {path.name}: {error or type(error).__name__}") from error
    write_atomically(path, buffer.getvalue())
    return path

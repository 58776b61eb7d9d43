"""Makes a picture with no display, whatever the user's matplotlib settings are."""

import io
import logging
import os
import sys
import warnings
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from metadesign.errors import ComputationError
from metadesign.runtime.files import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DOTS_PER_INCH = 130  # a figure of 16 inches then fills a common screen
_MOST_PIXELS = 6000  # along a side, which bounds the memory that a figure of many panels takes
_PNG_COMPRESSION = 3  # of 9; higher levels take longer, for files that are only a little smaller


def draw(figure: str, path: Path, *arguments: Any) -> Path:
    """Makes a figure from the arguments and writes it to `path`: as SVG or PDF if that is its ending, or else as PNG.

    `figure` names a module of this folder and its function, as in "maps.field_figure". It is a text so that callers
    need not import those modules, and with them matplotlib. Any failure to draw is a `ComputationError`.
    """
    module_name, function_name = figure.split(".")
    try:
        _load_matplotlib()
        import matplotlib.style

        with matplotlib.style.context("default"), warnings.catch_warnings(action="ignore"):
            make_figure = getattr(import_module(f"{__package__}.{module_name}"), function_name)
            content = _encoded(make_figure(*arguments), path.suffix.lower())
    except Exception as error:
        cause = str(error) or type(error).__name__
        raise ComputationError(f"cannot draw {path.name}: {cause}") from error
    write_atomically(path, content)
    return path


def _load_matplotlib() -> None:
    """Imports matplotlib with MPLBACKEND hidden, and then hands it that backend if it is valid.

    A notebook's shell names a backend that may not be installed here, which would stop the import.
    """
    if "matplotlib" in sys.modules:
        return
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it complains of a home that cannot be written
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib
    finally:
        if backend:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend


def _encoded(figure: "Figure", suffix: str) -> bytes:
    """The content of the figure's file."""
    buffer = io.BytesIO()
    dpi = min(_DOTS_PER_INCH, _MOST_PIXELS / max(figure.get_size_inches()))
    if suffix in (".svg", ".pdf"):
        figure.savefig(buffer, format=suffix[1:], dpi=dpi)
    else:
        figure.savefig(buffer, format="png", dpi=dpi, pil_kwargs={"compress_level": _PNG_COMPRESSION})
    return buffer.getvalue()

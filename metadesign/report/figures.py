"""What all pictures share. They are drawn with no display and no global state."""

import io
import logging
from pathlib import Path
from typing import Any

logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it complains of a home folder that it cannot write to

from matplotlib.figure import Figure  # noqa: E402

from metadesign.config.light import CaseSection  # noqa: E402
from metadesign.store.files import write_atomically  # noqa: E402

_MOST_PIXELS = 6000


def panels(count: int, size: tuple[float, float], columns: int = 3) -> tuple[Figure, list[Any]]:
    columns = max(min(count, columns), int(count**0.5))
    rows = -(-count // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def case_title(case: CaseSection) -> str:
    incident = case.incident
    angle = f", {incident.angle:g}°" if incident.kind != "dipole" and incident.angle else ""
    return f"{incident.wavelength:g} nm {incident.polarization}{angle}"


def save(figure: Figure, path: Path) -> Path:
    buffer = io.BytesIO()
    figure.savefig(
        buffer,
        format="png",
        dpi=min(130, _MOST_PIXELS / max(figure.get_size_inches())),
        pil_kwargs={"compress_level": 3},
    )
    write_atomically(path, buffer.getvalue())
    return path

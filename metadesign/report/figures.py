"""What all pictures share. They are drawn with no display and no global state."""

import io
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from metadesign.config.light import CaseSection
from metadesign.store.files import write_atomically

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

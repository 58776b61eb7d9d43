"""What all pictures share."""

from typing import Any

from matplotlib.figure import Figure

from metadesign.config.light import CaseSection


def panels(count: int, size: tuple[float, float], columns: int = 3) -> tuple[Figure, list[Any]]:
    columns = max(min(count, columns), int(count**0.5))
    rows = -(-count // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def case_title(case: CaseSection) -> str:
    incident = case.incident
    angle = f", {incident.angle:g}°" if incident.kind != "dipole" and incident.angle else ""
    bias = "" if case.bias is None else f", bias {case.bias:g} nm"
    return f"{incident.wavelength:g} nm {incident.polarization}{angle}{bias}"


def literal(text: object) -> str:
    """A user's text, with no mathematics in it."""
    return str(text).replace("$", r"\$")


def variable_label(name: str) -> str:
    return {"theta": "θ (deg)", "scale_x": name, "scale_y": name}.get(name, f"{name} (nm)")

"""What all pictures share."""

import textwrap
from typing import Any

from matplotlib.figure import Figure

from metadesign.config.cases import case_labels
from metadesign.config.document import Document
from metadesign.geometry.layout import ANGLES
from metadesign.store.run import RunView

_SCREEN = 16.0, 9.0  # inches
_TRIMMINGS = 1.7, 0.9  # for the colour bar, the title and the axes' labels


def panels(count: int, size: tuple[float, float], columns: int = 3) -> tuple[Figure, list[Any]]:
    columns = max(min(count, columns), int(count**0.5))
    rows = -(-count // columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def screen_of(count: int, ratio: float) -> tuple[Figure, list[Any]]:
    """Panels with that ratio of width to height, each with a colour bar, as large as they can be on one screen."""
    width, height, (beside, above) = *_SCREEN, _TRIMMINGS

    def size(columns: int) -> float:
        return min(height / -(-count // columns) - above, (width / columns - beside) / ratio, 7)

    columns = max(range(1, count + 1), key=size)
    tall = max(size(columns), 1.2)
    rows = -(-count // columns)
    figure = Figure(figsize=(columns * (max(tall * ratio, 2) + beside), rows * (tall + above)), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def case_titles(run: RunView) -> list[str]:
    """A summary has them as they were typed, unless it is older than the labels."""
    config = run.config
    figures = run.summary.get("cases") or []
    labels = [case.get("label") for case in figures]
    if not (labels and all(labels)):
        labels = case_labels(Document.of(config.resolved()), config.all_cases, config.biases)
    return list(map(literal, labels))


def cost_label(name: str) -> str:
    return literal(textwrap.fill(textwrap.shorten(name, 90, placeholder="…"), 45))


def literal(text: object) -> str:
    """A user's text, with no mathematics in it."""
    return str(text).replace("$", r"\$")


def variable_label(name: str) -> str:
    return name if name.startswith("scale") else "θ (deg)" if name == "theta" else f"{name} ({unit_of(name)})"


def unit_of(variable: str) -> str:
    return "deg" if variable in ("theta", *ANGLES) else "nm"

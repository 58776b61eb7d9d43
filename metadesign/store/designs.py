"""A design and its gradient as datasets of run.h5."""

from collections.abc import Callable, Iterable

import numpy as np

from metadesign.arrays import Array
from metadesign.config.designs import Design
from metadesign.geometry.drawing import GROUP
from metadesign.geometry.layout import Layout

DATA = "run.h5"
_SHAPES = "design/shape/"


def design_datasets(layout: Layout, gradient: Array | None = None) -> dict[str, Array]:
    design = Design.of(layout)
    arrays = {"design/parameters": design.parameters}
    arrays |= {_SHAPES + name: values for name, values in design.shape_variables.items()}
    if GROUP in design.extras:
        arrays["design/group"] = design.extras[GROUP].astype(np.int64)
    if gradient is not None:
        slopes = Design.of(layout, gradient)
        arrays["gradient"] = slopes.parameters
        arrays |= {f"shape_gradient/{name}": values for name, values in slopes.shape_variables.items()}
    return arrays


def stored_design(names: Iterable[str], read: Callable[[str], Array]) -> Design:
    extras = {
        name.rpartition("/")[2]: read(name) for name in names if name.startswith(_SHAPES) or name == "design/group"
    }
    return Design(read("design/parameters"), extras)

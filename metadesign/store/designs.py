"""A design and its gradient as datasets of run.h5."""

from collections.abc import Callable, Sequence

import numpy as np

from metadesign.arrays import Array
from metadesign.config.designs import Design
from metadesign.config.free_keys import unit_of
from metadesign.geometry.drawing import GROUP
from metadesign.geometry.layout import Layout

DATA = "run.h5"
PIXELS = "design/pixels"
_SHAPES = "design/shape/"
_SCENE = "design/scene/"


def design_datasets(layout: Layout, gradient: Array | None = None) -> dict[str, Array]:
    """The datasets of a design, and of its gradient of shape (atoms, variables) if one is given, by path."""
    design = Design.of(layout)
    arrays = {"design/parameters": design.parameters}
    arrays |= {_SHAPES + name: values for name, values in design.shape_variables.items()}
    arrays |= {_SCENE + key: np.array(value) for key, value in design.scene.items()}
    if GROUP in design.extras:
        arrays["design/group"] = design.extras[GROUP].astype(np.int64)
    if design.pixels is not None:
        arrays[PIXELS] = arrays.pop(f"{_SHAPES}pixels")
    if gradient is not None:
        slopes = Design.of(layout, gradient)
        arrays["gradient"] = slopes.parameters
        arrays |= {f"shape_gradient/{name}": values for name, values in slopes.shape_variables.items()}
        arrays |= {f"scene_gradient/{key}": np.array(value) for key, value in scene_gradient(layout, gradient).items()}
    return arrays


def scene_gradient(layout: Layout, gradient: Array) -> dict[str, float]:
    """The cost's derivatives by the scene's free numbers, per nm or rad. The optimiser holds angles in degrees."""
    slopes = Design.of(layout, gradient).scene
    return {key: slope * (180 / np.pi if unit_of(key) == "deg" else 1) for key, slope in slopes.items()}


def stored_design(names: Sequence[str], read: Callable[[str], Array]) -> Design:
    """The design in a run with datasets of these names. `read` gives a dataset by its name."""
    extra_names = [name for name in names if name.startswith(_SHAPES) or name == "design/group"]
    extras = {name.rpartition("/")[2]: read(name) for name in extra_names}
    scene = {name.removeprefix(_SCENE): float(read(name)) for name in names if name.startswith(_SCENE)}
    return Design(read("design/parameters"), extras, scene, read(PIXELS) if PIXELS in names else None)

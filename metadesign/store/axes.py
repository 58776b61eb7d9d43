"""The names and coordinates of datasets' axes, as HDF5 dimension scales. With them xarray opens any group."""

from collections.abc import Callable, Mapping, Sequence
from fnmatch import fnmatch
from typing import NamedTuple

import h5py
import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import PARAMETERS

ONLY_A_SCALE = "coordinate"  # an attribute of the datasets that are there for nothing else
# The axes of the datasets of run.h5. The first pattern that matches counts, and spare names are ignored.
_OF_RUN = {
    "design/parameters": "atom parameter",
    "gradient": "atom parameter",
    "history/pixels": "iteration pattern pixel_x pixel_y",
    "*/pixels": "pattern pixel_x pixel_y",
    "design/*": "atom",
    "shape_gradient/*": "atom",
    "history/parameters": "iteration slot parameter",
    "history/*": "iteration slot",  # where the number of atoms changes, there are more slots than atoms
    "fields/map/x": "x",
    "fields/map/y": "y",
    "fields/map/*": "case y x component",
    **{f"fields/cuts/*/{axis}": axis for axis in "xyz"},
    **{f"fields/cuts/{cut}/*": f"case {cut[1]} {cut[0]} component" for cut in ("xz", "yz", "xy")},
    "fields/foci/*/frequency": "frequency",
    "fields/foci/*/mtf": "direction frequency",
    "fields/foci/*/mtf_limit": "frequency",
    "fields/foci/*/x": "x",
    "fields/foci/*/y": "y",
    "fields/foci/*/intensity": "y x",
    "fields/foci/*": "cut point axis",
    "fields/*/points": "point axis",
    "fields/*/weights": "point",
    "fields/boundary/*": "point component",
    "fields/*": "case point component",
    "far_field/*/azimuth": "azimuth",
    "far_field/*": "angle azimuth",
    "orders/*/E": "entry component",
    "orders/*": "entry index",
}
_COORDINATES = {"parameter": PARAMETERS, "component": "xyz", "axis": "xyz", "cut": "xyz"}
# Users list the members of these groups, so their scales go into the group above.
_NAMED_BY_USERS = ("design/shape", "shape_gradient", "history/shape", "history/scene", "keys")


class Axes(NamedTuple):
    """The axes of one file's datasets."""

    of_dataset: Callable[[str], Sequence[str]]  # from a dataset's path to the names of its axes
    coordinates: Mapping[str, Sequence | Array]  # by axis; one that has none is numbered


def run_axes(cases: Sequence[str] = ()) -> Axes:
    """The axes of run.h5, for cases with these labels."""

    def of_dataset(name: str) -> list[str]:
        return next((axes.split() for pattern, axes in _OF_RUN.items() if fnmatch(name, pattern)), [])

    return Axes(of_dataset, _COORDINATES | _case_coordinates(cases))


def scan_axes(keys: Mapping[str, Array], cases: Sequence[str]) -> Axes:
    """The axes of scan.h5: one for each varied key, with its values, and one for the cases."""

    def of_dataset(name: str) -> list[str]:
        if name == "key_names":
            return ["key"]
        if name.startswith("keys/"):
            return [name.removeprefix("keys/")]
        return [*keys, "case"]

    return Axes(of_dataset, {**keys, **_case_coordinates(cases)})


def _case_coordinates(cases: Sequence[str]) -> dict[str, Sequence[str]]:
    """Labels serve as coordinates only if no two are the same."""
    return {"case": cases} if cases and len(set(cases)) == len(cases) else {}


def attach_scales(file: h5py.File, names: Sequence[str], axes: Axes) -> None:
    """Gives each axis of the named datasets a dimension scale, which the datasets of one group share."""
    for name in names:
        dataset = file[name]
        folder, _, own_name = name.rpartition("/")
        holder = dataset.parent.parent if folder in _NAMED_BY_USERS else dataset.parent
        axis_names = axes.of_dataset(name)
        for number, length in enumerate(dataset.shape):
            axis = axis_names[number] if number < len(axis_names) else f"{own_name}_{number}"
            coordinates = axes.coordinates.get(axis, range(length))[:length]
            scale = _scale(holder, axis, coordinates, length)
            if scale != dataset:
                dataset.dims[number].attach_scale(scale)


def _scale(holder: h5py.Group, axis: str, coordinates: Sequence | Array, length: int) -> h5py.Dataset:
    """The scale of an axis in a group: the dataset of that name, which is created if there is none."""
    if axis in holder and holder[axis].shape != (length,):  # a scan may vary `cost`, which is also a result
        axis += "_axis"
    if axis not in holder:
        values = np.array(list(coordinates) if isinstance(coordinates, str) else coordinates)
        if values.dtype.kind in "SU":
            values = np.array(values.tolist(), h5py.string_dtype())
        key = holder.file.get(f"keys/{axis}")
        unit = "1" if key is None else key.attrs["units"]
        holder.create_dataset(axis, data=values).attrs.update({ONLY_A_SCALE: 1, "units": unit})
    scale = holder[axis]
    if not scale.is_scale:
        scale.make_scale(axis)
    return scale

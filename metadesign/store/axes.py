"""The names and coordinates of datasets' axes, as HDF5 dimension scales. With them xarray opens any group."""

from collections.abc import Callable, Mapping, Sequence
from fnmatch import fnmatch
from typing import NamedTuple

import h5py
import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import PARAMETERS

ONLY_A_SCALE = "coordinate"  # an attribute of the datasets that are there for nothing else
_OF_RUN = {
    "design/parameters": "atom parameter",
    "gradient": "atom parameter",
    "design/*": "atom",
    "shape_gradient/*": "atom",
    "history/parameters": "iteration slot parameter",
    "history/*": "iteration slot",  # where the number of atoms changes, there are more slots than atoms
    "fields/map/x": "x",
    "fields/map/y": "y",
    "fields/map/*": "case y x component",
    **{f"fields/cuts/*/{axis}": axis for axis in "xyz"},
    **{f"fields/cuts/{cut}/E": f"case {cut[1]} {cut[0]} component" for cut in ("xz", "yz", "xy")},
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
    "far_field/*": "angle",
    "orders/*/E": "entry component",
    "orders/*": "entry index",
}
_COORDINATES = {"parameter": PARAMETERS, "component": "xyz", "axis": "xyz", "cut": "xyz"}
_NAMED_BY_USERS = ("design/shape", "shape_gradient", "history/shape", "history/scene", "keys")  # so nothing is added


class Axes(NamedTuple):
    of_dataset: Callable[[str], Sequence[str]]
    coordinates: Mapping[str, Sequence | Array]  # an axis that has none is numbered


def run_axes(cases: Sequence[str] = ()) -> Axes:
    def of_dataset(name: str) -> list[str]:
        return next((axes.split() for pattern, axes in _OF_RUN.items() if fnmatch(name, pattern)), [])

    return Axes(of_dataset, _COORDINATES | _distinct(cases))


def scan_axes(keys: Mapping[str, Array], cases: Sequence[str]) -> Axes:
    def of_dataset(name: str) -> list[str]:
        return ["key"] if name == "key_names" else [name[5:]] if name.startswith("keys/") else [*keys, "case"]

    return Axes(of_dataset, {**keys, **_distinct(cases)})


def _distinct(cases: Sequence[str]) -> dict[str, Sequence[str]]:
    return {"case": cases} if cases and len(set(cases)) == len(cases) else {}


def attach_scales(file: h5py.File, names: Sequence[str], axes: Axes) -> None:
    for name in names:
        dataset = file[name]
        (folder, _, own_name) = name.rpartition("/")
        holder = file[folder.rpartition("/")[0] or "/"] if folder in _NAMED_BY_USERS else dataset.parent
        given = axes.of_dataset(name)
        for number, length in enumerate(dataset.shape):
            axis = given[number] if number < len(given) else f"{own_name}_{number}"
            values = axes.coordinates.get(axis, range(length))[:length]
            if axis in holder and holder[axis].shape != (length,):  # a scan may vary `cost`, which is also a result
                axis += "_axis"
            if axis not in holder:
                unit = file[f"keys/{axis}"].attrs["units"] if f"keys/{axis}" in file else "1"
                _create(holder, axis, values, unit)
            if not holder[axis].is_scale:
                holder[axis].make_scale(axis)
            if holder[axis] != dataset:
                dataset.dims[number].attach_scale(holder[axis])


def _create(holder: h5py.Group, axis: str, coordinates: Sequence | Array, unit: str) -> None:
    values = np.array(list(coordinates) if isinstance(coordinates, str) else coordinates)
    if values.dtype.kind in "SU":
        values = np.array(values.tolist(), h5py.string_dtype())
    holder.create_dataset(axis, data=values).attrs.update({ONLY_A_SCALE: 1, "units": unit})

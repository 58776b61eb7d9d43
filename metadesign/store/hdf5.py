"""The layout of run.h5. Files go through Python's own I/O, so HDF5's file locking never comes into play."""

import io
import platform
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from metadesign.arrays import Array
from metadesign.config.free_keys import unit_of
from metadesign.errors import InputError
from metadesign.geometry.layout import ANGLES
from metadesign.runtime.files import write_atomically
from metadesign.store.axes import ONLY_A_SCALE, Axes, attach_scales
from metadesign.version import __version__

FORMAT_VERSION = 1
# A dimension scale lists its datasets in one attribute. Before HDF5 1.8 an attribute held at most 64 kB, or about 4,000
# of them, and a scan of a large cell has more columns than that.
_HDF5_VERSIONS = ("v108", "v110")
_PACKED = {"compression": "gzip", "compression_opts": 1, "shuffle": True}  # the quickest; most pixels are 0 or 1
_FIELD = "incident amplitude"
# Units by the last part of a dataset's path, and by its start.
_UNITS = {
    "parameters": "rad, 1, 1, nm, nm",
    "gradient": "cost per rad, 1, 1, nm, nm",
    "gradient_norm": "cost per rad, 1 or nm",
    "E": _FIELD,
    "H": _FIELD,
    "absorption": "incident intensity per nm",
    "target": _FIELD,
    "E_adjoint": f"cost / ({_FIELD} nm)",
    "angle": "rad",
    "azimuth": "rad",
    "solid_angle": "sr",
    "frequency": "1 / nm",
    "power": "nm of incident plane wave per rad",
    **dict.fromkeys(("points", "cut_points", "x", "y", "z"), "nm"),
    **dict.fromkeys(("intensity", "cut_intensity", "H_intensity", "target_intensity"), f"{_FIELD} squared"),
}
_GROUP_UNITS = {
    "optimizer/": "internal",
    **dict.fromkeys(("keys/", "tied/"), "nm or deg, where the key has a unit"),
    "design/shape/": "nm",
    "shape_gradient/pixels": "cost per unit of density",
    "history/shape/": "nm",
    "shape_gradient/": "cost per nm",
}


def _unit(name: str, axes: int) -> str:
    """The `units` attribute of the dataset at this path. A name that ends in a unit, such as fwhm_nm, has that one."""
    folder, _, last = name.rpartition("/")
    if folder.startswith("far_field") and axes == 2:
        return "nm2 of incident plane wave per sr"
    if "scene" in folder:
        unit = unit_of(last)
        return f"cost per {unit.replace('deg', 'rad')}" if folder == "scene_gradient" else unit
    for start, unit in _GROUP_UNITS.items():
        if name.startswith(start):
            return unit.replace("nm", "rad") if last in ANGLES else unit
    if last.endswith(("_nm", "_nm2", "_deg", "_fs", "_fs2")):
        return last.rpartition("_")[2]
    return _UNITS.get(last, "1")


def write_arrays(path: Path, arrays: Mapping[str, Array], axes: Axes | None = None) -> None:
    """Replaces the file in one step with one that holds the arrays by path, with their units, axes and versions."""
    import numba
    import scipy

    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=_HDF5_VERSIONS) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs.update({"metadesign_version": __version__, "python_version": platform.python_version()})
        file.attrs.update({f"{module.__name__}_version": module.__version__ for module in (np, scipy, numba, h5py)})
        for name, values in arrays.items():
            packing = _PACKED if name.endswith("/pixels") else {}
            file.create_dataset(name, data=values, **packing).attrs["units"] = _unit(name, np.ndim(values))
        if axes:
            attach_scales(file, [name for name in arrays if not name.startswith("optimizer/")], axes)
    write_atomically(path, buffer.getbuffer())


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Opens a stored file to read. One that is damaged, foreign or of a newer format gives an `InputError`."""
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            version = file.attrs.get("format_version")
            if not isinstance(version, int | np.integer):
                raise InputError(f"{path} is not a metadesign run: it has no format_version")
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format_version {version}, "
                    f"newer than the {FORMAT_VERSION} that this metadesign reads; upgrade metadesign"
                )
            yield file
    except FileNotFoundError:
        raise
    except (OSError, RuntimeError, KeyError, OverflowError) as error:
        raise InputError(f"{path} is damaged or cannot be read ({error})") from None


def dataset_names(file: h5py.File) -> list[str]:
    """The paths of all datasets, but for those that only give an axis its coordinates."""
    names: list[str] = []

    def note(name: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset) and ONLY_A_SCALE not in item.attrs:
            names.append(name)

    file.visititems(note)
    return names


def read_group(file: h5py.File, group: str) -> dict[str, Array]:
    """The datasets of one group by name; none if the group is missing."""
    return {name: np.array(dataset[()]) for name, dataset in file.get(group, {}).items()}

"""Reads a config and all that it names, and checks the whole."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config.cases import case_labels
from metadesign.config.checks.cost import check_cost
from metadesign.config.checks.scene import check_scene
from metadesign.config.checks.sections import check_sections
from metadesign.config.datafiles import read_design
from metadesign.config.designs import Design, build_layout, optional_columns
from metadesign.config.document import Document, dotted
from metadesign.config.forms import pixels_of, relief_of
from metadesign.config.layouts.files import ENDINGS
from metadesign.config.light import UNPOLARIZED, FileTarget
from metadesign.config.materials.loading import load_materials
from metadesign.config.overrides import check_against_cases, take_with_options
from metadesign.config.parsing import parse_config
from metadesign.config.pixel_files import pixels_beside, read_pixels
from metadesign.config.rewriting import with_numbers
from metadesign.config.setup import Setup
from metadesign.config.shapes import FreeformShape, Profile
from metadesign.config.solid import checks as solid
from metadesign.config.solid.model import SolidConfig
from metadesign.config.target_files import read_target
from metadesign.config.text import decode, read_bytes
from metadesign.errors import InputError
from metadesign.geometry.layout import Layout

ConfigSource = str | PathLike[str] | Mapping[str, Any] | Document
StoredDesign = Callable[[Path], Design | None]  # the design of the run at a path, if there is one


def read_setup(
    source: ConfigSource,
    settings: Iterable[str] = (),
    design: Path | Design | None = None,
    stored: StoredDesign = lambda _: None,
) -> Setup:
    """The checked config from a file, a mapping or a document. Raises InputError for the first mistake in it.

    `settings` and `design` are those of `--set` and `--design`. A `Design` itself was made from this very config,
    so it already holds what the document's own `--set` options gave.
    """
    if not isinstance(source, Document):
        source = Document.of(source) if isinstance(source, Mapping) else Document.read(Path(source))
    document = source.with_settings(settings)
    config = parse_config(document)
    home = build_layout(document, config)
    setup = Setup(document, config, home, home)
    check_against_cases(setup)
    setup.labels = case_labels(document, config.all_cases, config.biases)
    if design:
        options = document.varied if isinstance(design, Design) else dict(document.settings)
        if config.design and ("design",) in options:
            raise document.error(("design",), "--design gives another; leave out one of the two")
        _take_design(setup, design, stored)
    elif config.design:
        try:
            _take_design(setup, document.path(("design",), config.design), stored)
        except InputError as error:
            raise document.error(("design",), str(error)) from None
    return _completed(setup)


def _completed(setup: Setup) -> Setup:
    """Reads the materials and targets that the config names, and checks that all of it fits together."""
    load_materials(setup)
    (solid.check_sections if isinstance(setup.config, SolidConfig) else check_sections)(setup)
    check_cost(setup)
    _load_targets(setup)
    _check_profiles(setup)
    _keep_pixel_files(setup)
    check_scene(setup)
    return setup


def with_design(setup: Setup, design: Design) -> Setup:
    """The setup with another design to start from, checked like the first."""
    other = replace(setup, files=dict(setup.files))
    other.take(design, "the design")
    if other.config is setup.config:
        check_scene(other)
        return other
    return _completed(replace(other, materials=[], notes=[], profiles={}))


def following(setup: Setup, layout: Layout) -> Setup:
    """The setup with that layout, at the free numbers of the scene that it holds. Raises InputError if not valid."""
    if not layout.scene_numbers:
        return replace(setup, layout=layout)
    document, config = with_numbers(setup.document, setup.config, layout.scene_values)
    return _completed(Setup(document, config, layout, layout, labels=setup.labels))


def _take_design(setup: Setup, path: Path | Design, stored: StoredDesign) -> None:
    """Starts from a design, or from that at a path: a GDSII or DXF file, a stored run, or a table."""
    if isinstance(path, Design):
        take_with_options(setup, path, "the design")
        return
    if path.suffix.lower() in ENDINGS and not path.is_dir():
        from metadesign.config.layouts.design import drawn_design  # late, since few runs need it

        design: Design | None = drawn_design(setup, path)
    else:
        design = stored(path)
    if design is None:
        path = path / "design.csv" if path.is_dir() else path
        text = decode(read_bytes(path, caps.DATA_BYTES), str(path))
        design = read_design(text, str(path), optional_columns(setup.config, setup.home))
        is_a_runs_start = setup.document.is_settled(("design",)) and path.parent.name == "inputs"
        if setup.home.patterns and not is_a_runs_start:  # whose pixels are in the config's own `shape.file`
            design = replace(design, pixels=_pixels_beside(path, setup.home))
    take_with_options(setup, design, path)


def _pixels_beside(design: Path, home: Layout) -> Array:
    """The densities of each freeform pattern, from the tables that lie beside a design's own."""
    tables = []
    for number, pixels in enumerate(home.patterns.values()):
        path = pixels_beside(design, number)
        if not path.exists():
            raise InputError(f"{design}: its pixels belong beside it in {path.name}, which is missing")
        tables.append(read_pixels(read_bytes(path, caps.DATA_BYTES), str(path), pixels.densities.shape).densities)
    return np.array(tables)


def _keep_pixel_files(setup: Setup) -> None:
    """Keeps the files that freeform patterns come from, and notes how they were read; unless a design replaces them."""
    for atom, pixels in setup.layout.patterns.items():
        index = int(setup.layout.config_groups[atom])
        key = "meta_atoms", index, "shape"
        shape = setup.config.meta_atoms[index].shape
        assert isinstance(shape, FreeformShape)
        if shape.file is None:
            continue
        path = setup.document.path((*key, "file"), shape.file)
        setup.files.setdefault((*key, "file"), (path.name, read_bytes(path, caps.DATA_BYTES)))
        densities, note = pixels_of(setup.document, key, shape)
        if note and np.array_equal(densities, pixels.densities):
            setup.notes.append(f"{dotted(key)}: {note}")


def _load_targets(setup: Setup) -> None:
    """Reads the target of each case that takes it from a file."""
    plane = setup.config.exit_plane
    document = setup.document
    for index, case in enumerate(setup.config.all_cases):
        if not isinstance(case.target, FileTarget):
            continue
        key = setup.case_key(index, "target", "path")
        if plane is None:
            raise document.error(key, "a target from a file lies on the exit plane; add `exit_plane`")
        path = document.path(key, case.target.path)
        parse = partial(read_target, ends=plane.y, notes=setup.notes, is_settled=document.is_settled(key))
        setup.profiles[index] = setup.read(key, path, parse)
        values = setup.profiles[index][1]
        polarization = case.incident.polarization
        if values.shape[1] == 3 and polarization == UNPOLARIZED:
            raise document.error(key, f"{path} names components of E, which unpolarized light lacks; give an intensity")
        lacking = [2] if polarization == "TE" else [0, 1]  # of Ex, Ey and Ez
        if values.shape[1] == 3 and values[:, lacking].any():
            cause = f"{path} has components that {polarization} light lacks; TE has Ex and Ey, TM has Ez"
            raise document.error(key, cause)


def _check_profiles(setup: Setup) -> None:
    """Keeps the files that profiles come from. Where a fit stands for their points, it must follow them closely."""
    document = setup.document
    for index, group in enumerate(setup.config.meta_atoms):
        shape = group.shape
        if not isinstance(shape, Profile):
            continue
        key = "meta_atoms", index, "shape"
        if shape.file is not None:  # it was parsed with the layout
            setup.read((*key, "file"), document.path((*key, "file"), shape.file), lambda text, name: None)
        _, fit = relief_of(document, key, shape, setup.config.period)
        if fit is None:
            continue
        exact = f"up to {caps.OUTLINE_POINTS} points"
        if fit.fault:
            raise document.error(key, f"{fit.fault}; give {exact} of it, which are solved as they are")
        setup.notes.append(
            f"{dotted(key)}: its points are solved as {fit.description}, from which they scatter by {fit.scatter:.2g} "
            f"nm ({fit.farthest:.2g} nm at most); {exact} would be taken as they are"
        )

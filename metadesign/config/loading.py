"""Reads a config and all that it names, and checks the whole."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from metadesign.config import caps
from metadesign.config.cases import case_labels
from metadesign.config.checks.cost import check_cost
from metadesign.config.checks.scene import check_scene
from metadesign.config.checks.sections import check_sections
from metadesign.config.datafiles import read_design, read_profile
from metadesign.config.designs import Design, build_layout
from metadesign.config.document import Document, dotted
from metadesign.config.forms import read_points, relief_of
from metadesign.config.layouts.files import ENDINGS
from metadesign.config.light import FileTarget
from metadesign.config.materials.loading import load_materials
from metadesign.config.overrides import check_against_cases, take_with_options
from metadesign.config.parsing import parse_config
from metadesign.config.rewriting import with_numbers
from metadesign.config.setup import Setup
from metadesign.config.shapes import Profile
from metadesign.config.solid import checks as solid
from metadesign.config.solid.model import SolidConfig
from metadesign.config.text import decode, read_bytes
from metadesign.errors import InputError
from metadesign.geometry.layout import Layout

ConfigSource = str | PathLike[str] | Mapping[str, Any] | Document
StoredDesign = Callable[[Path], Design | None]  # the design of the run at a path, if there is one


def read_setup(
    source: ConfigSource,
    settings: Iterable[str] = (),
    design: Path | None = None,
    stored: StoredDesign = lambda _: None,
) -> Setup:
    if not isinstance(source, Document):
        source = Document.of(source) if isinstance(source, Mapping) else Document.read(Path(source))
    document = source.with_settings(settings)
    config = parse_config(document)
    home = build_layout(document, config)
    setup = Setup(document, config, home, home)
    check_against_cases(setup)
    setup.labels = case_labels(document, config.all_cases, config.biases)
    if design:
        if config.design and any(key == ("design",) for key, _ in document.settings):
            raise document.error(("design",), "--design gives another; leave out one of the two")
        _take_design(setup, design, stored)
    elif config.design:
        try:
            _take_design(setup, document.path(("design",), config.design), stored)
        except InputError as error:
            raise document.error(("design",), str(error)) from None
    return _completed(setup)


def _completed(setup: Setup) -> Setup:
    load_materials(setup)
    (solid.check_sections if isinstance(setup.config, SolidConfig) else check_sections)(setup)
    check_cost(setup)
    _load_profiles(setup)
    _note_reliefs(setup)
    check_scene(setup)
    return setup


def with_design(setup: Setup, design: Design) -> Setup:
    """Another start for the same config, checked like the first."""
    other = replace(setup, files=dict(setup.files))
    other.take(design, "the design")
    if other.config is setup.config:
        check_scene(other)
        return other
    return _completed(replace(other, materials=[], notes=[], profiles={}))


def following(setup: Setup, layout: Layout) -> Setup:
    """With that layout as it is, and the scene whose free numbers it holds. Raises InputError if that is not valid."""
    if not layout.scene_numbers:
        return replace(setup, layout=layout)
    document, config = with_numbers(setup.document, setup.config, layout.scene_values)
    return _completed(Setup(document, config, layout, layout, labels=setup.labels))


def _take_design(setup: Setup, path: Path, stored: StoredDesign) -> None:
    if path.suffix.lower() in ENDINGS and not path.is_dir():
        from metadesign.config.layouts.design import drawn_design  # late, since few runs need it

        design: Design | None = drawn_design(setup, path)
    else:
        design = stored(path)
    if design is None:
        path = path / "design.csv" if path.is_dir() else path
        design = read_design(decode(read_bytes(path, caps.DATA_BYTES), str(path)), str(path))
    take_with_options(setup, design, path)


def _load_profiles(setup: Setup) -> None:
    plane = setup.config.exit_plane
    for index, case in enumerate(setup.config.all_cases):
        if isinstance(case.target, FileTarget):
            key = setup.case_key(index, "target", "path")
            if plane is None:
                raise setup.document.error(key, "a target from a file lies on the exit plane; add `exit_plane`")
            path = setup.document.path(key, case.target.path)
            setup.profiles[index] = setup.read(
                key, path, lambda text, name: read_profile(text, name, plane.y, setup.notes)
            )
            values = setup.profiles[index][1]
            if values.shape[1] == 3 and values[:, [2] if case.incident.polarization == "TE" else [0, 1]].any():
                raise setup.document.error(
                    key,
                    f"{path} has components that {case.incident.polarization} light lacks; TE has Ex and Ey, TM has Ez",
                )


def _note_reliefs(setup: Setup) -> None:
    """Keeps the files that profiles come from, and says where a fit stands for their points."""
    for index, group in enumerate(setup.config.meta_atoms):
        if not isinstance(shape := group.shape, Profile):
            continue
        key = "meta_atoms", index, "shape"
        if shape.file is not None:
            read = partial(read_points, is_smooth=shape.smooth, notes=setup.notes)
            setup.read((*key, "file"), setup.document.path((*key, "file"), shape.file), read)
        if fit := relief_of(setup.document, key, shape, setup.config.period)[1]:
            pieces = (
                f"a spline of {len(fit.points) - 1} spans"
                if fit.is_smooth
                else f"{len(fit.points) - 1} straight pieces"
            )
            setup.notes.append(
                f"{dotted(key)}: its points are solved as {pieces}, from which they scatter by {fit.scatter:.2g} nm "
                f"({fit.farthest:.2g} nm at most); up to {caps.OUTLINE_POINTS} points would be taken as they are"
            )

"""A checked config together with the atoms and data that it names."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from metadesign.arrays import Array
from metadesign.config.datafiles import design_text
from metadesign.config.designs import Design, apply_design, at_scene_of, build_layout
from metadesign.config.document import Document, Key, dotted
from metadesign.config.limits import build_limits
from metadesign.config.makeups import coats_of, makeups_of
from metadesign.config.model import ConfigModel
from metadesign.config.pixel_files import pixel_text
from metadesign.config.solid.model import SolidConfig
from metadesign.config.text import decode, read_bytes
from metadesign.design.costs import COSTS, Cost
from metadesign.design.formulas.formula import ARGUMENTS, SOLID_ARGUMENTS, Formula
from metadesign.design.formulas.parse import FormulaError, parse_formula
from metadesign.errors import InputError
from metadesign.geometry.layout import Layout
from metadesign.geometry.outlines import Outlines
from metadesign.optimise.limits.bounds import Limits
from metadesign.physics.solid import SolidWave
from metadesign.physics.wave import Wave

Parsed = TypeVar("Parsed")


@dataclass(eq=False)
class Setup:
    """What `config.loading` makes of a config, and what the checks and `config.build` read."""

    document: Document
    config: ConfigModel
    home: Layout  # the atoms as the config places them
    layout: Layout  # the atoms to solve, or to start from
    media: dict[Key, list[complex]] = field(default_factory=dict)  # the atoms' and coats' permittivities, by case
    layers: list[list[complex]] = field(default_factory=list)  # of the substrate, each film and each coat; by case
    host_indices: list[float] = field(default_factory=list)  # the background's refractive index, by case
    materials: list[dict[str, Any]] = field(default_factory=list)  # what was taken from names and files
    profiles: dict[int, tuple[Array, Array, bool]] = field(default_factory=dict)  # of `Samples` targets, by case
    files: dict[Key, tuple[str, bytes]] = field(default_factory=dict)  # names and content, by the key that names them
    notes: list[str] = field(default_factory=list)  # for the user, on how the input was read
    labels: list[str] = field(default_factory=list)  # of the cases

    def case_key(self, index: int, *key: str | int) -> Key:
        """Where a case's value was written: in the case, or at the top level."""
        in_case = ("cases", index, *key)
        if isinstance(self.document.raw(("cases",)), dict):  # a grid
            in_case = ("cases", dotted(key[:2]))
        return in_case if self.document.raw(in_case) is not None else key

    def scene(self, reach: float = 0.0) -> Layout:
        """The atoms, and with a period their copies as far as `reach` matters."""
        return self.layout.repeated(self.config.repeat, reach) if self.config.repeat else self.layout

    @property
    def middle(self) -> complex:
        """The mean of the origins of the config's own atoms."""
        return complex(self.home.centers.mean()) if len(self.home) else 0j

    def wave(self, case: int) -> Wave:
        """The wavelength, polarisation and materials of the case with that index. It is the first of its `waves`."""
        config = self.config
        incident = config.all_cases[case].incident

        def permittivity_of(key: Key) -> complex:
            return self.media[key][case]

        makeups = makeups_of(config, permittivity_of)
        permittivities = tuple(makeup.permittivity for makeup in makeups)
        layers = tuple(by_case[case] for by_case in self.layers)
        if isinstance(config, SolidConfig):
            return SolidWave(
                incident.wavelength,
                "TE",  # it means nothing here, since a source has its own
                self.host_indices[case],
                permittivities,
                makeups=() if all(makeup.is_plain for makeup in makeups) else makeups,
                levels=config.coated_levels,
                strata=layers,
                lattice=config.repeat,
                is_lit_normally=bool(config.repeat)
                and all(getattr(each.incident, "travel", 90) % 180 == 0 for each in config.all_cases),
                dipole=getattr(incident, "position", None),
                reach=0.0 if config.repeat else config.reach_from(self.middle),
                probed=tuple(np.unique(config.probes[:, 2]).tolist()),
            )
        return Wave(
            incident.wavelength,
            incident.polarizations[0],
            self.host_indices[case],
            permittivities,
            faces=config.coated_faces,
            layers=layers,
            period=config.period,
            makeups=() if all(makeup.is_plain for makeup in makeups) else makeups,
            coats=coats_of(config, permittivity_of),
        )

    def waves(self, case: int) -> list[Wave]:
        """All that are solved for a case. There are two, TE and TM, only for unpolarised light in two dimensions."""
        wave = self.wave(case)
        if isinstance(self.config, SolidConfig):
            return [wave]
        return [replace(wave, polarization=name) for name in self.config.all_cases[case].incident.polarizations]

    def outlines(self, reach: float = 0.0) -> Outlines:
        """The outlines of `scene`, with what the atoms are made of in the first case."""
        return self.wave(0).outlines_with_copies(self.layout, reach)

    @property
    def cost(self) -> Cost | None:
        """The config's cost, if it has one. A formula is parsed here, so a mistake in it raises `InputError`."""
        section = self.config.cost
        if section is None:
            return None
        if section.kind:
            return COSTS[section.kind]
        maximise = section.key == "maximize"
        try:
            formula = self.formula(section.name, "min" if maximise else "max")
        except FormulaError as error:
            raise self.document.error(("cost", section.key), str(error)) from None
        return Cost.of(section.name, formula, maximise)

    def formula(self, text: str, worst: str | None) -> Formula:
        """Parses a formula over this config's cases and quantities. See `parse_formula` for `worst`."""
        arguments = SOLID_ARGUMENTS if isinstance(self.config, SolidConfig) else ARGUMENTS
        return parse_formula(text, COSTS, [case.name for case in self.config.all_cases], worst, arguments)

    def limits(self) -> Limits:
        """What the optimiser may change, and within which bounds."""
        return build_limits(self.config, self.home, self.layout)

    def take(self, design: Design, name: str) -> None:
        """Starts from a design other than the config's own. `name` stands for it in messages."""
        before = self.config
        self.document, self.config = at_scene_of(self.document, self.config, design, name)
        has_new_variables = bool(design.extras.keys() - set(self.home.columns))
        if self.config is not before or has_new_variables:
            self.home = build_layout(self.document, self.config, design.extras)
        self.layout = apply_design(self.home, design, name)
        self.files[("design",)] = ("start.csv", design_text(self.layout, exact=True).encode())
        for atom, pixels in self.layout.patterns.items():  # a run's own config names the design's pixels as its file
            key = "meta_atoms", int(self.layout.config_groups[atom]), "shape", "file"
            self.files[key] = ("start-pixels.csv", pixel_text(pixels.densities).encode())

    def read(self, key: Key, path: Path, parse: Callable[[str, str], Parsed]) -> Parsed:
        """Reads the file that a key names, and keeps it for the run. `parse` takes its text and its name."""
        try:
            content = read_bytes(path)
            self.files[key] = (path.name, content)
            return parse(decode(content, str(path)), str(path))
        except InputError as error:
            raise self.document.error(key, str(error)) from None

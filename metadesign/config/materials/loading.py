"""Finds each material's permittivity in each case, and records what was used."""

from collections.abc import Hashable
from functools import partial

from metadesign.config.document import Key
from metadesign.config.materials.curves import Dispersion
from metadesign.config.materials.named import catalogue, named_dispersion
from metadesign.config.materials.pages import is_page, read_page
from metadesign.config.materials.section import Material
from metadesign.config.materials.sheets import read_sheet
from metadesign.config.setup import Setup
from metadesign.errors import InputError

_CLEAR = 1e-6  # in a layer, a k from data below this is dropped: light could not come out of half a space of it


def load_materials(setup: Setup) -> None:
    config, loader = setup.config, _Loader(setup)
    setup.permittivities = [
        loader.permittivities(("meta_atoms", index, "material"), group.material, False)
        for index, group in enumerate(config.meta_atoms)
    ]
    if config.substrate:
        setup.layers = [loader.permittivities(("substrate", "material"), config.substrate.material, True)] + [
            loader.permittivities(("substrate", "films", index, "material"), film.material, True)
            for index, film in enumerate(config.substrate.films)
        ]
    setup.host_indices = [config.background.n or 1.0] * len(config.all_cases)
    if config.background.material:
        values = loader.permittivities(("background", "material"), config.background.material, True)
        if any(value.imag or value.real < 1e-4 for value in values):
            raise setup.document.error(("background", "material"), "the background must be clear; give its `n` alone")
        setup.host_indices = [value.real**0.5 for value in values]


class _Loader:
    def __init__(self, setup: Setup) -> None:
        self._setup, self._wavelengths = setup, [case.incident.wavelength for case in setup.config.all_cases]
        self._known: dict[Hashable, tuple[Key, list[complex]]] = {}

    def permittivities(self, key: Key, material: Material, is_layer: bool) -> list[complex]:
        setup = self._setup
        if material.file is None and material.name is None:
            constant = material.permittivity if material.n is None else complex(material.n, -(material.k or 0)) ** 2
            values = [complex(constant or 0)] * len(self._wavelengths)
        else:
            path = material.file is not None and setup.document.path((*key, "file"), material.file)
            identity = material.name, path, tuple(material.columns or ()), is_layer
            if identity not in self._known:
                self._known[identity] = key, self._from_data(key, material, is_layer)
            first, values = self._known[identity]
            if path:
                setup.files[(*key, "file")] = setup.files[(*first, "file")]
        if min(map(abs, values)) < 1e-6:
            raise setup.document.error(
                key, "a permittivity of zero cannot be solved; give the material some index or loss"
            )
        return values

    def _from_data(self, key: Key, material: Material, is_layer: bool) -> list[complex]:
        setup, wavelengths = self._setup, self._wavelengths
        if material.name:
            data, source = named_dispersion(material.name), catalogue()[material.name]["source"]
        else:
            key, source = (*key, "file"), str(material.file)
            data = setup.read(key, setup.document.path(key, source), partial(self._parse, material))
        assumptions = list(data.assumptions)
        try:
            n, k = zip(*(data.index(wavelength, assumptions) for wavelength in wavelengths), strict=True)
        except InputError as error:
            raise setup.document.error(key, str(error)) from None
        if is_layer and any(0 < value < _CLEAR for value in k):
            assumptions.append(f"a k below {_CLEAR:g} is taken as 0 in a layer")
            k = tuple(value * (value >= _CLEAR) for value in k)
        assumptions = list(dict.fromkeys(assumptions))
        if material.file:
            used = f"n = {n[0]:.6g} and k = {k[0]:.6g} at {wavelengths[0]:g} nm"
            setup.notes += [f"{data.name}: {assumption} ({used})" for assumption in assumptions]
        record = {"name": material.name or source, "source": source, "assumptions": assumptions}
        setup.materials.append(record | {"wavelength_nm": wavelengths, "n": list(n), "k": list(k)})
        return [complex(real, -imag) ** 2 for real, imag in zip(n, k, strict=True)]

    def _parse(self, material: Material, text: str, name: str) -> Dispersion:
        if not is_page(text, name):
            return read_sheet(text, name, material.columns, self._wavelengths)
        if material.columns:
            raise InputError(f"{name} is a refractiveindex.info page, which names its own columns; remove `columns`")
        return read_page(text, name)

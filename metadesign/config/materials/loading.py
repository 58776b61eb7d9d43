"""Finds each material's permittivity in each case, and records what was used."""

import math
from collections.abc import Hashable, Sequence
from functools import partial

from metadesign.config.document import Key
from metadesign.config.makeups import materials_of
from metadesign.config.materials.curves import Dispersion
from metadesign.config.materials.named import dispersion_at
from metadesign.config.materials.pages import is_page, read_page
from metadesign.config.materials.section import Material
from metadesign.config.materials.sheets import read_sheet
from metadesign.config.setup import Setup
from metadesign.errors import InputError

_CLEAR = 1e-6  # in a layer, a k from data below this is dropped: light could not come out of half a space of it
_NEARLY_CLEAR = 1e-3  # the background must be lossless, so there a k up to this is dropped, with a warning


def load_materials(setup: Setup) -> None:
    config = setup.config
    loader = _Loader(setup)
    setup.media = {
        key: loader.permittivities(key, material, key[0] == "coating") for key, material in materials_of(config)
    }
    if config.substrate:
        setup.layers = [loader.permittivities(*layer, True) for layer in config.substrate.materials.items()]
        setup.layers += [values for key, values in setup.media.items() if key[0] == "coating"]
        _clear_the_source(setup)
    setup.host_indices = [config.background.n or 1.0] * len(config.all_cases)
    if config.background.material:
        key = "background", "material"
        indices = [value**0.5 for value in loader.permittivities(key, config.background.material, True)]
        loss = max(abs(index.imag) for index in indices)
        if loss > _NEARLY_CLEAR or min(index.real for index in indices) < 1e-2:
            raise setup.document.error(key, "the background must be clear; give its `n` alone")
        if loss:
            setup.notes.append(f"the background's k of up to {loss:.2g} is taken as 0, so nothing is absorbed in it")
        setup.host_indices = [index.real for index in indices]


def _clear_the_source(setup: Setup) -> None:
    """A trace of loss that was typed for the substrate is dropped where the light comes out of it."""
    substrate = setup.layers[0] = list(setup.layers[0])
    for case, section in enumerate(setup.config.all_cases):
        index = substrate[case] ** 0.5
        rising = math.cos(math.radians(getattr(section.incident, "travel", 180))) > 0
        if rising and 0 < abs(index.imag) < _CLEAR:
            substrate[case] = complex(index.real**2)
            note = f"the substrate's k of {abs(index.imag):.2g} is taken as 0, since the light comes out of it"
            setup.notes += [] if note in setup.notes else [note]


class _Loader:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._wavelengths = [case.incident.wavelength for case in setup.config.all_cases]
        self._known: dict[Hashable, tuple[Key, list[complex]]] = {}

    def permittivities(self, key: Key, material: Material, is_layer: bool) -> list[complex]:
        setup = self._setup
        if material.file is None and material.name is None:
            values = [self._constant(material)] * len(self._wavelengths)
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

    def _constant(self, material: Material) -> complex:
        if material.n is not None:
            return complex(material.n, -(material.k or 0)) ** 2
        if not isinstance(material.permittivity, tuple):
            return complex(material.permittivity or 0)
        # Both signs are in use, with the two time factors. Gain cannot be solved, so either means loss.
        value = complex(material.permittivity[0], -abs(material.permittivity[1]))
        index = value**0.5
        count = len(self._wavelengths)
        assumptions = ["the imaginary part is a loss, whatever its sign"]
        self._record(str(material), "the config", assumptions, [index.real] * count, [abs(index.imag)] * count)
        return value

    def _record(self, name: str, source: str, assumptions: list[str], n: Sequence[float], k: Sequence[float]) -> None:
        values = {"wavelength_nm": self._wavelengths, "n": list(n), "k": list(k)}
        self._setup.materials.append({"name": name, "source": source, "assumptions": assumptions, **values})

    def _from_data(self, key: Key, material: Material, is_layer: bool) -> list[complex]:
        setup = self._setup
        wavelengths = self._wavelengths
        if material.name:
            sources, curves = zip(*(dispersion_at(material.name, each) for each in wavelengths), strict=True)
            source = "; ".join(dict.fromkeys(sources))
        else:
            key = (*key, "file")
            source = str(material.file)
            read = setup.read(key, setup.document.path(key, source), partial(self._parse, material))
            curves = (read,) * len(wavelengths)
        assumptions = list(curves[0].assumptions)
        try:
            indices = [data.index(each, assumptions) for data, each in zip(curves, wavelengths, strict=True)]
        except InputError as error:
            raise setup.document.error(key, str(error)) from None
        n, k = zip(*indices, strict=True)
        if is_layer and any(0 < value < _CLEAR for value in k):
            assumptions.append(f"a k below {_CLEAR:g} is taken as 0 in a layer")
            k = tuple(value * (value >= _CLEAR) for value in k)
        assumptions = list(dict.fromkeys(assumptions))
        if material.file:
            used = f"n = {n[0]:.6g} and k = {k[0]:.6g} at {wavelengths[0]:g} nm"
            setup.notes += [f"{curves[0].name}: {assumption} ({used})" for assumption in assumptions]
        self._record(material.name or source, source, assumptions, n, k)
        return [complex(real, -imag) ** 2 for real, imag in zip(n, k, strict=True)]

    def _parse(self, material: Material, text: str, name: str) -> Dispersion:
        if not is_page(text, name):
            return read_sheet(text, name, material.columns, self._wavelengths)
        if material.columns:
            raise InputError(f"{name} is a refractiveindex.info page, which names its own columns; remove `columns`")
        return read_page(text, name)

"""Finds each material's permittivity in each case, and records what was used.

The solvers need a lossless background, and a lossless substrate to send light out of it or count what it transmits.
Real data has a trace of loss, so a faint k is left out where that changes no result by more than the tolerance.
"""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import partial

from propcache.api import cached_property

from metadesign.config.document import Key, dotted
from metadesign.config.makeups import materials_of
from metadesign.config.materials.curves import Dispersion
from metadesign.config.materials.named import dispersion_at
from metadesign.config.materials.pages import is_page, read_page
from metadesign.config.materials.paths import LightPaths
from metadesign.config.materials.section import Material
from metadesign.config.materials.sheets import read_sheet
from metadesign.config.setup import Setup
from metadesign.design.formulas.formula import Quantity
from metadesign.errors import InputError

_FAINT_K = 1e-6  # a layer with less is meant to be clear, as glass is: light goes some 5 cm in it
_LEAST_PERMITTIVITY = 1e-6  # in magnitude; the equations divide by it
_LEAST_BACKGROUND_INDEX = 0.01  # as for a typed `background.n`
_BACKGROUND = "background", "material"
_SUBSTRATE = "substrate", "material"


@dataclass(frozen=True, eq=False)
class _Medium:
    """A material's values in each case, and where they come from."""

    material: Material
    n: tuple[float, ...]
    k: tuple[float, ...]
    permittivities: tuple[complex, ...]  # (n - jk)²
    source: str = ""  # empty for typed numbers, which need no record
    assumptions: tuple[str, ...] = ()

    @property
    def is_from_data(self) -> bool:
        return self.material.name is not None or self.material.file is not None

    def without_loss(self, cases: list[int], assumption: str) -> "_Medium":
        """The medium with k = 0 in those cases."""
        k = list(self.k)
        permittivities = list(self.permittivities)
        for case in cases:
            k[case] = 0.0
            permittivities[case] = complex(self.n[case], -0.0) ** 2
        assumptions = (*self.assumptions, assumption)
        return replace(self, k=tuple(k), permittivities=tuple(permittivities), assumptions=assumptions)


def load_materials(setup: Setup, quantities: Iterable[Quantity] = ()) -> None:
    """Fills in the setup's `media`, `layers`, `host_indices` and `materials`.

    `quantities` are those that will be read from the solution, besides the config's own cost.
    """
    config = setup.config
    reader = _Reader(setup)
    of_atoms = {key: reader.medium(key, material) for key, material in materials_of(config)}
    materials = config.substrate.materials if config.substrate else {}
    stack = {key: reader.medium(key, material) for key, material in materials.items()}
    stack |= {key: medium for key, medium in of_atoms.items() if key[0] == "coating"}
    background = config.background.material or Material.model_construct(n=config.background.n or 1.0)
    stack[_BACKGROUND] = reader.medium(_BACKGROUND, background)
    if min(stack[_BACKGROUND].n) < _LEAST_BACKGROUND_INDEX:
        raise setup.document.error(_BACKGROUND, "the background must be clear; give its `n` alone")
    stack = _FaintLosses(setup, stack, quantities).left_out()
    media = of_atoms | stack
    setup.media = {key: list(media[key].permittivities) for key in of_atoms}
    setup.layers = [list(medium.permittivities) for key, medium in stack.items() if key != _BACKGROUND]
    setup.host_indices = list(stack[_BACKGROUND].n)
    _record(setup, media.values())


def check_faint_losses(setup: Setup, quantities: Iterable[Quantity]) -> None:
    """Raises InputError if a loss that the setup leaves out matters for quantities that its config does not name."""
    trial = replace(setup, materials=[], notes=[], files={})
    load_materials(trial, quantities)
    if trial.layers != setup.layers:
        cause = "a film's faint loss was left out, but it matters this far away; add the point to `output.probes`"
        raise setup.document.error(("substrate", "films"), cause)


def _record(setup: Setup, media: Iterable[_Medium]) -> None:
    """Adds each medium that was looked up to the setup's `materials`, once. A file's assumptions become notes too."""
    wavelengths = [case.incident.wavelength for case in setup.config.all_cases]
    distinct = {(each.source, each.n, each.k, each.assumptions): each for each in dict.fromkeys(media) if each.source}
    for medium in distinct.values():
        setup.materials.append(
            {
                "name": str(medium.material),
                "source": medium.source,
                "assumptions": list(medium.assumptions),
                "wavelength_nm": wavelengths,
                "n": list(medium.n),
                "k": list(medium.k),
            }
        )
        if medium.material.file:
            used = f"n = {medium.n[0]:.6g} and k = {medium.k[0]:.6g} at {wavelengths[0]:g} nm"
            setup.notes += [f"{medium.source}: {assumption} ({used})" for assumption in medium.assumptions]


class _FaintLosses:
    """Judges the k of each layer, from the substrate to the background, by the power that it takes on the light's way.

    Over a path L, that is the share 1 - exp(-4π k L / λ). A field that goes there and back loses as large a share,
    so this is what the tolerance bounds.
    """

    def __init__(self, setup: Setup, stack: dict[Key, _Medium], quantities: Iterable[Quantity]) -> None:
        self._setup = setup
        self._stack = stack
        self._quantities = quantities

    @cached_property
    def _paths(self) -> LightPaths:
        cost = self._setup.cost
        return LightPaths(self._setup, [*self._quantities, *(cost.formula if cost else ())])

    def left_out(self) -> dict[Key, _Medium]:
        """The stack without the losses that do not matter. A film keeps one that does; a half-space is refused."""
        return {key: self._cleared(layer, key, medium) for layer, (key, medium) in enumerate(self._stack.items())}

    def _cleared(self, layer: int, key: Key, medium: _Medium) -> _Medium:
        """One layer, without its loss in each case where that is faint."""
        setup = self._setup
        cases = [case for case, k in enumerate(medium.k) if k and self._should_be_clear(key, medium, case)]
        if not cases:
            return medium
        share, case, path = max(self._loss(layer, medium, case) for case in cases)
        is_half_space = key in (_SUBSTRATE, _BACKGROUND)
        if share > setup.config.solver.tolerance:
            if is_half_space:
                raise setup.document.error(key, self._why_refused(key, medium, case, share, path))
            return medium
        highest = max(medium.k[case] for case in cases)
        effect = f"is taken as 0, which changes the power by {share:.1g} at most, within the tolerance"
        if not medium.material.file and (key == _BACKGROUND or not medium.is_from_data):  # a file gets its note later
            setup.notes.append(f"the {key[0]}'s k of up to {highest:.2g} {effect}")
        return medium.without_loss(cases, f"in {dotted(key[:-1])}, a k of up to {highest:.2g} {effect}")

    def _should_be_clear(self, key: Key, medium: _Medium, case: int) -> bool:
        """A typed k is meant, so it stays wherever it can: all but in the medium that the light comes from."""
        if key == _BACKGROUND:
            return True
        travel = getattr(self._setup.config.all_cases[case].incident, "travel", 180)
        sends_the_light = key == _SUBSTRATE and math.cos(math.radians(travel)) > 0
        return medium.k[case] < _FAINT_K and (medium.is_from_data or sends_the_light)

    def _loss(self, layer: int, medium: _Medium, case: int) -> tuple[float, int, float]:
        """The share of the power that a layer's k takes in a case; the case; and the path in nm."""
        indices = [complex(each.n[case], each.k[case]) for each in self._stack.values()]
        path = self._paths.longest(layer, case, indices)
        wavelength = self._setup.config.all_cases[case].incident.wavelength
        return -math.expm1(-4 * math.pi * medium.k[case] * path / wavelength), case, path

    def _why_refused(self, key: Key, medium: _Medium, case: int, share: float, path: float) -> str:
        config = self._setup.config
        wavelength = config.all_cases[case].incident.wavelength
        return (
            f"the {key[0]} is solved as clear, but its k of {medium.k[case]:.3g} at {wavelength:g} nm takes "
            f"{share:.2g} of the power over the {path / 1000:.4g} um that the results depend on, which is above "
            f"solver.tolerance ({config.solver.tolerance:g}). To solve it without that loss, give its index alone, as "
            f"in {{n: {medium.n[case]:.6g}}}; or keep probes, foci and planes nearer, or loosen the tolerance"
        )


class _Reader:
    """Looks up materials at the wavelengths of all cases. A name or a file that many groups give is read once."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._wavelengths = [case.incident.wavelength for case in setup.config.all_cases]
        self._known: dict[Hashable, tuple[Key, _Medium]] = {}  # each with the key that first named it

    def medium(self, key: Key, material: Material) -> _Medium:
        """The values of the material at a key."""
        is_typed = material.file is None and material.name is None
        medium = self._typed(material) if is_typed else self._remembered(key, material)
        if min(map(abs, medium.permittivities)) < _LEAST_PERMITTIVITY:
            cause = "a permittivity of zero cannot be solved; give the material some index or loss"
            raise self._setup.document.error(key, cause)
        return medium

    def _typed(self, material: Material) -> _Medium:
        """A material that the config gives in numbers, which hold at every wavelength."""
        count = len(self._wavelengths)
        if material.n is not None:
            k = material.k or 0
            return _Medium(material, (material.n,) * count, (k,) * count, (complex(material.n, -k) ** 2,) * count)
        given = material.permittivity
        # Both signs are in use, with the two time factors. Gain cannot be solved, so either means loss.
        permittivity = complex(given[0], -abs(given[1])) if isinstance(given, tuple) else complex(given or 0)
        index = permittivity**0.5
        medium = _Medium(material, (index.real,) * count, (abs(index.imag),) * count, (permittivity,) * count)
        if not permittivity.imag:
            return medium
        return replace(medium, source="the config", assumptions=("the imaginary part is a loss, whatever its sign",))

    def _remembered(self, key: Key, material: Material) -> _Medium:
        setup = self._setup
        path = None if material.file is None else setup.document.path((*key, "file"), material.file)
        identity = material.name, path, tuple(material.columns or ())
        if identity not in self._known:
            self._known[identity] = key, self._from_data(key, material)
        first_key, medium = self._known[identity]
        if path:
            setup.files[(*key, "file")] = setup.files[(*first_key, "file")]
        return medium

    def _from_data(self, key: Key, material: Material) -> _Medium:
        """A material from the catalogue or from a file."""
        setup = self._setup
        wavelengths = self._wavelengths
        if material.name:
            sources, dispersions = zip(*(dispersion_at(material.name, each) for each in wavelengths), strict=True)
            source = "; ".join(dict.fromkeys(sources))
        else:
            key = (*key, "file")
            source = str(material.file)
            dispersion = setup.read(key, setup.document.path(key, source), partial(self._parse, material))
            dispersions = (dispersion,) * len(wavelengths)
        assumptions = list(dispersions[0].assumptions)
        try:
            indices = [data.index(each, assumptions) for data, each in zip(dispersions, wavelengths, strict=True)]
        except InputError as error:
            raise setup.document.error(key, str(error)) from None
        n, k = zip(*indices, strict=True)
        permittivities = tuple(complex(real, -imaginary) ** 2 for real, imaginary in indices)
        return _Medium(material, n, k, permittivities, source, tuple(dict.fromkeys(assumptions)))

    def _parse(self, material: Material, text: str, name: str) -> Dispersion:
        if not is_page(text, name):
            return read_sheet(text, name, material.columns, self._wavelengths)
        if material.columns:
            raise InputError(f"{name} is a refractiveindex.info page, which names its own columns; remove `columns`")
        return read_page(text, name)

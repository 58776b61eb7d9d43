"""The config's slices and coats, and the `Makeup` that they give each group."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Discriminator, Field, Tag

from metadesign.config import caps
from metadesign.config import fields as f
from metadesign.config.document import Key
from metadesign.config.layers import FilmSection
from metadesign.config.materials.section import AnyMaterial, Material
from metadesign.geometry import makeup
from metadesign.geometry.seats import TOUCHING

if TYPE_CHECKING:
    from metadesign.config.model import ConfigModel

# The tags of a value that may be one thing or a list of them. pydantic puts them into the place of an error.
ONE = "<one>"
MANY = "<many>"
PermittivityAt = Callable[[Key], complex]  # gives that of the material at a key


class Slice(f.ConfigSection):
    material: AnyMaterial
    thickness: f.Thickness | None = Field(None, description="Exactly one slice has none, and takes the rest")


_BY_NUMBER = Discriminator(lambda value: MANY if isinstance(value, list) else ONE)
_Slices = Annotated[list[Slice], f.items(1, caps.SLICES), Tag(MANY)]
_Coats = Annotated[list[FilmSection], f.items(0, caps.SLICES), Tag(MANY)]
Materials = Annotated[Annotated[AnyMaterial, Tag(ONE)] | _Slices, _BY_NUMBER]
Coating = Annotated[Annotated[FilmSection, Tag(ONE)] | _Coats, _BY_NUMBER]


def listed(key: Key, value: Any) -> list[tuple[Key, Any]]:
    """The slices or coats at a key, each with its own key. Those of no thickness are left out."""
    items = [((*key, number), item) for number, item in enumerate(value)] if isinstance(value, list) else [(key, value)]
    return [(place, item) for place, item in items if item is not None and item.thickness != 0]


def _materials_in(key: Key, films: Any) -> list[tuple[Key, Material]]:
    return [((*place, "material"), film.material) for place, film in listed(key, films)]


def materials_of(config: "ConfigModel") -> Iterator[tuple[Key, Material]]:
    """The materials of all atoms, their slices and shells, and the top level's coats; each with its key."""
    for number, group in enumerate(config.meta_atoms):
        key = "meta_atoms", number, "material"
        if not isinstance(group.material, list):
            yield key, group.material
        yield from _materials_in(("meta_atoms", number, "coating"), group.coating)
        if isinstance(group.material, list):
            yield from _materials_in(key, group.material)
    yield from _materials_in(("coating",), config.coating)


def _films(items: list[tuple[Key, Any]], permittivity: PermittivityAt) -> tuple[makeup.Film, ...]:
    return tuple(makeup.Film(permittivity((*place, "material")), film.thickness) for place, film in items)


def coats_of(config: "ConfigModel", permittivity: PermittivityAt) -> tuple[makeup.Film, ...]:
    """The conformal coats over the outermost face, innermost first."""
    return _films(listed(("coating",), config.coating), permittivity)


def makeups_of(config: "ConfigModel", permittivity: PermittivityAt) -> tuple[makeup.Makeup, ...]:
    """What each group is made of. Of a sliced ridge, the slice with no thickness is the core."""
    makeups = []
    for number, group in enumerate(config.meta_atoms):
        key = "meta_atoms", number, "material"
        shells = _films(listed(("meta_atoms", number, "coating"), group.coating), permittivity) if group.coating else ()
        if not isinstance(group.material, list):
            makeups.append(makeup.Makeup(permittivity(key), shells=shells))
            continue
        slices = listed(key, group.material)
        core = next(index for index, (_, item) in enumerate(slices) if item.thickness is None)
        core_key = (*slices[core][0], "material")
        from_the_base = _films(slices[:core], permittivity)
        from_the_top = _films(slices[:core:-1], permittivity)
        makeups.append(makeup.Makeup(permittivity(core_key), from_the_base, from_the_top, shells))
    if config.extents is None or not config.coating:  # in two dimensions each atom's place decides on its coats
        return tuple(makeups)
    coats = coats_of(config, permittivity)
    stick_out = config.extents[:, 1] > config.levels[-1] + TOUCHING
    return tuple(replace(own, coats=coats) if is_out else own for own, is_out in zip(makeups, stick_out, strict=True))

"""The config's slices and coats, and the `Makeup` that they give each group."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Discriminator, Field, Tag

from metadesign.config import caps
from metadesign.config import fields as f
from metadesign.config.document import Key
from metadesign.config.layers import Film
from metadesign.config.materials.section import AnyMaterial, Material
from metadesign.geometry import makeup

if TYPE_CHECKING:
    from metadesign.config.model import Config

# pydantic puts these into the place of an error
ONE = "<one>"
MANY = "<many>"
Permittivity = Callable[[Key], complex]  # of the material at a key


class Slice(f.Section):
    material: AnyMaterial
    thickness: f.Thickness | None = Field(None, description="Exactly one slice has none, and takes the rest")


_BY_NUMBER = Discriminator(lambda value: MANY if isinstance(value, list) else ONE)
Materials = Annotated[
    Annotated[AnyMaterial, Tag(ONE)] | Annotated[list[Slice], f.items(1, caps.SLICES), Tag(MANY)], _BY_NUMBER
]
Coating = Annotated[Annotated[Film, Tag(ONE)] | Annotated[list[Film], f.items(0, caps.SLICES), Tag(MANY)], _BY_NUMBER]


def listed(key: Key, value: Any) -> list[tuple[Key, Any]]:
    """The slices or coats at a key, each with its own. Those of no thickness are left out."""
    items = [((*key, number), item) for number, item in enumerate(value)] if isinstance(value, list) else [(key, value)]
    return [(place, item) for place, item in items if item is not None and item.thickness != 0]


def materials_of(config: "Config") -> Iterator[tuple[Key, Material]]:
    """Of all atoms and coats."""
    for number, group in enumerate(config.meta_atoms):
        key = "meta_atoms", number
        films = listed((*key, "coating"), group.coating)
        if isinstance(group.material, list):
            films += listed((*key, "material"), group.material)
        else:
            yield (*key, "material"), group.material
        yield from (((*place, "material"), film.material) for place, film in films)
    yield from (((*place, "material"), film.material) for place, film in listed(("coating",), config.coating))


def _films(items: list[tuple[Key, Any]], permittivity: Permittivity) -> tuple[makeup.Film, ...]:
    return tuple(makeup.Film(permittivity((*place, "material")), film.thickness) for place, film in items)


def coats_of(config: "Config", permittivity: Permittivity) -> tuple[makeup.Film, ...]:
    return _films(listed(("coating",), config.coating), permittivity)


def makeups_of(config: "Config", permittivity: Permittivity) -> tuple[makeup.Makeup, ...]:
    makeups = []
    for number, group in enumerate(config.meta_atoms):
        key = "meta_atoms", number, "material"
        shells = _films(listed(("meta_atoms", number, "coating"), group.coating), permittivity) if group.coating else ()
        if not isinstance(group.material, list):
            makeups.append(makeup.Makeup(permittivity(key), shells=shells))
            continue
        slices = listed(key, group.material)
        rest = next(index for index, (_, item) in enumerate(slices) if item.thickness is None)
        below = _films(slices[:rest], permittivity)
        above = _films(slices[:rest:-1], permittivity)
        makeups.append(makeup.Makeup(permittivity((*slices[rest][0], "material")), below, above, shells))
    return tuple(makeups)

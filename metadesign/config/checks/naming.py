"""How messages name atoms and points, and when they point to a missing unit."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from metadesign.arrays import Array
from metadesign.config import units
from metadesign.config.document import Document, Key
from metadesign.config.light import DipoleIncident, FociTarget
from metadesign.config.setup import Setup

BARE = "a bare number is nm, so add a unit such as `um` if you meant another"
_ATOMS_LISTED = 6  # in one message


def written_units(raw: Any) -> Iterator[str]:
    """The unit of each number within a config's raw value. That of a bare number is empty."""
    if isinstance(raw, dict | list):
        for item in raw.values() if isinstance(raw, dict) else raw:
            yield from written_units(item)
        return
    with suppress(ValueError):  # a word, such as a shape's kind
        yield units.split_quantity(raw)[1]


def bare_hint(document: Document, *keys: Key) -> str:
    """The end of a message about a length: `BARE` in brackets if the user typed a bare number at one of the keys."""
    is_bare = any("" in written_units(document.raw(key)) for key in keys if not document.is_settled(key))
    return f" ({BARE})" if is_bare else ""


def atom_name(setup: Setup, atom: int) -> str:
    """An atom's number, group and place. Numbers beyond the layout's are those of copies in other cells."""
    copy, atom = divmod(atom, len(setup.layout))
    group = setup.layout.config_groups[atom]
    center = setup.layout.centers[atom]
    name = f"{atom} (meta_atoms.{group}, at x = {center.real:g}, y = {center.imag:g} nm)"
    return f"{name} in the next period" if copy else name


def group_key(setup: Setup, atom: int, *key: str) -> Key:
    """The key of the group that an atom, or its copy in another cell, belongs to; followed by `key`."""
    group = int(setup.layout.config_groups[atom % len(setup.layout)])
    return ("meta_atoms", group, *key)


def listed(atoms: Array) -> str:
    """Atoms by their numbers, as in "atom 3" or "atoms 0, 1, 2, 3, 4, 5 and 9 more"."""
    noun = "atoms" if len(atoms) > 1 else "atom"
    shown = ", ".join(map(str, atoms[:_ATOMS_LISTED]))
    others = len(atoms) - _ATOMS_LISTED
    return f"{noun} {shown} and {others} more" if others > 0 else f"{noun} {shown}"


class SpecialPoint(NamedTuple):
    """A dipole or a focus in two dimensions."""

    key: Key
    what: str  # "dipole" or "focus"
    point: complex  # x + jy, in nm
    wavelength: float  # of its case, in nm


def special_points(setup: Setup) -> Iterator[SpecialPoint]:
    """The dipoles and foci of all cases. Foci that several cases share are given once."""
    seen = set()
    for index, case in enumerate(setup.config.all_cases):
        wavelength = case.incident.wavelength
        if isinstance(case.incident, DipoleIncident):
            key = setup.case_key(index, "incident", "position")
            yield SpecialPoint(key, "dipole", complex(*case.incident.position), wavelength)
        if isinstance(case.target, FociTarget) and (points := tuple(case.target.points)) not in seen:
            seen.add(points)
            key = setup.case_key(index, "target", "points")
            for number, point in enumerate(points):
                yield SpecialPoint((*key, number), "focus", complex(*point), wavelength)

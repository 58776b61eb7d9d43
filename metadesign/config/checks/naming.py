"""How messages name atoms and points."""

from collections.abc import Iterator

from metadesign.arrays import Array
from metadesign.config.document import Key
from metadesign.config.light import DipoleIncident, FociTarget
from metadesign.config.setup import Setup

BARE = "a bare number is nm, so add a unit such as `um` if you meant another"


def atom_name(setup: Setup, atom: int) -> str:
    """Numbers beyond the layout's are copies in other cells."""
    copy, atom = divmod(atom, len(setup.layout))
    group = setup.layout.config_groups[atom]
    center = setup.layout.centers[atom]
    name = f"{atom} (meta_atoms.{group}, at x = {center.real:g}, y = {center.imag:g} nm)"
    return f"{name} in the next period" if copy else name


def group_key(setup: Setup, atom: int, *key: str) -> Key:
    return ("meta_atoms", int(setup.layout.config_groups[atom % len(setup.layout)]), *key)


def listed(atoms: Array) -> str:
    shown = ", ".join(map(str, atoms[:6])) + (f" and {len(atoms) - 6} more" if len(atoms) > 6 else "")
    return f"atom{'s' * (len(atoms) > 1)} {shown}"


def special_points(setup: Setup) -> Iterator[tuple[Key, str, complex, float]]:
    seen = set()
    for index, case in enumerate(setup.config.all_cases):
        wavelength = case.incident.wavelength
        if isinstance(case.incident, DipoleIncident):
            yield setup.case_key(index, "incident", "position"), "dipole", complex(*case.incident.position), wavelength
        if isinstance(case.target, FociTarget) and (points := tuple(case.target.points)) not in seen:
            seen.add(points)
            key = setup.case_key(index, "target", "points")
            for number, point in enumerate(case.target.points):
                yield (*key, number), "focus", complex(*point), wavelength

"""The cells that the periodic solver cannot take, each with its cause and a cure."""

from collections.abc import Iterator

from metadesign.geometry.layout import Layout
from metadesign.geometry.solids import clashes, volumes_of
from metadesign.physics.solid import SolidWave
from metadesign.physics.wave import Wave
from metadesign.solvers.refusal import AtomNames, Refusal, unsound_cores

_MOST_ATOMS = 400  # beyond it the cell is too large for any memory, and comparing its atoms would take long


def periodic_refusals(layout: Layout, wave: Wave, name: AtomNames) -> Iterator[Refusal]:
    """It takes any atoms that make sense, so these are faults of the scene itself."""
    assert isinstance(wave, SolidWave) and wave.lattice is not None
    if len(layout) > _MOST_ATOMS:
        yield Refusal(None, "meta_atoms", f"the cell has {len(layout)} atoms; the limit is {_MOST_ATOMS}")
    cores = [volume for volume in volumes_of(layout, wave.all_makeups, wave.levels, wave.lattice) if not volume.cover]
    yield from unsound_cores(layout, cores)
    for first, second, is_a_copy in clashes(cores, wave.lattice):
        if is_a_copy:
            other = "its own copy" if first == second else f"the copy of atom {name(second)}"
            cause = f"atom {name(first)} and {other} in the next cell overlap in part"
            yield Refusal(None, "period", f"{cause}; raise the period or narrow the atoms")
        else:
            yield Refusal(second, None, f"atoms {name(first)} and {name(second)} overlap in part; move them apart")

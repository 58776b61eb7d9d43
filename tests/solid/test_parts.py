"""The parts of the solver for three dimensions, each against something that shares none of its code."""

import numpy as np
import pytest
from scenes import relative
from scipy import special

from metadesign.errors import ComputationError
from metadesign.geometry import shapes
from metadesign.geometry.lattice import Lattice
from metadesign.linalg.gmres import gmres
from metadesign.physics.stack import Stack
from metadesign.runtime.threads import Workers
from metadesign.solvers.pillars.accuracy import PillarAccuracy
from metadesign.solvers.pillars.atom.outline import CurvedOutline, angles
from metadesign.solvers.pillars.atom.wall import WallMaps, fourier
from metadesign.solvers.pillars.bessel import bessel, hankel
from metadesign.solvers.pillars.cell.ewald import lattice_sums
from metadesign.solvers.pillars.column import Column
from metadesign.solvers.pillars.grading import Slab
from metadesign.solvers.pillars.modes import ColumnModes

BETA = np.array([1.3 + 0.02j, 0.4 - 0.5j, -0.2 - 3j, -40j])


def test_cylinder_functions_are_scipys():
    distances = np.geomspace(1e-6, 9, 400)
    orders = np.arange(8)
    arguments = np.multiply.outer(distances, BETA)[..., None]
    assert bessel(arguments[..., 0], 7) == pytest.approx(special.jv(orders, arguments), rel=1e-10)
    assert hankel(BETA, distances, 7) == pytest.approx(special.hankel2(orders, arguments), rel=1e-8)


@pytest.mark.parametrize("lattice", [Lattice.rectangular(3, 5), Lattice.hexagonal(4)])
def test_lattice_sums_of_waves_that_fade_are_their_plain_sums(lattice):
    beta = np.array([1.4 - 0.3j, 0.2 - 1j, -9j])
    bloch = 0.3 + 0.5j
    offsets = np.array([0, 0.4 - 0.3j, 7.2 + 1j])
    sites = lattice.within(90)
    orders = np.arange(-5, 6)
    for offset, sums in zip(offsets, lattice_sums(lattice, bloch, beta, offsets, 5, 0.8), strict=True):
        kept = sites[np.abs(offset - sites) > 0.8, None, None]
        radial = special.hankel2(orders, beta[:, None] * np.abs(offset - kept))
        azimuthal = np.exp(1j * orders * np.angle(offset - kept))
        phases = np.exp(-1j * (kept * np.conj(bloch)).real)
        for ours, plain in zip(sums, np.sum(radial * azimuthal * phases, axis=0), strict=True):
            assert relative(ours, plain) < 1e-6


@pytest.mark.parametrize("inside", [True, False])
def test_a_walls_map_takes_a_known_solution_to_its_flux(inside):
    """A plane wave inside; outside, a source that lies inside. At β = 2.6 the inside is near its first resonance."""
    outline = CurvedOutline(shapes.ellipse(2.4, 1.5), 1, 1)
    s = angles(256)
    wall = WallMaps(outline, 24, 3)
    beta = np.array([0.7 - 0.2j, 2.6, -6j])
    places, velocities = outline.trace(s[:, None])
    if inside:
        values = np.exp(-1j * beta * places.real)
        fluxes = -1j * beta * velocities.imag * values
    else:
        away = places - (0.2 + 0.1j)
        values = special.hankel2(0, beta * abs(away))
        fluxes = -beta * special.hankel2(1, beta * abs(away)) * (away.conj() * -1j * velocities).real / abs(away)
    for block, maps in zip(wall.blocks(), wall.fluxes(beta, inside, inverted=False), strict=True):
        analysis = fourier(block.along, s).T * 2 * np.pi / len(s)
        errors = np.einsum("kmn,nk->mk", maps, analysis @ values) - analysis @ fluxes
        assert np.all(np.abs(errors).max(axis=0) < 1e-4 * np.abs(fluxes).max(axis=0))


def test_a_columns_guided_modes_obey_the_slabs_equation():
    column = Column(Slab(Stack((), (1 + 0j,), "TE"), (0.0, 2.0), (6 + 0j,), 1.0, 0.1, 10.0), PillarAccuracy(1e-5))
    modes = ColumnModes(column, 6)
    for beta, contrast in ((modes.te_beta, 1), (modes.tm_beta, 6)):
        first = beta[np.abs(beta.imag) < 1e-4].real.max()
        across = np.sqrt(6 - first**2)
        fading = np.sqrt(first**2 - 1)
        assert across * np.tan(across) == pytest.approx(contrast * fading, rel=1e-4)


def test_iterations_that_do_not_converge_give_no_answer():
    right = np.eye(40, dtype=complex)[0]
    solution, count = gmres(lambda vector: np.roll(vector, 1), right, 1e-9, Workers(1))
    assert count == 40 and np.roll(solution, 1) == pytest.approx(right)
    with pytest.raises(ComputationError, match="did not converge"):
        gmres(lambda vector: np.roll(vector, 1), right, 1e-9, Workers(1), restart=(10, 10))

"""Closes an array's coupling with lattice sums, so that the array's own parts solve a periodic cell."""

import copy
from dataclasses import replace

import numpy as np
from random_pillars import objective
from scipy import special

from metadesign.runtime.threads import Workers, serial_blas
from metadesign.solvers.pillars.cell.ewald import lattice_sums
from metadesign.solvers.pillars.cell.field import CellField
from metadesign.solvers.pillars.families import Scatterers
from metadesign.solvers.pillars.fields.planes import IncidentPlaneWave
from metadesign.solvers.pillars.graf import couplings, sending
from metadesign.solvers.pillars.neighbours import CLOSE
from metadesign.solvers.pillars.solver import PillarSolver


def _middle_of_nine(cell):
    """The ensemble of the one atom, with the basis and the T-matrix that it has among its eight neighbours."""
    content = copy.deepcopy(cell)
    pitch, _ = content.pop("period")
    content["meta_atoms"][0]["grid"] = {"pitch": pitch, "size": [3, 3]}
    problem = objective(content).problem
    nothing = np.zeros(problem.layout.variables.shape, bool)
    solver = PillarSolver(problem.cases[0].wave, problem.tolerance, Workers(1))
    ensemble = copy.copy(solver.factorise(problem.layout, nothing).ensemble)
    (family,) = ensemble.families
    middle = [np.abs(family.centers).argmin()]
    own = {name: getattr(family, name)[middle] for name in ("atoms", "centers", "angles", "radii", "sizes")}
    family = replace(family, **own, samples=replace(family.samples, weights=family.samples.weights[middle]))
    ensemble.families = [family]
    ensemble.centers, ensemble.radii, ensemble.count, ensemble.size = family.centers, family.radii, 1, family.basis.size
    return ensemble


def closed_cell(cell):
    """The solution of a square cell with one atom: by ports to its close copies, and by Ewald's sums beyond."""
    problem = objective(cell).problem
    case = problem.cases[0]
    lattice = case.wave.lattice.scaled(case.wave.k)
    incident = IncidentPlaneWave.of(case.source, case.wave)
    with serial_blas():
        ensemble = _middle_of_nine(cell)
        (family,) = ensemble.families
        basis = family.basis
        reach = 2 * CLOSE * ensemble.widest if basis.port else ensemble.widest
        sums = lattice_sums(lattice, incident.bloch, ensemble.beta, np.zeros(1, complex), 2 * basis.highest, reach)
        receiving = ensemble.from_modes(basis)
        coupling = couplings(sums, receiving, sending(receiving))[0]
        if basis.port:
            sites = lattice.within(reach)
            sites = sites[(np.abs(sites) > 0) & (np.abs(sites) <= reach)]
            distances = np.abs(family.nodes[0][:, None, None] - family.nodes[0][:, None] - sites)
            phases = np.exp(-1j * (sites * np.conj(incident.bloch)).real)
            kernels = -0.25j * special.hankel2(0, np.multiply.outer(basis.port.modes.kappa, distances)) @ phases
            monopoles = basis.port.monopoles(np.eye(basis.size - basis.cylindrical, dtype=complex))
            own = slice(basis.cylindrical, None)
            coupling[own, own] = np.einsum("fak,kab,gbk->fg", monopoles, kernels, monopoles, optimize=True)
        (t_matrix,) = Scatterers(family, np.arange(1)).matrices()
        arriving = np.linalg.solve(np.eye(basis.size) - coupling @ t_matrix, incident.excite(ensemble))
    scene = problem.layout, case.wave, case.source, ensemble, incident
    return CellField(lattice, None, None, *scene, (arriving, t_matrix @ arriving), Workers(1))

"""Atoms that differ in their place along y and a little in their width: one port, and a response that is interpolated.

An atom's scattering matrix T turns what its poles read into the strengths that they radiate with. The derivatives are
those of the discrete T, by differences. They stay accurate at a sharp corner, where the paper's integrand is infinite.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.layout import SCALE_X, SCALE_Y, THETA, X, Y
from metadesign.geometry.shapes import Shape
from metadesign.physics.corners import corner_exponent, corner_sectors
from metadesign.physics.kernel import Region, kernel_of
from metadesign.physics.stack import DOWN, UP, Stack, wavenumber
from metadesign.physics.surface_waves import pole_bounds
from metadesign.solvers.layered.panels.accuracy import Accuracy
from metadesign.solvers.layered.panels.equations import system_matrices
from metadesign.solvers.layered.panels.mesh import Panels, Pose
from metadesign.solvers.layered.panels.meshing import Needs, make_panels
from metadesign.solvers.layered.panels.port import Port, place_proxies

MAX_NODES = 4000
_MOST_TERMS = 18
_SLENDER = 14.0  # size over clearance; beyond it, the errors along a long slot add up
_PLAIN_JOINTS = 9.0  # the precision that ungraded panels reach in TE


@dataclass(frozen=True)
class FamilySpec:
    """Everything that a family depends on. The pose is that of its middle member, at y = 0."""

    shape: Shape
    permittivity: complex
    layer: int
    pose: Pose
    spread: float  # scale_y lies within this of the pose's; zero for a family of equal atoms
    clearances: tuple[float, ...]  # how far out the proxies may lie: see `place_proxies`
    movable: tuple[int, ...]  # the parameters whose derivatives are wanted


class Unresolved(Exception):
    """The response changes too fast with the width to be interpolated."""


def largest_wavenumber(stack: Stack, layer: int, permittivity: complex) -> float:
    return float(max(abs(complex(wavenumber(permittivity))), abs(stack.k[layer]), 0.8 * pole_bounds(stack).beyond))


class Family:
    """Cubic in the number of nodes to make, for each term; after that a member costs only a short sum."""

    def __init__(self, spec: FamilySpec, stack: Stack, accuracy: Accuracy) -> None:
        self.spec, self._stack, self._accuracy = spec, stack, accuracy
        self._faces = tuple(face for side in (DOWN, UP) if (face := stack.face_of(spec.layer, side)) is not None)
        self._film = float(stack.thicknesses[max(spec.layer - 2, 0) : spec.layer + 1].min(initial=np.inf))
        host_k = complex(stack.k[spec.layer])
        proxies = place_proxies(spec.shape, spec.pose, np.array(spec.clearances), abs(host_k), accuracy.port)
        k = largest_wavenumber(stack, spec.layer, spec.permittivity)
        # Where the curvature jumps, the TE field has r² log r in it, and the TM field r⁴ log r.
        joints = 2.0 if accuracy.mesh > (_PLAIN_JOINTS if stack.polarization == "TE" else 1.7 * _PLAIN_JOINTS) else None
        needs = Needs(accuracy.mesh, k, proxies[0], accuracy.sampling, self._faces, self._film, self._exponent, joints)
        self._panels = make_panels(spec.shape, spec.pose, needs)
        if len(self._panels) > MAX_NODES:
            raise ComputationError(
                f"an atom needs {len(self._panels):,} nodes, more than the {MAX_NODES:,} that the solver allows; "
                "widen its gaps, simplify its outline or loosen solver.tolerance"
            )
        self._model = self.mesh(spec.pose.scale_y)
        x, y = self._model.points.real, self._model.points.imag
        self.kernel = kernel_of(stack, spec.layer, Region.around(x.min(), x.max(), 1.3 * np.ptp(y)), accuracy.kernel)
        slenderness = np.hypot(np.ptp(x), np.ptp(y)) / (_SLENDER * max(spec.clearances))
        self.port = Port(self._model, proxies, host_k, accuracy.port + math.log(max(slenderness, 1)))
        self.weights = self._model.weights
        self.coefficients, self._response, self._derivatives = self._tabulate()

    @property
    def nodes(self) -> int:
        return len(self._panels)

    def mesh(self, scale_y: float) -> Panels:
        return self._panels.placed(replace(self.spec.pose, scale_y=scale_y), self._faces)

    def _exponent(self, angle: float, face: float | None) -> float:
        stack, layer = self._stack, self.spec.layer
        if stack.polarization == "TM":
            return 1.0
        beyond = (
            None if face is None else stack.permittivities[layer + (UP if face == stack.face_of(layer, UP) else DOWN)]
        )
        return corner_exponent(corner_sectors(angle, self.spec.permittivity, stack.permittivities[layer], beyond))

    def _tabulate(self) -> tuple[Array, Array, dict[int, Array]]:
        """Chebyshev coefficients in scale_y of T, of the traces, and of T's derivatives."""
        spec = self.spec
        terms = math.ceil(-0.7 * math.log10(self._accuracy.interpolation) + 1.5) if spec.spread else 1
        differenced = [column for column in spec.movable if column != SCALE_Y or not spec.spread]
        while True:
            nodes = chebyshev.chebpts1(terms) * (terms > 1)
            fit = np.linalg.inv(chebyshev.chebvander(nodes, terms - 1))
            members = [self._member(spec.pose.scale_y + spec.spread * node, differenced) for node in nodes]
            scattering, response, *rest = (np.tensordot(fit, part, axes=1) for part in zip(*members, strict=True))
            first, last = np.linalg.norm(self.port.samples.T @ scattering[[0, -1]] @ self.port.samples, axis=(1, 2))
            floor = 1e-3 * len(self.port) * abs(self.kernel.weight)
            if terms == 1 or last <= self._accuracy.interpolation * max(first, floor):
                break
            if (terms := terms + 3) > _MOST_TERMS:
                raise Unresolved
        derivatives = dict(zip(differenced, rest, strict=True))
        if spec.spread and SCALE_Y in spec.movable:
            derivatives[SCALE_Y] = chebyshev.chebder(scattering, scl=1 / spec.spread)
        return scattering, response, derivatives

    def _nudged(self, pose: Pose, column: int) -> tuple[Pose, float]:
        step = self._accuracy.difference * min(1.0, 4 * min(self.spec.clearances))
        if column in (X, Y):
            return replace(pose, center=pose.center + (step if column == X else 1j * step)), step
        step /= np.abs(self._model.points - pose.center).max()
        if column == THETA:
            return replace(pose, turn=pose.turn * complex(math.cos(step), -math.sin(step))), step
        if column == SCALE_X:
            return replace(pose, scale_x=pose.scale_x * (1 + step)), pose.scale_x * step
        return replace(pose, scale_y=pose.scale_y * (1 + step)), pose.scale_y * step

    def _member(self, scale_y: float, columns: list[int]) -> list[Array]:
        """T, the traces that each pole's wave excites, and T's derivative by each of `columns`."""
        pose, port, mesh = replace(self.spec.pose, scale_y=scale_y), self.port, self.mesh(scale_y)
        nudges = {column: self._nudged(pose, column) for column in columns}
        meshes = {column: self._panels.placed(nudged, self._faces) for column, (nudged, _) in nudges.items()}
        deforming = [column for column in columns if column in (SCALE_X, SCALE_Y) or column != Y and self._faces]
        matrix, *others = system_matrices(
            self._model, [mesh, *(meshes[column] for column in deforming)], self.kernel, self.spec.permittivity,
            self._film, self._accuracy.quadrature,
        )  # fmt: skip
        factors, traces = linalg.lu_factor(matrix, check_finite=False), port.proxy_traces(mesh)
        waves = port.waves(traces)
        response = linalg.lu_solve(factors, waves, check_finite=False)
        radiating = self._radiating(mesh, waves)
        parts = [radiating @ response]
        adjoint = linalg.lu_solve(factors, radiating.T, trans=1, check_finite=False).T if columns else radiating
        for column in columns:
            change = port.waves(port.proxy_traces(meshes[column]) - traces)
            residual = change - (others[deforming.index(column)] - matrix) @ response if column in deforming else change
            parts.append((self._radiating(mesh, change) @ response + adjoint @ residual) / nudges[column][1])
        scattering, *derivatives = ((part + part.T) / 2 for part in parts)  # reciprocity, which the sweeps rely on
        return [scattering, response, *derivatives]

    def _radiating(self, mesh: Panels, waves: Array) -> Array:
        """Green's formula: from an atom's traces to its poles' strengths."""
        values, slopes = waves.reshape(2, len(mesh), -1) * (self.kernel.weight * mesh.weights[:, None])
        return np.concatenate([slopes, -values]).T

    def terms(self, scales_y: Array) -> Array:
        """The weights of the Chebyshev coefficients for members; shape (members, terms)."""
        places = (scales_y - self.spec.pose.scale_y) / (self.spec.spread or 1)
        return chebyshev.chebvander(places, len(self.coefficients) - 1)

    def scattering(self, terms: Array) -> Array:
        if len(terms) == 1:
            return self.coefficients[0]
        return (terms @ self.coefficients.reshape(len(terms), -1).view(float)).view(complex).reshape(len(self.port), -1)

    def strengths(self, terms: Array, readings: Array) -> Array:
        """`readings` has shape (members, poles, fields)."""
        if readings.shape[2] == 1:
            return _applied(self.coefficients, terms, readings[..., 0])[..., None]
        return np.array([self.scattering(own) @ fields for own, fields in zip(terms, readings, strict=True)])

    def traces(self, terms: Array, readings: Array) -> Array:
        """u and σ = ∂u/∂n × speed on the host's side; shape (members, 2, nodes)."""
        return _applied(self._response, terms, readings).reshape(len(terms), 2, -1)

    def derivatives(self, terms: Array, forward: Array, adjoint: Array) -> Array:
        """Of adjoint · T forward, by the five parameters of each member, with lengths in 1/k."""
        result = np.zeros((len(terms), 5), complex)
        for column, matrices in self._derivatives.items():
            result[:, column] = np.sum(_applied(matrices, terms, forward) * adjoint, axis=1)
        return result


def _applied(matrices: Array, terms: Array, vectors: Array) -> Array:
    products = (vectors @ matrices.reshape(-1, matrices.shape[2]).T).reshape(len(vectors), len(matrices), -1)
    return np.einsum("mt,mti->mi", terms[:, : len(matrices)], products)

"""Atoms that differ in their place along y and a little in their width: one port, and a response that is interpolated.

With A the matrix of Müller's equations, W the traces of the poles' waves and R Green's formula for their strengths,

    T = R A⁻¹ W      and      δT = δR A⁻¹ W + R A⁻¹ (δW - δA A⁻¹ W).

The scattering matrix T turns what an atom's poles read into the strengths that they radiate with. Each δ is a
one-sided difference, on panels that move with the outline. So the derivatives stay accurate at a sharp corner, where
the paper's integrand is infinite.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.drawing import Reshaping
from metadesign.geometry.layout import SCALE_X, SCALE_Y, THETA, X, Y
from metadesign.geometry.shapes import Shape
from metadesign.physics.corners import corner_exponent, corner_sectors, depth_needed
from metadesign.physics.kernel import Region, kernel_of
from metadesign.physics.stack import DOWN, UP, Stack, wavenumber
from metadesign.physics.surface_waves import pole_bounds
from metadesign.runtime.threads import pulse
from metadesign.solvers.choice import LAYERED
from metadesign.solvers.layered.panels.accuracy import Accuracy
from metadesign.solvers.layered.panels.equations import system_matrices
from metadesign.solvers.layered.panels.mesh import Panels, Pose
from metadesign.solvers.layered.panels.meshing import Needs, plan_panels
from metadesign.solvers.layered.panels.port import ProxyPort, place_proxies

MAX_NODES = 4000
FREE_CLEARANCE = 2.5  # in 1/k of the densest medium: proxies farther out make its waves only by cancelling
_MOST_TERMS = 18
_SLENDER = 14.0  # size over clearance; beyond it, the errors along a long slot add up
# The precision that ungraded panels reach where the curvature jumps: there TE has r² log r in it, and TM r⁴ log r.
_PLAIN_JOINTS = {"TE": 9.0, "TM": 15.3}

Change = int | Reshaping  # what a derivative is taken by: one of the five parameters, or a variable of the shape


@dataclass(frozen=True)
class FamilySpec:
    """Everything that a family depends on. The pose is that of its middle member, at y = 0."""

    shape: Shape
    permittivity: complex
    layer: int
    pose: Pose
    spread: float  # scale_y lies within this of the pose's; zero for a family of equal atoms
    clearances: tuple[float, ...]  # how far out the proxies may lie: see `place_proxies`
    changes: tuple[Change, ...]  # whose derivatives are wanted


class _Solved(NamedTuple):
    factors: tuple[Array, Array]  # of A
    waves: Array  # W
    response: Array  # A⁻¹ W
    differences: list[tuple[Array, Array]]  # δW, and δW - δA A⁻¹ W, for each change


class TraceTable(NamedTuple):
    """Chebyshev series of the matrix from readings to traces, and of its derivatives."""

    response: Array
    slopes: dict[Change, Array]


class Unresolved(Exception):
    """The response changes too fast with the width to be interpolated."""


def largest_wavenumber(stack: Stack, layer: int, permittivity: complex) -> float:
    """Along an outline. Waves that other layers guide reach it only in part, so they count for a little less."""
    return float(max(abs(complex(wavenumber(permittivity))), abs(stack.k[layer]), 0.8 * pole_bounds(stack).beyond))


def _finest_detail(stack: Stack, layer: int) -> float:
    """The thinnest film at or beside the layer, or two skin depths of a conductor there."""
    film = stack.thicknesses[max(layer - 2, 0) : layer + 1].min(initial=np.inf)
    conductor = np.abs(stack.k[max(layer - 1, 0) : layer + 2].imag).max()
    return float(min(film, 2 / conductor if conductor else np.inf))


class Family:
    """Cubic in the number of nodes to make, for each term; after that a member costs only a short sum."""

    def __init__(self, spec: FamilySpec, stack: Stack, accuracy: Accuracy) -> None:
        self.spec, self._stack, self._accuracy = spec, stack, accuracy
        self._faces = tuple(face for side in (DOWN, UP) if (face := stack.face_of(spec.layer, side)) is not None)
        self._detail = _finest_detail(stack, spec.layer)
        host_k = complex(stack.k[spec.layer])
        self._densest = largest_wavenumber(stack, spec.layer, spec.permittivity)
        self._port_precision = accuracy.port + max(self._densest * max(spec.clearances) - FREE_CLEARANCE, 0)
        proxies = place_proxies(spec.shape, spec.pose, np.array(spec.clearances), abs(host_k), self._port_precision)
        self._plan = plan_panels(spec.shape, spec.pose, self._needs(proxies[0]))
        self._panels = self._plan.panels(spec.shape)
        if len(self._panels) > MAX_NODES:
            raise ComputationError(
                f"an atom needs {len(self._panels):,} nodes, more than the {MAX_NODES:,} that the solver allows; "
                "widen its gaps, simplify its outline or loosen solver.tolerance"
            )
        self._model = self.mesh(spec.pose.scale_y)
        x, y = self._model.points.real, self._model.points.imag
        region = Region.around(x.min(), x.max(), 1.3 * np.ptp(y))  # with room for the widest member
        self.kernel = kernel_of(stack, spec.layer, region, accuracy.kernel)
        slenderness = np.hypot(np.ptp(x), np.ptp(y)) / (_SLENDER * max(spec.clearances))
        self.port = ProxyPort(self._model, proxies, host_k, self._port_precision + math.log(max(slenderness, 1)))
        self.weights = self._model.weights
        self.coefficients, self._response, self._derivatives = self._tabulate()
        self._trace_tables: dict[tuple[complex, bool], TraceTable] = {}

    @property
    def nodes(self) -> int:
        return len(self._panels)

    def mesh(self, scale_y: float) -> Panels:
        return self._panels.placed(replace(self.spec.pose, scale_y=scale_y), self._faces)

    def _needs(self, proxies: Array) -> Needs:
        stack, accuracy = self._stack, self._accuracy
        return Needs(
            precision=accuracy.mesh,
            k=self._densest,
            proxies=proxies,
            proxy_precision=self._port_precision,
            faces=self._faces,
            detail=self._detail,
            exponent=self._exponent,
            joint_exponent=2.0 if accuracy.mesh > _PLAIN_JOINTS[stack.polarization] else None,
        )

    def _exponent(self, angle: float, face: float | None) -> complex:
        stack, layer = self._stack, self.spec.layer
        if stack.polarization == "TM":
            return 1.0
        side = UP if face == stack.face_of(layer, UP) else DOWN
        beyond = None if face is None else stack.permittivities[layer + side]
        exponent = corner_exponent(corner_sectors(angle, self.spec.permittivity, stack.permittivities[layer], beyond))
        # The config's check saw the start, but a design may have turned its corners since. Finer solves may fall short.
        if not self._accuracy.extra_rungs and depth_needed(exponent, self._accuracy.tolerance) > LAYERED.deepest_corner:
            raise ComputationError(
                f"in TE the field at a corner of {np.degrees(angle):.0f}° is too singular to be solved: it grows "
                f"as r^{exponent.real:.2g}. Round the corner, or put a thin dielectric film under it"
            )
        return exponent

    def _series(self, member: Callable[[float], list[Array]], terms: int) -> list[Array]:
        """The Chebyshev coefficients in scale_y of each of a member's matrices."""
        nodes = chebyshev.chebpts1(terms) * (terms > 1)
        fit = np.linalg.inv(chebyshev.chebvander(nodes, terms - 1))
        members = [member(self.spec.pose.scale_y + self.spec.spread * node) for node in nodes]
        return [np.tensordot(fit, part, axes=1) for part in zip(*members, strict=True)]

    def _tabulate(self) -> tuple[Array, Array, dict[Change, Array]]:
        """Chebyshev coefficients in scale_y of T, of the traces, and of T's derivatives."""
        spec, error = self.spec, self._accuracy.interpolation
        terms = math.ceil(-0.7 * math.log10(error) + 1.5) if spec.spread else 1  # each gains about 1.4 digits
        from_series = bool(spec.spread) and SCALE_Y in spec.changes
        differenced = [change for change in spec.changes if not (from_series and change == SCALE_Y)]
        while True:
            scattering, response, *slopes = self._series(partial(self._member, changes=differenced), terms)
            if terms == 1 or self._last_term(scattering) <= error:
                break
            terms += 3
            if terms > _MOST_TERMS:
                raise Unresolved
        derivatives = dict(zip(differenced, slopes, strict=True))
        if from_series:
            derivatives[SCALE_Y] = chebyshev.chebder(scattering, scl=1 / spec.spread)
        return scattering, response, derivatives

    def _last_term(self, series: Array) -> float:
        """Relative to the first, as typical fields see them."""
        first, last = np.linalg.norm(self.port.samples.T @ series[[0, -1]] @ self.port.samples, axis=(1, 2))
        return float(last / max(first, 1e-3 * len(self.port) * abs(self.kernel.weight)))  # an atom may hardly scatter

    def _nudged(self, pose: Pose, change: Change) -> tuple[Panels, float]:
        """The mesh after a small step of that variable, and the step: in rad or 1/k, or in a reshaping's own unit."""
        motion = self._accuracy.difference * min(1.0, 4 * min(self.spec.clearances))  # of the outline
        if isinstance(change, Reshaping):
            mesh = self._panels.placed(pose, self._faces)
            scaled = replace(pose, scale_x=pose.scale_x * change.scales[0], scale_y=pose.scale_y * change.scales[1])
            other = self._plan.panels(change.shape).placed(scaled, self._faces)
            share = motion / np.abs(other.points - mesh.points).max()
            return mesh.towards(other, share), share * change.step
        share = motion / np.abs(self._model.points - pose.center).max()
        pose, step = {
            THETA: (replace(pose, turn=pose.turn * complex(math.cos(share), -math.sin(share))), share),
            SCALE_X: (replace(pose, scale_x=pose.scale_x * (1 + share)), pose.scale_x * share),
            SCALE_Y: (replace(pose, scale_y=pose.scale_y * (1 + share)), pose.scale_y * share),
            X: (replace(pose, center=pose.center + motion), motion),
            Y: (replace(pose, center=pose.center + 1j * motion), motion),
        }[change]
        return self._panels.placed(pose, self._faces), step

    def _changes_matrix(self, change: Change) -> bool:
        """A rigid motion does not, unless it moves the atom against a face."""
        return bool(self._faces) if change in (THETA, X) else change != Y

    def nudged(self, scale_y: float, changes: Iterable[Change]) -> dict[Change, tuple[Panels, float]]:
        return {change: self._nudged(replace(self.spec.pose, scale_y=scale_y), change) for change in changes}

    def _solved(self, scale_y: float, changes: list[Change], permittivity: complex) -> _Solved:
        port, mesh, nudged = self.port, self.mesh(scale_y), self.nudged(scale_y, changes)
        deforming = [change for change in changes if self._changes_matrix(change)]
        meshes = [mesh, *(nudged[change][0] for change in deforming)]
        matrix, *deformed = system_matrices(
            self._model, meshes, self.kernel, permittivity, self._detail, self._accuracy.quadrature
        )
        factors = linalg.lu_factor(matrix, check_finite=False)
        traces = port.proxy_traces(mesh)
        waves = port.waves(traces)
        pulse("solving an atom")
        response = linalg.lu_solve(factors, waves, check_finite=False)
        differences = []
        for change, (moved, step) in nudged.items():
            wave_change = residual = port.waves(port.proxy_traces(moved) - traces) / step
            if change in deforming:
                residual = wave_change - (deformed[deforming.index(change)] - matrix) @ response / step
            differences.append((wave_change, residual))
        return _Solved(factors, waves, response, differences)

    def _member(self, scale_y: float, changes: list[Change]) -> list[Array]:
        """T, the traces that each pole's wave excites, and T's derivative by each of `changes`."""
        mesh = self.mesh(scale_y)
        factors, waves, response, differences = self._solved(scale_y, changes, self.spec.permittivity)
        radiating = self._radiating(mesh, waves)
        matrices = [radiating @ response]
        adjoint = linalg.lu_solve(factors, radiating.T, trans=1, check_finite=False).T if changes else radiating
        for wave_change, residual in differences:
            matrices.append(self._radiating(mesh, wave_change) @ response + adjoint @ residual)
        scattering, *derivatives = ((each + each.T) / 2 for each in matrices)  # reciprocity, which the sweeps rely on
        return [scattering, response, *derivatives]

    def trace_table(self, permittivity: complex, with_slopes: bool) -> TraceTable:
        """Of members of that material. Only a cost that looks inside atoms needs more than the family's own."""
        if not with_slopes and permittivity == self.spec.permittivity:
            return TraceTable(self._response, {})
        if (permittivity, with_slopes) not in self._trace_tables:
            changes = list(self.spec.changes) if with_slopes else []

            def member(scale_y: float) -> list[Array]:
                factors, _, response, differences = self._solved(scale_y, changes, permittivity)
                return [response, *(linalg.lu_solve(factors, residual) for _, residual in differences)]

            response, *slopes = self._series(member, len(self.coefficients))
            table = TraceTable(response, dict(zip(changes, slopes, strict=True)))
            self._trace_tables[permittivity, with_slopes] = table
        return self._trace_tables[permittivity, with_slopes]

    def _radiating(self, mesh: Panels, waves: Array) -> Array:
        """Green's formula: from an atom's traces to its poles' strengths."""
        values, slopes = waves.reshape(2, len(mesh), -1) * (self.kernel.weight * mesh.weights[:, None])
        return np.concatenate([slopes, -values]).T

    def terms(self, scales_y: Array) -> Array:
        """The weights of the Chebyshev coefficients for members; shape (members, terms)."""
        places = (scales_y - self.spec.pose.scale_y) / (self.spec.spread or 1)
        return chebyshev.chebvander(places, len(self.coefficients) - 1)

    def scattering(self, terms: Array) -> Array:
        """T of one member."""
        if len(terms) == 1:
            return self.coefficients[0]
        return (terms @ self.coefficients.reshape(len(terms), -1).view(float)).view(complex).reshape(len(self.port), -1)

    def strengths(self, terms: Array, readings: Array) -> Array:
        """T times `readings`, which have shape (members, poles, fields)."""
        if readings.shape[2] == 1:
            return _applied(self.coefficients, terms, readings[..., 0])[..., None]
        return np.array([self.scattering(member) @ fields for member, fields in zip(terms, readings, strict=True)])

    def traces(self, terms: Array, readings: Array) -> Array:
        """u and ∂u/∂n × speed on the host's side; shape (members, 2, nodes)."""
        return _applied(self._response, terms, readings).reshape(len(terms), 2, -1)

    def derivatives(self, terms: Array, forward: Array, adjoint: Array) -> dict[Change, Array]:
        """Of adjoint · T forward, for each member."""
        return {
            change: np.sum(_applied(series, terms, forward) * adjoint, axis=1)
            for change, series in self._derivatives.items()
        }


def _applied(series: Array, terms: Array, vectors: Array) -> Array:
    """Each member's matrix of a series, times its vector."""
    products = (vectors @ series.reshape(-1, series.shape[2]).T).reshape(len(vectors), len(series), -1)
    return np.einsum("mt,mti->mi", terms[:, : len(series)], products)

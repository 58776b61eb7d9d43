"""One body's field inside and beside it, by Green's formula (`physics.muller`) on its regions' outlines."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.bessel import MediumTable, medium_table, split_green
from metadesign.physics.kernel import Kernel, mirrored
from metadesign.physics.muller import greens_formula
from metadesign.physics.stack import Stack, wavenumber
from metadesign.runtime.jit import compiled, inlined
from metadesign.runtime.threads import pulse, slices
from metadesign.solvers.layered.panels.gauss import MOST_NODES, gauss_table, source_basis
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.panels.pairs import Pairs, point_pairs
from metadesign.solvers.layered.panels.wiring import Wiring

OUTSIDE = -1
_ON_OUTLINE = 1e-7  # in 1/k: how far a point on an outline is moved
_CLOSE = 0.2  # in 1/k: nearer to an outline, the plain formula would magnify the steps of u between panels
_PAIRS_AT_ONCE = 40_000


class Outline(NamedTuple):
    """A solved region."""

    mesh: Panels
    traces: Array  # (2, nodes): u, and ∂u/∂n times the speed, as they would be in its layer's own material
    permittivity: complex
    layer: int
    is_shared: Array  # which nodes it shares with another region

    def inflow(self, stack: Stack) -> float:
        """Im ∮ p ū ∂u/∂n dl, the power that it absorbs."""
        return float((stack.weights[self.layer] * np.vdot(self.traces[0], self.traces[1] * self.mesh.weights)).imag)


def outlines_of(wiring: Wiring, mesh: Panels, traces: Array) -> list[Outline]:
    """From a body's whole rim."""
    outlines = []
    for number, region in enumerate(wiring.regions):
        panels, nodes = wiring.whole_slices(number)
        own = mesh if len(wiring.regions) == 1 else mesh[panels]
        outlines.append(Outline(own, traces[:, nodes], region.permittivity, region.layer, wiring.is_shared[nodes]))
    return outlines


class _Sources(NamedTuple):
    """Those of all points, one point after another."""

    firsts: Array  # of each point's, and then their total
    places: Array
    normals: Array
    values: Array  # (sources, 3): u, then ∂u/∂n and ∂u/∂s times the speed; all times the weight


def near_jets(
    outlines: Sequence[Outline], kernels: Callable[[int], Kernel], points: Array, layer: int, precision: float
) -> tuple[Array, Array]:
    """Jets of the scattered field outside and of the total field inside; and each point's outline, or OUTSIDE.

    The points lie in one layer, and `kernels` gives those of the outlines' layers. A point on an outline counts as
    outside, or between two regions as within that towards +x.
    """
    densities = [np.array([*outline.traces, outline.mesh.changes(outline.traces[0])]) for outline in outlines]
    jets = np.zeros((len(points), 3), complex)
    holders = np.full(len(points), OUTSIDE)
    for part in slices(len(points), max(1, _PAIRS_AT_ONCE // max(len(outline.mesh) for outline in outlines))):
        pulse("summing fields")
        targets, all_pairs = _off_outlines(outlines, points[part], precision)
        for number, (outline, pairs) in enumerate(zip(outlines, all_pairs, strict=True)):
            if outline.layer == layer and (within := _windings(outline.mesh, pairs, targets) > 0.5).any():
                kernel = kernels(layer)
                k = complex(wavenumber(outline.permittivity))
                sources = _sources(outline.mesh, densities[number], pairs, within)[0]
                nu = kernel.weight / kernel.stack.weight(outline.permittivity)
                jets[part][within] = -_radial(k, nu, targets[within], sources)
                holders[part][within] = number
        if (outside := holders[part] == OUTSIDE).any():
            for outline, density, pairs in zip(outlines, densities, all_pairs, strict=True):
                sources, owners = _sources(outline.mesh, density, pairs, outside)
                jets[part][outside] += _exterior(kernels(outline.layer), layer, targets[outside], sources, owners)
    return jets, holders


def _windings(mesh: Panels, pairs: Pairs, points: Array) -> Array:
    offsets, normals = mesh.trace(pairs.panels, pairs.parameters)
    angles = pairs.weights * (normals / (mesh.anchors[pairs.panels] + offsets - points[pairs.targets])).real
    return np.bincount(pairs.targets, angles, len(points)) / (2 * np.pi)


def _sources(mesh: Panels, densities: Array, pairs: Pairs, wanted: Array) -> tuple[_Sources, Array]:
    """Of the `wanted` points; and the number of each source's point among those."""
    pairs = pairs if wanted.all() else pairs.only(wanted[pairs.targets])
    targets = (np.cumsum(wanted) - 1)[pairs.targets]
    (offsets, normals) = mesh.trace(pairs.panels, pairs.parameters)
    firsts = np.searchsorted(targets, np.arange(wanted.sum() + 1))
    values = _interpolate(gauss_table(), mesh.starts, densities, pairs)
    return _Sources(firsts, mesh.anchors[pairs.panels] + offsets, normals, values), targets


def _exterior(kernel: Kernel, layer: int, points: Array, sources: _Sources, targets: Array) -> Array:
    """The direct wave, the images and the remainder."""
    jets = kernel.transmission(layer) * _radial(kernel.k, 1, points, sources)
    for image in kernel.images if layer == kernel.layer else ():
        jets += image.strength * _radial(kernel.k, 1, mirrored(points, image.face), sources) * [1, -1, 1]
    if kernel.stack.faces:
        between = points[targets], sources.places, sources.normals
        fields = kernel.remainder(*between) if layer == kernel.layer else kernel.crossing(layer, *between)
        terms = fields[:, 1] * sources.values[:, :1] - fields[:, 0] * sources.values[:, 1:2]
        jets += np.add.reduceat(terms, sources.firsts[:-1])
    return jets


def _off_outlines(outlines: Sequence[Outline], points: Array, precision: float) -> tuple[Array, list[Pairs]]:
    """The points, with any that lie on an outline moved just off it; and their quadrature on each outline."""
    all_pairs = [point_pairs(outline.mesh, points, precision) for outline in outlines]
    away = np.zeros(len(points), complex)
    for (mesh, *_, is_shared), pairs in zip(outlines, all_pairs, strict=True):
        pairs = pairs.only(np.flatnonzero((pairs.nodes < 0) & (pairs.weights < 1e-6)))  # the rule has closed in
        offsets, normals = mesh.trace(pairs.panels, pairs.parameters)
        touching = np.abs(mesh.anchors[pairs.panels] + offsets - points[pairs.targets]) < 0.01 * _ON_OUTLINE
        backwards = is_shared[mesh.starts[pairs.panels]] & (normals.real + 1e-3 * normals.imag < 0)
        np.add.at(away, pairs.targets[touching], (np.where(backwards, -1, 1) * normals / np.abs(normals))[touching])
    if not away.any():
        return points, all_pairs
    points = points + _ON_OUTLINE * away / np.maximum(np.abs(away), 1e-300)
    return points, [point_pairs(outline.mesh, points, precision) for outline in outlines]


def _radial(k: complex, flux_ratio: complex, points: Array, sources: _Sources) -> Array:
    """Green's formula in a uniform medium."""
    x, y = (np.array([part.min(), part.max()]) for part in (sources.places.real, sources.places.imag))
    reach = np.abs(points[:, None] - (x + 1j * y[:, None]).ravel()).max()
    return _sum_sources(medium_table(k, max(reach, 1)), complex(flux_ratio), points, sources)


@compiled
def _interpolate(rules: Array, starts: Array, densities: Array, pairs: Pairs) -> Array:
    """The densities at the pairs' sources, times their weights."""
    values = np.zeros((len(pairs.panels), 3), np.complex128)
    basis = np.empty(MOST_NODES)
    for pair, panel in enumerate(pairs.panels):
        order = starts[panel + 1] - starts[panel]
        t = pairs.parameters[pair]
        weight = pairs.weights[pair]
        first, count = source_basis(rules, starts[panel], order, pairs.nodes[pair], t, weight, basis)
        for row in range(3):
            for i in range(count):
                values[pair, row] += densities[row, first + i] * basis[i]
    return values


@compiled
def _sum_sources(medium: MediumTable, flux_ratio: complex, points: Array, sources: _Sources) -> Array:
    jets = np.zeros((len(points), 3), np.complex128)
    for i in range(len(points)):
        first = sources.firsts[i]
        stop = sources.firsts[i + 1]
        is_close = False
        for j in range(first, stop):
            d = points[i] - sources.places[j]
            is_close |= d.real**2 + d.imag**2 < _CLOSE**2
        for j in range(first, stop):
            d = points[i] - sources.places[j]
            normal = sources.normals[j]
            u = sources.values[j, 0]
            flux = flux_ratio * sources.values[j, 1]
            change = sources.values[j, 2]
            terms = (
                greens_formula(medium, d, normal, u, flux, change)
                if is_close
                else _plain_formula(medium, d, normal, u, flux)
            )
            for column in range(3):
                jets[i, column] += terms[column]
    return jets


@inlined
def _plain_formula(
    medium: MediumTable, d: complex, normal: complex, u: complex, flux: complex
) -> tuple[complex, complex, complex]:
    """`greens_formula` with no integration by parts, which would overlook the small steps of u between panels."""
    square = d.real**2 + d.imag**2
    green, slope = split_green(medium.coefficients, medium.step, np.sqrt(square), 0.5 * np.log(square), 1.0)
    slope += 1 / (2 * np.pi * square)  # ∇G = -slope d
    along = d.real * normal.real + d.imag * normal.imag
    radial = (medium.k_squared * green - 2 * slope) * (along / square) * u + slope * flux
    return (
        slope * along * u - green * flux,
        radial * d.real + slope * normal.real * u,
        radial * d.imag + slope * normal.imag * u,
    )

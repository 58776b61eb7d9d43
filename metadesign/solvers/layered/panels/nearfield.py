"""One body's field inside and beside it, by Green's formula on its regions' outlines. Lengths are in 1/k.

With q = ∂u/∂n on the host's side and ν = p_host / p_region, as in `equations`:

    outside, the scattered field is    Σ over regions ∮ (u ∂G/∂n - G q) dl      with the host's Green's function,
    within a region, the total one is  -∮ (u ∂G/∂n - G ν q) dl                  with the region's own.

The results are *jets*: u and its derivatives along x and y, in an array of shape (points, 3).
"""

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
from metadesign.solvers.layered.panels.mesh import TINY, Panels
from metadesign.solvers.layered.panels.pairs import NO_NODE, QuadraturePairs, point_pairs
from metadesign.solvers.layered.panels.wiring import Wiring

OUTSIDE = -1  # in place of the region that holds a point
_STEP_OFF = 1e-7  # how far a point on an outline is moved; at a wavelength of 600 nm, that is 0.00001 nm
_TOUCHING = 0.01 * _STEP_OFF  # a point this close to a source lies on the outline
_CLOSED_IN = 1e-6  # only sources with less weight than this can be so close, so only they are looked at
_TIE_BREAK = 1e-3  # tilts the direction +x a little towards +y, so that it also picks a side of a wall along x
_CLOSE = 0.2  # nearer to an outline, the plain formula would magnify the steps of u between panels
_PAIRS_AT_ONCE = 40_000  # of a point and a node, which bounds the memory of the quadrature


class Outline(NamedTuple):
    """A region with the solved traces on its outline."""

    mesh: Panels
    traces: Array  # (2, nodes): u, and ∂u/∂n times the speed, as they would be in its layer's own material
    permittivity: complex
    layer: int
    is_shared: Array  # which nodes it shares with another region

    def inflow(self, stack: Stack) -> float:
        """Im ∮ p ū ∂u/∂n dl, the power that the region absorbs."""
        u, flux = self.traces
        return float((stack.weights[self.layer] * np.vdot(u, flux * self.mesh.weights)).imag)


def outlines_of(wiring: Wiring, mesh: Panels, traces: Array) -> list[Outline]:
    """Splits a body's whole rim, and its traces of shape (2, nodes), into its regions."""
    outlines = []
    for number, region in enumerate(wiring.regions):
        panels, nodes = wiring.whole_slices(number)
        own = mesh if len(wiring.regions) == 1 else mesh[panels]
        outlines.append(Outline(own, traces[:, nodes], region.permittivity, region.layer, wiring.is_shared[nodes]))
    return outlines


class _Sources(NamedTuple):
    """The quadrature points on one outline for several points, those of one point after another."""

    firsts: Array  # the first source of each point, and then the number of all
    owners: Array  # the point of each source
    places: Array
    normals: Array
    densities: Array  # (sources, 3): u, then ∂u/∂n and ∂u/∂s times the speed; all times the quadrature's weight


def near_jets(
    outlines: Sequence[Outline], kernels: Callable[[int], Kernel], points: Array, layer: int, precision: float
) -> tuple[Array, Array]:
    """The jets of the scattered field outside and the total field inside; and the outline round each point, or OUTSIDE.

    The points lie in one layer, and `kernels` gives the host's Green's function for each of the outlines' layers.
    A point on an outline counts as outside, or between two regions as within that towards +x.
    """
    densities = [np.array([*outline.traces, outline.mesh.changes(outline.traces[0])]) for outline in outlines]
    jets = np.zeros((len(points), 3), complex)
    holders = np.full(len(points), OUTSIDE)
    most_nodes = max(len(outline.mesh) for outline in outlines)
    for part in slices(len(points), max(1, _PAIRS_AT_ONCE // most_nodes)):
        pulse("summing fields")
        targets, pairs_by_outline = _off_outlines(outlines, points[part], precision)
        for number, (outline, pairs) in enumerate(zip(outlines, pairs_by_outline, strict=True)):
            if outline.layer != layer:
                continue
            is_within = _winding_numbers(outline.mesh, pairs, targets) > 0.5
            if is_within.any():
                sources = _sources(outline.mesh, densities[number], pairs, is_within)
                jets[part][is_within] = _interior_jets(kernels(layer), outline, targets[is_within], sources)
                holders[part][is_within] = number
        is_outside = holders[part] == OUTSIDE
        if is_outside.any():
            for outline, density, pairs in zip(outlines, densities, pairs_by_outline, strict=True):
                sources = _sources(outline.mesh, density, pairs, is_outside)
                jets[part][is_outside] += _exterior_jets(kernels(outline.layer), layer, targets[is_outside], sources)
    return jets, holders


def _off_outlines(outlines: Sequence[Outline], points: Array, precision: float) -> tuple[Array, list[QuadraturePairs]]:
    """The points, with any that lie on an outline moved just off it; and their quadrature on each outline."""
    pairs_by_outline = [point_pairs(outline.mesh, points, precision) for outline in outlines]
    away = np.zeros(len(points), complex)
    for outline, all_pairs in zip(outlines, pairs_by_outline, strict=True):
        mesh = outline.mesh
        pairs = all_pairs.only(np.flatnonzero((all_pairs.nodes == NO_NODE) & (all_pairs.weights < _CLOSED_IN)))
        offsets, normals = mesh.trace(pairs.panels, pairs.parameters)
        touches = np.abs(mesh.anchors[pairs.panels] + offsets - points[pairs.targets]) < _TOUCHING
        # The two normals of a shared wall would cancel, so the one that points towards -x is turned round.
        is_shared = outline.is_shared[mesh.starts[pairs.panels]]
        is_turned = is_shared & (normals.real + _TIE_BREAK * normals.imag < 0)
        directions = np.where(is_turned, -1, 1) * normals / np.abs(normals)
        np.add.at(away, pairs.targets[touches], directions[touches])
    if not away.any():
        return points, pairs_by_outline
    points = points + _STEP_OFF * away / np.maximum(np.abs(away), TINY)
    return points, [point_pairs(outline.mesh, points, precision) for outline in outlines]


def _winding_numbers(mesh: Panels, pairs: QuadraturePairs, points: Array) -> Array:
    """The angle that the outline subtends at each point, over 2π. It is 1 inside and 0 outside."""
    offsets, normals = mesh.trace(pairs.panels, pairs.parameters)
    to_sources = mesh.anchors[pairs.panels] + offsets - points[pairs.targets]
    angles = pairs.weights * (normals / to_sources).real
    return np.bincount(pairs.targets, angles, len(points)) / (2 * np.pi)


def _sources(mesh: Panels, densities: Array, pairs: QuadraturePairs, is_wanted: Array) -> _Sources:
    """The sources of the wanted points, which are numbered anew. `densities` has shape (3, nodes)."""
    if not is_wanted.all():
        pairs = pairs.only(is_wanted[pairs.targets])
    owners = (np.cumsum(is_wanted) - 1)[pairs.targets]
    offsets, normals = mesh.trace(pairs.panels, pairs.parameters)
    return _Sources(
        firsts=np.searchsorted(owners, np.arange(is_wanted.sum() + 1)),
        owners=owners,
        places=mesh.anchors[pairs.panels] + offsets,
        normals=normals,
        densities=_interpolate(gauss_table(), mesh.starts, densities, pairs),
    )


def _interior_jets(kernel: Kernel, outline: Outline, points: Array, sources: _Sources) -> Array:
    """The total field at points within a region. `kernel` is that of the region's layer."""
    k = complex(wavenumber(outline.permittivity))
    nu = kernel.weight / kernel.stack.weight(outline.permittivity)
    return -_uniform_jets(k, nu, points, sources)


def _exterior_jets(kernel: Kernel, layer: int, points: Array, sources: _Sources) -> Array:
    """What one region scatters to points in `layer`: the direct wave, the images and the remainder."""
    jets = kernel.transmission(layer) * _uniform_jets(kernel.k, 1, points, sources)
    is_same_layer = layer == kernel.layer
    for image in kernel.images if is_same_layer else ():
        at_mirrored_points = _uniform_jets(kernel.k, 1, mirrored(points, image.face), sources)
        jets += image.strength * at_mirrored_points * [1, -1, 1]  # the mirror turns ∂/∂x round
    if kernel.stack.faces:
        pairs = points[sources.owners], sources.places, sources.normals
        remainder = kernel.remainder(*pairs) if is_same_layer else kernel.crossing(layer, *pairs)
        u = sources.densities[:, :1]
        flux = sources.densities[:, 1:2]
        terms = remainder[:, 1] * u - remainder[:, 0] * flux  # of the dipoles, and of the monopoles
        jets += np.add.reduceat(terms, sources.firsts[:-1])
    return jets


def _uniform_jets(k: complex, nu: complex, points: Array, sources: _Sources) -> Array:
    """∮ (u ∂G/∂n - G ν q) dl in a uniform medium of wavenumber k."""
    x = np.array([sources.places.real.min(), sources.places.real.max()])
    y = np.array([sources.places.imag.min(), sources.places.imag.max()])
    box_corners = (x + 1j * y[:, None]).ravel()
    largest_distance = np.abs(points[:, None] - box_corners).max()
    return _sum_sources(medium_table(k, max(largest_distance, 1)), complex(nu), points, sources)


@compiled
def _interpolate(rules: Array, starts: Array, densities: Array, pairs: QuadraturePairs) -> Array:
    """The densities at the pairs' sources, times their weights; from shape (3, nodes) to (pairs, 3)."""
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
def _sum_sources(medium: MediumTable, nu: complex, points: Array, sources: _Sources) -> Array:
    """The loop of `_uniform_jets`. A point that is close to the outline takes the form that is integrated by parts."""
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
            u = sources.densities[j, 0]
            flux = nu * sources.densities[j, 1]
            if is_close:
                terms = greens_formula(medium, d, normal, u, flux, sources.densities[j, 2])
            else:
                terms = _plain_formula(medium, d, normal, u, flux)
            for column in range(3):
                jets[i, column] += terms[column]
    return jets


@inlined
def _plain_formula(
    medium: MediumTable, d: complex, normal: complex, u: complex, flux: complex
) -> tuple[complex, complex, complex]:
    """What one source adds to the jets of u ∂G/∂n - G flux, where d leads from the source to the point.

    Unlike `greens_formula` it does not integrate by parts, which would overlook the small steps of u between panels.
    """
    square = d.real**2 + d.imag**2
    green, slope = split_green(medium.coefficients, medium.step, np.sqrt(square), 0.5 * np.log(square), 1.0)
    slope += 1 / (2 * np.pi * square)  # ∇G = -slope d
    along = d.real * normal.real + d.imag * normal.imag
    curvature = medium.k_squared * green - 2 * slope  # ∇slope = curvature d / r²
    radial = curvature * (along / square) * u + slope * flux
    return (
        slope * along * u - green * flux,
        radial * d.real + slope * normal.real * u,
        radial * d.imag + slope * normal.imag * u,
    )

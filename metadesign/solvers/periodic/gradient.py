"""The gradient by a cell's variables. It is that of the discrete equations, so it is as accurate as the cost itself.

With the adjoint's weights a on E and b on P, the cost changes by Re (a·δE + b·δP) at a fixed F. That is carried back
through the factors of `pattern` and the walls' normals to the Fourier series of ε, of 1/ε and of the contrast. On a
wall, those series' weights are a pressure. The motion of a level is in `levels`.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import dot
from metadesign.geometry.pixels import pixel_columns
from metadesign.geometry.wall_motion import wall_velocities
from metadesign.solvers.periodic.cell import CellEquations, ClassPart, whole
from metadesign.solvers.periodic.levels import by_thickness
from metadesign.solvers.periodic.medium import normal_part
from metadesign.solvers.periodic.normals import ENTRIES, contrast
from metadesign.solvers.periodic.pattern import SlabPattern
from metadesign.solvers.periodic.sections import AreaSection, PixelSection
from metadesign.solvers.periodic.series import coordinates, edge_rule, edges_of, from_grid, waves
from metadesign.solvers.periodic.transforms import Transform

_FUNCTIONS = np.positive, np.reciprocal, contrast  # of the permittivity, in the order of a plane's weights
_INSIDE = 1e-4  # nm within a wall, where its materials are looked up
_STEP = 1e-6  # of central differences of a pixel's density


def shape_gradient(cell: CellEquations, forward: list[ClassPart], adjoint: list[ClassPart]) -> Array:
    """Shape (atoms, variables), per nm and rad."""
    layout = cell.plan.layout
    gradient = np.zeros(layout.variables.shape)
    if not (adjoint and cell.patterns):
        return gradient
    # A variable may break the mirrors, so the classes are put together again.
    unknown = whole(forward, [solved.unknown for _, solved, _ in forward])
    on_electric = whole(adjoint, [solved.unknown for _, solved, _ in adjoint])
    on_polarization = whole(adjoint, [solved.polarization for _, solved, _ in adjoint])
    transforms = Transform(cell.terms), Transform(cell.terms, conjugate=True)
    for (_, _, rows), pattern in zip(cell.layers.slabs, cell.patterns, strict=True):
        weights = _on_series(
            cell, pattern, transforms, [each[:, rows] for each in (unknown, on_electric, on_polarization)]
        )
        for section, own in zip(pattern.sections, weights, strict=True):
            if isinstance(section, PixelSection):
                by_pixels = gradient[section.atom, pixel_columns(layout.columns)]
                by_pixels += _by_pixels(section, own) if by_pixels.size else 0
            elif isinstance(section, AreaSection):
                _add_walls(cell, section, own, gradient)
    if cell.plan.is_moving("thickness"):
        gradient[:, layout.columns.index("thickness")] += by_thickness(cell, forward, adjoint)
    return gradient


def _on_series(
    cell: CellEquations, pattern: SlabPattern, transforms: tuple[Transform, Transform], fields: list[Array]
) -> Array:
    """The weights on each plane's three series; shape (planes, 3, x's harmonics, y's harmonics)."""
    slab = pattern.slab

    def of_plane(plane: int) -> Array:
        """The weights on the series of ε, 1/ε, the contrast and its slope along z, from those on χ, α, γ and N."""
        nodes = slice(None) if slab.is_upright else slice(plane, plane + 1)
        f = transforms[0].synthesis(fields[0][:, nodes])
        normals = pattern.normals(plane)
        across = normal_part(f, normals.tensor[None].astype(np.float32))
        a = transforms[1].synthesis(fields[1][: len(across), nodes])
        b = transforms[1].synthesis(fields[2][:, nodes])
        b_across = np.sum(b[: len(across)] * across, axis=(0, 1))
        on_permittivity = np.sum(b * f, axis=(0, 1)) - b_across
        on_inverse = slab.scale * (np.sum(a * across, axis=(0, 1)) - slab.reference * b_across)
        _, alpha, gamma = pattern.scalars(plane)
        mixed = alpha * a + gamma * b[: len(across)]
        on_tensor = [
            sum(np.sum(mixed[to] * f[of], axis=0).real for to, of in {entry, entry[::-1]})
            for entry in ENTRIES[: len(normals.tensor)]
        ]
        on_materials = from_grid(np.array([on_permittivity, on_inverse]), *pattern.sections[plane].fourier_axes)
        return np.concatenate([on_materials, normals.pull(np.array(on_tensor, float))])

    weights = np.array(cell.workers.map(of_plane, range(len(pattern.sections)), "differentiating"))
    if not slab.is_upright:  # the contrast's slope along z comes from all planes
        weights[:, 2] += np.tensordot(pattern.derivative.T, weights[:, 3], 1)
    return weights[:, :3]


def _by_pixels(section: PixelSection, weights: Array) -> Array:
    along_x, along_y = section.factors
    densities = section.pixels.densities
    changes = [section.means(each, densities + _STEP) - section.means(each, densities - _STEP) for each in _FUNCTIONS]
    slopes = np.array(changes) / (2 * _STEP)
    return np.sum(slopes * (along_x.T @ weights @ along_y), axis=0).real.ravel()


def _add_walls(cell: CellEquations, section: AreaSection, weights: Array, gradient: Array) -> None:
    """Adds ∮ pressure v·n dl of each volume. Where its wall moves out, its material replaces what lies under it."""
    layout = cell.plan.layout
    x, y = section.fourier_axes
    copies = 2 if cell.plan.is_centred else 1
    for number, ((volume, height), outline) in enumerate(zip(section.cuts, section.outlines, strict=True)):
        starts, ends = edges_of(outline, x, y)
        if not len(starts):
            continue
        first, last = np.split(coordinates(np.append(starts, ends), x, y), 2)
        edges, shares, rule = edge_rule(last - first, x, y)
        steps = (last - first)[edges]
        nodes = first[edges] + shares * steps
        along_x, slopes_x = x.trace(nodes.real)
        along_y, slopes_y = y.trace(nodes.imag)
        points = along_x + 1j * along_y
        normals = (-1j * (ends - starts) / np.abs(ends - starts))[edges]
        # The area in u and v that a node sweeps, when its wall moves out by 1 nm.
        swept = rule * dot(normals.real / slopes_x + 1j * normals.imag / slopes_y, -1j * steps)

        holders = section.holders(points - _INSIDE * normals)
        under = np.full(len(points), section.host, complex)
        for material, holds in zip(section.materials[:number], holders, strict=False):
            under[holds] = material
        is_hidden = holders[number + 1 :].any(axis=0)
        if volume.cover:  # a shell may merge with its own copies
            is_hidden |= section.holders(points + _INSIDE * normals)[number]
        jumps = np.array([function(section.materials[number]) - function(under) for function in _FUNCTIONS])
        series = np.sum((weights @ waves(y, nodes.imag)) * waves(x, nodes.real), axis=1)
        gains = copies * swept * ~is_hidden * np.sum(jumps * series, axis=0).real

        gradient[volume.atom] += gains @ wall_velocities(layout, volume, height, points, normals)[0]

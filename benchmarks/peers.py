"""Our scenes in NGSolve (finite elements) and ceviche (finite differences). Both give Ex and Ey at points."""

import numpy as np
import shapely

from metadesign.design.problem import Problem
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import Arc, to_xy

WAVELENGTH, INDEX = 660.0, 2.4


def _window(layout: Layout, points: np.ndarray, margin: float) -> tuple[np.ndarray, np.ndarray]:
    things = to_xy(
        np.concatenate([points, layout.centers + (1 + 1j) * layout.radii, layout.centers - (1 + 1j) * layout.radii])
    )
    return things.min(axis=0) - margin, things.max(axis=0) + margin


def _mesh(layout: Layout, low: np.ndarray, high: np.ndarray, size: float):
    """In wavelengths. The mesh follows the lines of the PML's corners, without which the error stalls."""
    from netgen.geom2d import SplineGeometry

    geometry = SplineGeometry()
    xs, ys = ([low[i] - 1, low[i], high[i], high[i] + 1] for i in (0, 1))
    corner = [[geometry.AppendPoint(x, y) for y in ys] for x in xs]

    def cell(i: int, j: int) -> int:
        return 1 + 3 * i + j if 0 <= i < 3 and 0 <= j < 3 else 0

    for a in range(4):
        for b in range(3):
            geometry.Append(["line", corner[a][b], corner[a][b + 1]], leftdomain=cell(a - 1, b), rightdomain=cell(a, b))
            geometry.Append(["line", corner[b][a], corner[b + 1][a]], leftdomain=cell(b, a), rightdomain=cell(b, a - 1))

    def point(atom: int, z: complex) -> int:
        placed = complex(layout.place(atom, np.array(z))) / WAVELENGTH
        return geometry.AppendPoint(placed.real, placed.imag)

    for atom in range(len(layout)):
        pieces = layout.shape(atom).pieces
        ends = [piece.trace(np.array([0.0, 1.0]))[0] for piece in pieces]
        starts = [point(atom, start) for start, _ in ends]
        for index, piece in enumerate(pieces):
            curve = ["line", starts[index], starts[(index + 1) % len(pieces)]]
            if isinstance(piece, Arc):  # a quarter of an ellipse is an exact rational spline
                curve = ["spline3", curve[1], point(atom, ends[index].sum() - piece.center), curve[2]]
            geometry.Append(curve, leftdomain=10, rightdomain=cell(1, 1))
    geometry.SetMaterial(10, "atom")
    geometry.SetDomainMaxH(10, size / INDEX)
    return geometry.GenerateMesh(maxh=size)


def _scattered_slopes(mesh, order, low, high, absorption, inverse, bare_slopes, points) -> np.ndarray:
    """Assembly with static condensation, a sparse Cholesky solve, and the evaluation. The atoms lie in air."""
    import ngsolve as ng

    k = 2 * np.pi
    stretch_x, stretch_y = (
        1 - 1j * absorption * (ng.IfPos(c - b, c - b, 0) + ng.IfPos(a - c, a - c, 0)) ** 2
        for c, a, b in zip((ng.x, ng.y), low, high, strict=True)
    )
    space = ng.H1(mesh, order=order, complex=True)
    u, v = space.TnT()
    du, dv = ng.grad(u), ng.grad(v)
    form = (
        inverse * (stretch_y / stretch_x * du[0] * dv[0] + stretch_x / stretch_y * du[1] * dv[1])
        - k**2 * stretch_x * stretch_y * u * v
    )
    matrix = ng.BilinearForm(form * ng.dx, symmetric=True, condense=True).Assemble()
    load = ng.LinearForm((1 - inverse) * (bare_slopes[0] * dv[0] + bare_slopes[1] * dv[1]) * ng.dx("atom")).Assemble()
    scattered = ng.GridFunction(space)
    load.vec.data += matrix.harmonic_extension_trans * load.vec
    scattered.vec.data = matrix.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky") * load.vec
    scattered.vec.data += matrix.harmonic_extension * scattered.vec
    scattered.vec.data += matrix.inner_solve * load.vec
    return ng.grad(scattered)(mesh(points.real, points.imag)) / k


def _ngsolve():
    import ngsolve as ng

    ng.ngsglobals.msg_level = 0
    ng.SetNumThreads(2)
    return ng


def ngsolve_field(layout: Layout, points: np.ndarray, order: int = 4, size: float = 0.35) -> np.ndarray:
    """Meshing included."""
    ng, k, scaled = _ngsolve(), 2 * np.pi, points / WAVELENGTH
    low, high = (corner / WAVELENGTH for corner in _window(layout, points, WAVELENGTH / 2))
    with ng.TaskManager():
        mesh = ng.Mesh(_mesh(layout, low, high, size))
        mesh.Curve(order)
        inverse = mesh.MaterialCF({"atom": 1 / INDEX**2}, default=1)
        slope = _scattered_slopes(mesh, order, low, high, 12, inverse, (-1j * k * ng.exp(-1j * k * ng.x), 0), scaled)
    return np.column_stack([-1j * slope[:, 1], 1j * slope[:, 0] + np.exp(-1j * k * scaled.real)])


def _ridge_mesh(boxes: np.ndarray, low: np.ndarray, high: np.ndarray, size: float, ridge: float, substrate: float):
    """In wavelengths, with an absorbing layer of two. Domains 1 to 6 are glass, 7 to 12 air, and 13 the ridges."""
    from netgen.geom2d import SplineGeometry

    geometry = SplineGeometry()
    xs, ys = [low[0] - 2, low[0], 0, high[0], high[0] + 2], [low[1] - 2, low[1], high[1], high[1] + 2]
    corner = [[geometry.AppendPoint(x, y) for y in ys] for x in xs]

    def cell(i: int, j: int) -> int:
        return 1 + 3 * i + j if 0 <= i < 4 and 0 <= j < 3 else 0

    def line(start: int, end: int, left: int, right: int) -> None:
        geometry.Append(["line", start, end], leftdomain=left, rightdomain=right)

    for i, j in np.ndindex(5, 4):
        if j < 3 and (i, j) != (2, 1):
            line(corner[i][j], corner[i][j + 1], cell(i - 1, j), cell(i, j))
        if i < 4:
            line(corner[i][j], corner[i + 1][j], cell(i, j), cell(i, j - 1))
    last, glass, air = corner[2][1], cell(1, 1), cell(2, 1)
    for _, bottom, right, top in boxes:
        places = (0, bottom), (right, bottom), (right, top), (0, top)
        own = [geometry.AppendPoint(x, y, hpref=1) for x, y in places]
        line(last, own[0], glass, air)
        line(own[0], own[3], glass, 13)
        for start, end in zip(own, own[1:], strict=False):
            line(start, end, 13, air)
        last = own[3]
    line(last, corner[2][2], glass, air)
    for domain in range(1, 14):
        geometry.SetMaterial(domain, "atom" if domain == 13 else "glass" if domain < 7 else "air")
        geometry.SetDomainMaxH(domain, size / (ridge if domain == 13 else substrate if domain < 7 else 1))
    return geometry.GenerateMesh(maxh=size)


def ngsolve_ridges(
    problem: Problem, points: np.ndarray, order: int = 4, size: float = 0.35, levels: int = 2
) -> np.ndarray:
    """Upright ridges on a substrate in TE, with `levels` of refinement at each corner. Meshing included."""
    (case,), ng, k = problem.cases, _ngsolve(), 2 * np.pi
    wave, angle = case.wave, case.source.angle
    scaled, boxes = points / wave.wavelength, problem.layout.boxes / wave.wavelength
    ridge, glass = np.sqrt(np.real([wave.permittivities[0], wave.layers[0]]))
    low = np.array([min(scaled.real.min(), 0) - 0.5, min(boxes[0, 1], scaled.imag.min()) - 1])
    high = np.array([scaled.real.max() + 0.5, max(boxes[-1, 3], scaled.imag.max()) + 1])
    # The bare field u, as plane waves: their amplitude and wavenumber along x, in the air and in the glass.
    beta = (glass if np.cos(angle) > 0 else 1) * np.sin(angle)
    in_air, in_glass = np.sqrt(1 - beta**2), np.sqrt(glass**2 - beta**2)
    echo = (in_air - in_glass / glass**2) / (in_air + in_glass / glass**2)
    if np.cos(angle) > 0:
        above, below = [(glass * (1 - echo), in_air)], [(glass, in_glass), (-glass * echo, -in_glass)]
    else:
        above, below = [(1, -in_air), (echo, in_air)], [(1 + echo, -in_glass)]

    def bare(waves: list, exp, x, y) -> list:
        """∂u/∂x and ∂u/∂y, in units of k."""
        fields = [(-1j * size * exp(-1j * k * (along * x + beta * y)), along) for size, along in waves]
        return [sum(field * along for field, along in fields), sum(field * beta for field, _ in fields)]

    with ng.TaskManager():
        mesh = ng.Mesh(_ridge_mesh(boxes, low, high, size, ridge, glass))
        mesh.RefineHP(levels)
        inverse = mesh.MaterialCF({"atom": 1 / ridge**2, "glass": 1 / glass**2}, default=1)
        drive = [k * slope for slope in bare(above, ng.exp, ng.x, ng.y)]
        slope = _scattered_slopes(mesh, order, low, high, 3, inverse, drive, scaled)
    is_below = scaled.real < 0
    slope = slope + np.where(is_below, *(bare(waves, np.exp, scaled.real, scaled.imag) for waves in (below, above))).T
    return np.column_stack([-1j * slope[:, 1], 1j * slope[:, 0]]) / np.where(is_below, glass**2, 1)[:, None]


def ceviche_field(layout: Layout, points: np.ndarray, step: float) -> np.ndarray:
    """The scattered field on a grid of `step` nm, with the permittivity averaged over each cell."""
    from ceviche import fdfd_hz
    from ceviche.constants import C_0
    from scipy.interpolate import RegularGridInterpolator

    layers = int(WAVELENGTH / step)
    x, y = (np.arange(a, b, step) for a, b in zip(*_window(layout, points, 1.5 * WAVELENGTH), strict=True))
    atoms = shapely.multipolygons([shapely.polygons(to_xy(layout.polygon(atom))) for atom in range(len(layout))])
    shapely.prepare(atoms)
    offsets = step * np.array([-1, 0, 1]) / 3
    filled = np.mean([shapely.contains_xy(atoms, x[:, None] + a, y + b) for a in offsets for b in offsets], axis=0)
    omega, k = 2 * np.pi * C_0 / (WAVELENGTH * 1e-9), 2 * np.pi / WAVELENGTH
    scene, empty = (
        fdfd_hz(omega, step * 1e-9, eps, [layers, layers])
        for eps in (1 + (INDEX**2 - 1) * filled, np.ones(filled.shape))
    )
    incident = np.exp(-1j * k * x)[:, None] * np.ones(len(y))

    def applied(simulation) -> np.ndarray:
        entries, (rows, columns) = simulation._make_A(simulation.eps_r.ravel())
        result = np.zeros(incident.size, complex)
        np.add.at(result, rows, entries * incident.ravel()[columns])
        return result.reshape(incident.shape)

    scattered = scene.solve((applied(empty) - applied(scene)) / (1j * omega))[2]
    along_x, along_y = (
        RegularGridInterpolator((x, y), slope / k)(to_xy(points)) for slope in np.gradient(scattered, step)
    )
    return np.column_stack([-1j * along_y, 1j * along_x + np.exp(-1j * k * points.real)])

"""The paper's lens in NGSolve (finite elements) and ceviche (finite differences). Both give Ex and Ey at points."""

import numpy as np
import shapely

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


def ngsolve_field(
    layout: Layout, points: np.ndarray, order: int = 4, size: float = 0.35, threads: int = 2
) -> np.ndarray:
    """Meshing, assembly with static condensation, a sparse Cholesky solve, and the evaluation."""
    import ngsolve as ng

    ng.ngsglobals.msg_level = 0
    ng.SetNumThreads(threads)
    low, high = (corner / WAVELENGTH for corner in _window(layout, points, WAVELENGTH / 2))
    k = 2 * np.pi
    with ng.TaskManager():
        mesh = ng.Mesh(_mesh(layout, low, high, size))
        mesh.Curve(order)
        stretch_x, stretch_y = (
            1 - 12j * (ng.IfPos(c - b, c - b, 0) + ng.IfPos(a - c, a - c, 0)) ** 2
            for c, a, b in zip((ng.x, ng.y), low, high, strict=True)
        )
        inverse = mesh.MaterialCF({"atom": 1 / INDEX**2}, default=1)
        space = ng.H1(mesh, order=order, complex=True)
        u, v = space.TnT()
        du, dv = ng.grad(u), ng.grad(v)
        form = (
            inverse * (stretch_y / stretch_x * du[0] * dv[0] + stretch_x / stretch_y * du[1] * dv[1])
            - k**2 * stretch_x * stretch_y * u * v
        )
        matrix = ng.BilinearForm(form * ng.dx, symmetric=True, condense=True).Assemble()
        load = ng.LinearForm((1 - inverse) * -1j * k * ng.exp(-1j * k * ng.x) * dv[0] * ng.dx("atom")).Assemble()
        scattered = ng.GridFunction(space)
        load.vec.data += matrix.harmonic_extension_trans * load.vec
        scattered.vec.data = matrix.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky") * load.vec
        scattered.vec.data += matrix.harmonic_extension * scattered.vec
        scattered.vec.data += matrix.inner_solve * load.vec
        slope = ng.grad(scattered)(mesh(points.real / WAVELENGTH, points.imag / WAVELENGTH)) / k
    return np.column_stack([-1j * slope[:, 1], 1j * slope[:, 0] + np.exp(-1j * k * points.real / WAVELENGTH)])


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

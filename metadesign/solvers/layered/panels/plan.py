"""Sorts the atoms of a layout into families."""

from dataclasses import dataclass

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.drawing import reshapings
from metadesign.geometry.gaps import Obstacles
from metadesign.geometry.layout import SCALE_X, SCALE_Y, THETA, Layout, X
from metadesign.geometry.pieces import to_xy
from metadesign.geometry.seats import movable_variables, seat
from metadesign.physics.wave import Wave
from metadesign.solvers.layered.panels.family import FamilySpec, largest_wavenumber
from metadesign.solvers.layered.panels.mesh import Pose
from metadesign.solvers.layered.panels.port import stretches

POLE_REACH = 2.0  # in clearances: beyond it, an atom's poles give its field
_GAP_SHARE = 0.72  # of a gap; the rest leaves room for both neighbours' poles to lie off their outlines
_WIDEST_CLEARANCE = 2.5  # in 1/k of the densest medium: proxies farther out could not make its waves
_NARROW = 1 / 110  # of the perimeter: a gap below this refines only the part of the outline beside it
_FAMILY_SHIFT = 0.3  # of the clearance: how far the walls of a family's members differ
_FAMILY_RATIO = 0.35  # and the logarithm of how much their widths do
_WORTH_A_TABLE = 60  # different widths


def _round_down(values: Array, steps: int) -> Array:
    return 2 ** (np.floor(steps * np.log2(values)) / steps)


class _Surroundings:
    """What each atom's proxies must stay short of. Lengths are nm."""

    def __init__(self, layout: Layout, period: float | None, obstacles: Obstacles, widest: Array) -> None:
        reach = POLE_REACH * widest.max()
        self._scene = scene = layout.repeated(period, reach) if period else layout
        self._things = np.empty(len(scene), object)
        for atoms, vertices in scene.by_shape():
            self._things[atoms] = shapely.polygons(to_xy(vertices))
        ends = to_xy(np.array(obstacles, complex).reshape(-1, 2))
        if period:
            ends[..., 1] -= period * np.floor(ends[:, :1, 1] / period + 0.5)
        sources = [shapely.points(own[0]) if (own[0] == own[1]).all() else shapely.linestrings(own) for own in ends]
        self._things = np.array([*self._things, *sources], object)
        shares = np.concatenate([np.full(len(scene), _GAP_SHARE), np.full(len(sources), 0.85 / POLE_REACH)])
        windows = shapely.box(*(scene.boxes + reach * np.array([-1, -1, 1, 1])).T)
        own, other = shapely.STRtree(self._things).query(windows)
        wanted = (own != other) & ((own < len(layout)) | (other >= len(scene)))
        self._own, self._other, self._shares = own[wanted], other[wanted], shares[other[wanted]]
        gaps = shapely.distance(self._things[self._own], self._things[self._other])
        if np.any(gaps <= 0):
            atom, other = self._own[np.argmin(gaps)] % len(layout), self._other[np.argmin(gaps)]
            what = f"atom {other % len(layout)}" if other < len(scene) else "a source, a focus or the exit plane"
            raise ComputationError(f"atom {atom} touches {what}")
        self.clearances, self._widest = widest.copy(), widest
        np.minimum.at(self.clearances, self._own % len(layout), gaps * self._shares)
        self.perimeters = shapely.length(self._things[: len(layout)])

    def along_outline(self, atom: int) -> Array:
        clearances = np.full(len(stretches(self._scene.shape(atom))), self._widest[atom])
        for pair in np.flatnonzero(self._own % len(self._widest) == atom):
            parts = shapely.linestrings(to_xy(self._scene.place(self._own[pair], stretches(self._scene.shape(atom)))))
            clearances = np.minimum(
                clearances, self._shares[pair] * shapely.distance(parts, self._things[self._other[pair]])
            )
        return clearances


@dataclass(frozen=True)
class Placing:
    """A family, turned and then shifted along x."""

    spec: FamilySpec
    turn: complex
    shift: float


def plan_families(
    layout: Layout, wave: Wave, obstacles: Obstacles, free: Array | None, exact: Array
) -> dict[Placing, Array]:
    """The atoms of each. `free` marks the variables that will change; the `exact` are never interpolated."""
    possible = movable_variables(layout, wave.faces)
    own_shapes = reshapings(layout, possible if free is None else possible & free)
    free = None if free is None else layout.moving(free)
    k, stack, seats = wave.k, wave.stack, seat(layout, wave.faces)
    permittivities = [wave.medium(layout.origin(group)).permittivity for group in range(len(layout.shapes))]
    kinds: dict[tuple, int] = {}
    kind = np.array([kinds.setdefault(pair, len(kinds)) for pair in zip(layout.shapes, permittivities, strict=True)])[
        layout.groups
    ]
    media, index = np.unique(np.column_stack([layout.groups, seats.layers]), axis=0, return_inverse=True)
    densest = np.array([largest_wavenumber(stack, layer, permittivities[group]) for group, layer in media])[
        index.ravel()
    ]
    sizes = (layout.boxes[:, 2:] - layout.boxes[:, :2]).max(axis=1)
    around = _Surroundings(
        layout, wave.period, obstacles, np.minimum(np.minimum(_WIDEST_CLEARANCE / densest, 1) / k, sizes)
    )
    clearances, narrow = _round_down(k * around.clearances, 2), around.clearances < _NARROW * around.perimeters

    kind = np.array([kinds.setdefault(key, len(kinds)) for key in zip(kind.tolist(), own_shapes, strict=True)])
    rigid = np.column_stack([kind, layout.parameters[:, [THETA, SCALE_X, X]]])
    alike = np.unique(rigid, axis=0, return_inverse=True)[1].ravel()
    widths = np.bincount(np.unique(np.column_stack([alike, layout.parameters[:, SCALE_Y]]), axis=0)[:, 0].astype(int))
    varied = free is not None and free[:, SCALE_Y] & ~free[:, [THETA, SCALE_X, X] if wave.faces else [SCALE_X]].any(
        axis=1
    )
    tabulated = (varied | (widths[alike] >= _WORTH_A_TABLE)) & ~narrow & ~exact
    half_widths = np.array([np.abs(shape.polygon.imag).max() for shape in layout.shapes])[layout.groups]
    scales, spreads = _width_classes(k * layout.parameters[:, SCALE_Y], half_widths / (_FAMILY_SHIFT * clearances))
    scales, spreads = np.where(tabulated, scales, k * layout.parameters[:, SCALE_Y]), spreads * tabulated

    rows = np.column_stack([alike, scales, spreads, clearances, narrow * (1 + np.arange(len(layout)))])
    index = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    plan: dict[Placing, list[Array]] = {}
    movable = ~seats.pinned & (True if free is None else free)
    if not stack.faces:  # the family's frame is turned, so a shift along either axis needs both
        movable[:, X:] = movable[:, X:].any(axis=1, keepdims=True)
    for atoms in np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1]):
        atom = atoms[0]
        own = _round_down(k * around.along_outline(atom), 1) if narrow[atom] else clearances[[atom]]
        place, mounted = (complex(layout.turns[atom]), k * layout.parameters[atom, X]), (1 + 0j, 0.0)
        if not stack.faces:
            place, mounted = mounted, place
        pose = Pose(place[0], k * layout.parameters[atom, SCALE_X], scales[atom], complex(place[1]))
        spec = FamilySpec(
            layout.shape(atom), permittivities[layout.groups[atom]], int(seats.layers[atom]), pose, spreads[atom],
            tuple(own.tolist()), (*np.flatnonzero(movable[atoms].any(axis=0)).tolist(), *own_shapes[atom]),
        )  # fmt: skip
        plan.setdefault(Placing(spec, *mounted), []).append(atoms)
    return {placing: np.concatenate(parts) for placing, parts in plan.items()}


def _width_classes(scales: Array, classes_per_scale: Array) -> tuple[Array, Array]:
    """The middle and half the range of the class that holds each scale. They do not depend on which scale it holds."""
    from scipy.special import wrightomega

    rate = classes_per_scale * _FAMILY_RATIO
    number = np.floor((rate * scales + np.log(rate * scales)) / _FAMILY_RATIO)
    low, high = (wrightomega(_FAMILY_RATIO * (number + step)) / rate for step in (0, 1))
    return (low + high) / 2, (high - low) / 2

"""Sorts the atoms of a layout into families.

An atom's *clearance* is how far out its proxies lie: short of every neighbour and source. The number of its poles goes
as its perimeter over its clearance.
"""

from dataclasses import dataclass

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.drawing import reshapings
from metadesign.geometry.gaps import Obstacles, polygons
from metadesign.geometry.layout import SCALE_X, SCALE_Y, THETA, Layout, X
from metadesign.geometry.pieces import to_xy
from metadesign.geometry.seats import movable_variables, seat
from metadesign.physics.wave import Wave
from metadesign.solvers.layered.panels.family import FREE_CLEARANCE, FamilySpec, largest_wavenumber
from metadesign.solvers.layered.panels.mesh import Pose
from metadesign.solvers.layered.panels.port import stretches

POLE_REACH = 2.0  # in clearances: beyond it, an atom's poles give its field
_GAP_SHARE = 0.72  # of a gap; the rest leaves room for both neighbours' poles to lie off their outlines
_SOURCE_SHARE = 0.85 / POLE_REACH  # of the distance to a source, which must lie beyond the poles' reach
_NARROW = 1 / 110  # of the perimeter: a gap below this refines only the part of the outline beside it
_LARGE_CLEARANCE = 6.0  # in 1/k of the densest medium: the most for an atom so large that all its gaps count as narrow
_FAMILY_SHIFT = 0.3  # of the clearance: how far the walls of a family's members differ
_FAMILY_RATIO = 0.35  # and the logarithm of how much their widths do
_WORTH_A_TABLE = 60  # different widths: about as many as the tables of a lens solve


def _round_down(values: Array, steps: int) -> Array:
    """To one of `steps` values in each octave, so that similar atoms share a family."""
    return 2 ** (np.floor(steps * np.log2(values) + 1e-9) / steps)


def _numbered(rows: Array) -> Array:
    """Equal rows get equal numbers, from zero up."""
    return np.unique(rows, axis=0, return_inverse=True)[1].ravel()


class _Surroundings:
    """What each atom's proxies must stay short of. Lengths are nm."""

    def __init__(self, layout: Layout, period: float | None, obstacles: Obstacles, widest: Array) -> None:
        reach, count = POLE_REACH * widest.max(), len(layout)
        self._widest = widest
        self._scene = scene = layout.repeated(period, reach) if period else layout
        ends = to_xy(np.array(obstacles, complex).reshape(-1, 2))
        if period:
            ends[..., 1] -= period * np.floor(ends[:, :1, 1] / period + 0.5)
        sources = [
            shapely.points(pair[0]) if (pair[0] == pair[1]).all() else shapely.linestrings(pair) for pair in ends
        ]
        self._things = np.array([*polygons(scene, np.arange(len(scene))), *sources], object)

        windows = shapely.box(*(scene.boxes + reach * np.array([-1, -1, 1, 1])).T)
        atoms, others = shapely.STRtree(self._things).query(windows)
        is_source = others >= len(scene)
        wanted = (atoms != others) & ((atoms < count) | is_source)  # a copy matters only if it is near a source
        self._atoms, self._others = atoms[wanted], others[wanted]
        self._shares = np.where(is_source[wanted], _SOURCE_SHARE, _GAP_SHARE)
        gaps = shapely.distance(self._things[self._atoms], self._things[self._others])
        if np.any(gaps <= 0):
            atom, other = self._atoms[np.argmin(gaps)] % count, self._others[np.argmin(gaps)]
            what = f"atom {other % count}" if other < len(scene) else "a source, a focus or the exit plane"
            raise ComputationError(f"atom {atom} touches {what}")
        self.clearances = widest.copy()
        np.minimum.at(self.clearances, self._atoms % count, gaps * self._shares)

    def along_outline(self, atom: int) -> Array:
        """The clearance of each of the atom's `stretches`."""
        parts = stretches(self._scene.shape(atom))
        clearances = np.full(len(parts), self._widest[atom])
        for pair in np.flatnonzero(self._atoms % len(self._widest) == atom):
            lines = shapely.linestrings(to_xy(self._scene.place(self._atoms[pair], parts)))
            gaps = shapely.distance(lines, self._things[self._others[pair]])
            clearances = np.minimum(clearances, self._shares[pair] * gaps)
        return clearances


@dataclass(frozen=True)
class Placing:
    """A family, turned and then shifted along x."""

    spec: FamilySpec
    turn: complex
    shift: float


def plan_families(
    layout: Layout, wave: Wave, obstacles: Obstacles, free: Array | None, exact: Array, smooth_too: bool
) -> dict[Placing, Array]:
    """The atoms of each. `free` marks the variables that will change; the `exact` are never interpolated."""
    k, parameters, seats = wave.k, layout.parameters, seat(layout, wave.faces)
    permittivities = [wave.medium(layout.origin(group)).permittivity for group in range(len(layout.shapes))]
    perimeters = layout.perimeters
    widest = _widest_clearances(layout, wave, permittivities, seats.layers, perimeters)
    around = _Surroundings(layout, wave.period, obstacles, widest)
    clearances = _round_down(k * around.clearances, 2)
    narrow = around.clearances < _NARROW * perimeters

    possible = movable_variables(layout, wave.faces)
    own_shapes = reshapings(layout, possible if free is None else possible & free, smooth_too)
    moving = np.zeros(parameters.shape, bool) if free is None else layout.moving(free)
    differenced = ~seats.pinned & (moving | (free is None))
    if not wave.faces:  # the family's frame is turned, so a shift along either axis needs both
        differenced[:, X:] = differenced[:, X:].any(axis=1, keepdims=True)

    kinds: dict[tuple, int] = {}
    keys = [(layout.shapes[group], permittivities[group]) for group in layout.groups.tolist()]
    kind = [kinds.setdefault(key, len(kinds)) for key in zip(keys, own_shapes, strict=True)]
    alike = _numbered(np.column_stack([kind, parameters[:, [THETA, SCALE_X, X]]]))  # but for their width and y
    widths = np.bincount(np.unique(np.column_stack([alike, parameters[:, SCALE_Y]]), axis=0)[:, 0].astype(int))
    # A table outlasts the steps of a design only if nothing but the width changes the atom's matrix.
    lasting = moving[:, SCALE_Y] & ~moving[:, [THETA, SCALE_X, X] if wave.faces else [SCALE_X]].any(axis=1)
    tabulated = (lasting | (widths[alike] >= _WORTH_A_TABLE)) & ~narrow & ~exact
    half_widths = np.array([np.abs(shape.polygon.imag).max() for shape in layout.shapes])[layout.groups]
    middles, spreads = _width_classes(k * parameters[:, SCALE_Y], half_widths / (_FAMILY_SHIFT * clearances))
    scales, spreads = np.where(tabulated, middles, k * parameters[:, SCALE_Y]), spreads * tabulated

    alone = narrow * (1 + np.arange(len(layout)))
    family = _numbered(np.column_stack([alike, scales, spreads, clearances, alone]))
    plan: dict[Placing, list[Array]] = {}
    for atoms in np.split(np.argsort(family, kind="stable"), np.cumsum(np.bincount(family))[:-1]):
        atom = atoms[0]
        # Among layers the pose is part of the family. In a uniform host all poses share one, which is then mounted.
        posed, upright = (complex(layout.turns[atom]), k * parameters[atom, X]), (1 + 0j, 0.0)
        (turn, x), mounting = (posed, upright) if wave.faces else (upright, posed)
        room = _round_down(k * around.along_outline(atom), 1) if narrow[atom] else clearances[[atom]]
        spec = FamilySpec(
            shape=layout.shape(atom),
            permittivity=permittivities[layout.groups[atom]],
            layer=int(seats.layers[atom]),
            pose=Pose(turn, k * parameters[atom, SCALE_X], scales[atom], complex(x)),
            spread=spreads[atom],
            clearances=tuple(room.tolist()),
            changes=(*np.flatnonzero(differenced[atoms].any(axis=0)).tolist(), *own_shapes[atom]),
        )
        plan.setdefault(Placing(spec, *mounting), []).append(atoms)
    return {placing: np.concatenate(parts) for placing, parts in plan.items()}


def _widest_clearances(
    layout: Layout, wave: Wave, permittivities: list[complex], layers: Array, perimeters: Array
) -> Array:
    """In nm, where no neighbour is near. A large atom pays for more precision, since it then needs far fewer poles."""
    media, index = np.unique(np.column_stack([layout.groups, layers]), axis=0, return_inverse=True)
    densest = np.array([largest_wavenumber(wave.stack, layer, permittivities[group]) for group, layer in media])
    wavenumbers = wave.k * densest[index.ravel()]
    sizes = (layout.boxes[:, 2:] - layout.boxes[:, :2]).max(axis=1)
    usual = np.minimum(np.minimum(FREE_CLEARANCE / wavenumbers, 1 / wave.k), sizes)
    return np.maximum(usual, np.minimum(_NARROW * perimeters, _LARGE_CLEARANCE / wavenumbers))


def _width_classes(scales: Array, classes_per_scale: Array) -> tuple[Array, Array]:
    """The middle and half the range of the class that holds each scale. They do not depend on which scale it holds.

    The classes are even steps of s + ln s, for s in units that make both limits on a family's spread hold.
    """
    from scipy.special import wrightomega  # the inverse of s + ln s

    rate = classes_per_scale * _FAMILY_RATIO
    number = np.floor((rate * scales + np.log(rate * scales)) / _FAMILY_RATIO)
    low, high = (wrightomega(_FAMILY_RATIO * (number + step)) / rate for step in (0, 1))
    return (low + high) / 2, (high - low) / 2

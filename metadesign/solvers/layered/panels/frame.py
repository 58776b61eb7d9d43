"""What all members of a family share: a plan of panels, the stack's kernels and a port."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.arranging import Canvas, arrange
from metadesign.geometry.sections import Section
from metadesign.geometry.strokes import Stroke
from metadesign.physics.corners import Sectors, corner_exponent, depth_needed
from metadesign.physics.kernel import Kernel, Region, kernel_of
from metadesign.physics.stack import Stack, wavenumber
from metadesign.physics.surface_waves import pole_bounds
from metadesign.runtime.memo import cached_property
from metadesign.solvers.choice import LAYERED
from metadesign.solvers.layered.panels.accuracy import Accuracy
from metadesign.solvers.layered.panels.body import Body, Change
from metadesign.solvers.layered.panels.equations import Equations, Filled
from metadesign.solvers.layered.panels.joints import Needs
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.panels.meshing import plan_panels
from metadesign.solvers.layered.panels.port import Port
from metadesign.solvers.layered.panels.proxies import Intruder, place_proxies
from metadesign.solvers.layered.panels.wiring import Wiring
from metadesign.solvers.sizing import MOST_NODES_IN_BODY

FREE_CLEARANCE = 2.5  # in 1/k of the densest medium: proxies farther out make its waves only by cancelling
_FOR_METALS = 1.5  # more precision of the mesh: their corners and gaps hold far stronger fields
_SLENDER = 14.0  # size over clearance; beyond it, the errors along a long slot add up
# The precision that ungraded panels reach where the curvature jumps: there TE has r² log r in it, and TM r⁴ log r.
_PLAIN_JOINTS = {"TE": 9.0, "TM": 15.3}


@dataclass(frozen=True)
class FamilySpec:
    """Everything that a family depends on. The body is its middle member, at y = 0."""

    body: Body
    spread: float  # the scale_y of a lone atom lies within this of the body's; zero for a family of equal bodies
    clearance: float  # how far out the proxies may lie
    intruders: tuple[Intruder, ...]
    changes: tuple[Change, ...]  # whose derivatives are wanted


class Nudged(NamedTuple):
    rim: Panels
    step: float


def largest_wavenumber(stack: Stack, permittivities: list[complex]) -> float:
    """Of the waves that run along an outline between those media.

    None runs in a metal, but its plasmon does: β² = ε ε′ / (ε + ε′). Waves that other layers guide reach the outline
    only in part, and count for less.
    """
    media = np.array(permittivities, complex)
    metals = media[media.real < 0]
    clear = max(media[media.real >= 0], key=abs, default=None)
    squares = np.abs(media)
    if clear is not None:
        squares[media.real < 0] = np.minimum(np.abs(metals), np.abs(metals * clear / (metals + clear + 1e-12)))
    return float(max(np.sqrt(squares.max()), 0.8 * pole_bounds(stack).beyond))


def _finest_detail(stack: Stack, layer: int) -> float:
    """The thinnest film at or beside the layer, or two skin depths of a conductor there."""
    film = stack.thicknesses[max(layer - 2, 0) : layer + 1].min(initial=np.inf)
    conductor = np.abs(stack.k[max(layer - 1, 0) : layer + 2].imag).max()
    return float(min(film, 2 / conductor if conductor else np.inf))


class Frame:
    def __init__(self, spec: FamilySpec, stack: Stack, accuracy: Accuracy) -> None:
        self.spec = spec
        self.stack = stack
        self.accuracy = accuracy
        mirrored = not spec.intruders and spec.body.is_symmetric(spec.changes, stack)
        self._window = spec.body.window(stack)
        ends = self._window and (self._window.low, self._window.high)
        self.section = arrange(spec.body.parts(self._window), Canvas(stack.faces, stack.permittivities, ends, mirrored))
        self.permittivities = tuple(region.permittivity for region in self.section.regions)
        layers = sorted({region.layer for region in self.section.regions})
        media = [*self.permittivities, *(stack.permittivities[layer] for layer in layers)]
        densest = largest_wavenumber(stack, media)
        precision = accuracy.port + max(densest * spec.clearance - FREE_CLEARANCE, 0)
        proxies = {layer: self._proxies(layer, precision, mirrored) for layer in layers}
        needs = Needs(
            precision=accuracy.mesh + _FOR_METALS * (min(np.real([*self.permittivities, *stack.permittivities])) < 0),
            k=densest,
            skins=wavenumber(np.array([medium for medium in media if medium.real < 0], complex)),
            proxies={
                layer: np.append(poles[0], poles[0].conj()) if mirrored else poles[0]
                for layer, poles in proxies.items()
            },
            proxy_precision=precision,
            stack=stack,
            detail=min(_finest_detail(stack, layer) for layer in layers),
            exponent=self._exponent,
            joint_exponent=2.0 if accuracy.mesh > _PLAIN_JOINTS[stack.polarization] else None,
            window=ends,
        )
        edges = np.flatnonzero([not mirrored or line.imag.mean() > 0 for line in self.section.polylines])
        self.wiring = Wiring(plan_panels(self.section, edges, needs), stack, mirrored, spec.body.period)
        self._check_size()
        self.rim = self.wiring.rim(self.section)
        self.kernels = self._kernels(layers)
        self.equations = Equations(self.wiring, self.rim, self.kernels, needs.detail, accuracy.quadrature)
        points = self.wiring.whole(self.rim).points
        slenderness = np.hypot(np.ptp(points.real), np.ptp(points.imag)) / (_SLENDER * spec.clearance)
        self.port = Port(self.wiring, self.rim, proxies, stack, precision + math.log(max(slenderness, 1)))

    @property
    def nodes(self) -> int:
        return len(self.wiring) * (1 + self.wiring.mirrored)

    def _proxies(self, layer: int, precision: float, halved: bool) -> Array:
        spec = self.spec
        border = self.section.border(layer, self.spec.body.period or 0)
        return place_proxies(border, spec.clearance, spec.intruders, abs(self.stack.k[layer]), precision, halved)

    def _check_size(self) -> None:
        if len(self.wiring) > MOST_NODES_IN_BODY:
            count = len(self.spec.body.atoms)
            what = "an atom needs" if count == 1 else f"{count} atoms that touch or nearly touch need"
            raise ComputationError(
                f"{what} {self.nodes:,} nodes, more than the {MOST_NODES_IN_BODY:,} that the solver allows; "
                "widen the gaps, simplify the outline or loosen solver.tolerance"
            )

    def _kernels(self, layers: list[int]) -> dict[int, Kernel]:
        points = np.concatenate([self.wiring.copy(self.rim, power).points for power in self.wiring.copies])
        span = (0.7 if self.wiring.period else 1.3) * np.ptp(points.imag)  # two cells, or room for the widest member
        region = Region.around(points.real.min(), points.real.max(), span)
        return {layer: kernel_of(self.stack, layer, region, self.accuracy.kernel) for layer in layers}

    def _exponent(self, sectors: Sectors) -> complex:
        if self.stack.polarization == "TM":
            return 1.0
        exponent = corner_exponent(sectors)
        accuracy = self.accuracy
        # The config's check saw the start, but a design may have turned its corners since. Finer solves may fall short.
        if not accuracy.extra_rungs and depth_needed(exponent, accuracy.tolerance) > LAYERED.deepest_corner:
            angle = np.degrees(min(sectors, key=lambda sector: (sector[1].real > 0, sector[0]))[0])
            raise ComputationError(
                f"in TE the field at a corner of {angle:.0f}° is too singular to be solved: it grows "
                f"as r^{exponent.real:.2g}. Round the corner, or put a thin dielectric film under it"
            )
        return exponent

    @cached_property
    def periodic_equations(self) -> Filled:
        """Of a body that meets its own copies. They serve every angle."""
        return self.equations.fill(self.rim, self.permittivities, keep=False)

    def center_of(self, region: int) -> float:
        """The y of the atom, or the copy of one, that a region belongs to."""
        atoms = self.spec.body.atoms
        window = self._window
        copy, atom = divmod(self.section.regions[region].atom, len(atoms))
        cell = copy + min(cell for _, cell in window.copies) if window else 0
        return atoms[atom].pose.center.imag + cell * (self.spec.body.period or 0)

    def strokes(self, body: Body) -> list[Stroke] | None:
        return self.section.strokes_for(body.parts(self._window))

    def section_of(self, body: Body, near: Section) -> Section | None:
        """None if it has other contacts than the section `near` it."""
        strokes = self.strokes(body)
        return near.moved(strokes) if strokes else None

    @property
    def motion(self) -> float:
        """Of the outline, in a step that is taken for a derivative."""
        shortest = min(self.spec.clearance, *(abs(line[-1] - line[0]) or 1.0 for line in self.section.polylines))
        return self.accuracy.difference * min(1.0, max(4 * shortest, 0.03))

    def nudged(self, body: Body, section: Section, rim: Panels, change: Change) -> Nudged | None:
        """A member's rim after a small step of one variable. None if that step opens or closes a contact."""
        other, step = body.nudged(change, self.motion)
        if not (moved := self.section_of(other, section)):
            return None
        there = self.wiring.rim(moved)
        if isinstance(change.variable, int):
            return Nudged(there, step)
        share = self.motion / max(np.abs(there.points - rim.points).max(), 1e-3 * self.motion)
        return Nudged(rim.towards(there, share), share * step)

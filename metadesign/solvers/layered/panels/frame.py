"""What all members of a family share: a plan of panels, the stack's kernels and a port. Lengths are in 1/k.

A *precision* is the negative natural logarithm of an error. Numbers with no derivation here were chosen by trial.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.arranging import Canvas, arrange
from metadesign.geometry.sections import Section
from metadesign.geometry.strokes import Stroke
from metadesign.physics.corners import Sectors, corner_exponent, depth_needed
from metadesign.physics.kernel import Kernel, Region, kernel_of
from metadesign.physics.stack import Stack, wavenumber
from metadesign.physics.surface_waves import pole_bounds
from metadesign.solvers.choice import LAYERED
from metadesign.solvers.layered.panels.accuracy import Accuracy
from metadesign.solvers.layered.panels.body import Body, Change
from metadesign.solvers.layered.panels.equations import Assembled, BodyEquations
from metadesign.solvers.layered.panels.joints import MeshDemands
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.panels.meshing import plan_panels
from metadesign.solvers.layered.panels.port import BodyPort
from metadesign.solvers.layered.panels.proxies import Intruder, place_proxies
from metadesign.solvers.layered.panels.wiring import Wiring
from metadesign.solvers.sizing import MOST_NODES_IN_BODY

FREE_CLEARANCE = 2.5  # in 1/k of the densest medium: proxies farther out make its waves only by cancelling
_FOR_METALS = 1.5  # more precision of the mesh: their corners and gaps hold far stronger fields
_SLENDER = 14.0  # size over clearance; beyond it, the errors along a long slot add up
_GUIDED_WEIGHT = 0.8  # on the wavenumber of what the layers guide, which reaches the outline only in part
# The precision that ungraded panels reach where the curvature jumps: there TE has r² log r in it, and TM r⁴ log r.
_UNGRADED_PRECISION = {"TE": 9.0, "TM": 15.3}
# How far along y the kernels must reach, relative to the extent of the rim and its copies. Within the three periods of
# an endless body no source is more than two from a target. Any other body needs room for its family's widest member.
_ENDLESS_KERNEL_SPAN = 0.7
_LONE_KERNEL_SPAN = 1.3
# The step of a difference shrinks in proportion to a feature that is smaller than 1/4, but to no less than 3% of the
# usual one, since rounding grows as it shrinks.
_SMALL_FEATURE = 0.25
_LEAST_STEP_SHARE = 0.03


@dataclass(frozen=True)
class FamilySpec:
    """Everything that a family depends on, and so the key that it is kept under."""

    body: Body  # its middle member, at y = 0
    spread: float  # the scale_y of a lone atom lies within this of the body's; zero for a family of equal bodies
    clearance: float  # how far from the outline the proxies may lie
    intruders: tuple[Intruder, ...]  # the neighbours that leave less than that
    changes: tuple[Change, ...]  # whose derivatives are wanted


class NudgedRim(NamedTuple):
    """A rim after a small step of one variable, for a difference."""

    rim: Panels
    step: float  # in the variable's own unit


def largest_wavenumber(stack: Stack, permittivities: list[complex]) -> float:
    """The largest wavenumber of the waves that run along an outline between those media, or that the stack guides.

    No wave runs in a metal, but its plasmon does, with β² = ε ε′ / (ε + ε′) beside the densest dielectric ε′.
    """
    media = np.array(permittivities, complex)
    is_metal = media.real < 0
    squares = np.abs(media)
    dielectric = max(media[~is_metal], key=abs, default=None)
    if dielectric is not None:
        metals = media[is_metal]
        of_plasmons = np.abs(metals * dielectric / (metals + dielectric + 1e-12))
        squares[is_metal] = np.minimum(np.abs(metals), of_plasmons)
    return float(max(np.sqrt(squares.max()), _GUIDED_WEIGHT * pole_bounds(stack).beyond))


def _finest_detail(stack: Stack, layer: int) -> float:
    """The thinnest film at or beside the layer, or two skin depths of a conductor there."""
    film = stack.thicknesses[max(layer - 2, 0) : layer + 1].min(initial=np.inf)  # film i is layer i + 1
    decay_rate = np.abs(stack.k[max(layer - 1, 0) : layer + 2].imag).max()
    return float(min(film, 2 / decay_rate if decay_rate else np.inf))


class FamilyFrame:
    """The discretisation of a family's middle member, the *model*. Making it solves nothing."""

    def __init__(self, spec: FamilySpec, stack: Stack, accuracy: Accuracy) -> None:
        """Draws the section, puts proxies round it, meshes it for them, and picks the port's poles on that mesh."""
        self.spec = spec
        self.stack = stack
        self.accuracy = accuracy
        body = spec.body
        mirrored = not spec.intruders and body.is_symmetric(spec.changes, stack)
        self._window = body.window(stack)
        self._window_ends = (self._window.low, self._window.high) if self._window else None
        canvas = Canvas(stack.faces, stack.permittivities, self._window_ends, mirrored)
        self.section = arrange(body.parts(self._window), canvas)
        self.permittivities = tuple(region.permittivity for region in self.section.regions)
        self._layers = sorted({region.layer for region in self.section.regions})
        self._media = [*self.permittivities, *(stack.permittivities[layer] for layer in self._layers)]

        largest_k = largest_wavenumber(stack, self._media)
        lost_by_cancelling = max(largest_k * spec.clearance - FREE_CLEARANCE, 0)
        proxy_precision = accuracy.port + lost_by_cancelling
        proxies = {layer: self._proxies(layer, proxy_precision, mirrored) for layer in self._layers}

        demands = self._mesh_demands(largest_k, proxies, proxy_precision, mirrored)
        edges = np.flatnonzero([not mirrored or line.imag.mean() > 0 for line in self.section.polylines])
        self.wiring = Wiring(plan_panels(self.section, edges, demands), stack, mirrored, body.period)
        self._check_size()
        self.rim = self.wiring.rim(self.section)
        self.kernels = self._kernels()
        self.equations = BodyEquations(self.wiring, self.rim, self.kernels, demands.detail, accuracy.quadrature)

        points = self.wiring.whole(self.rim).points
        diameter = np.hypot(np.ptp(points.real), np.ptp(points.imag))
        for_slenderness = math.log(max(diameter / (_SLENDER * spec.clearance), 1))
        self.port = BodyPort(self.wiring, self.rim, proxies, stack, proxy_precision + for_slenderness)

    @property
    def nodes(self) -> int:
        """The number of nodes with unknowns, on both halves of a symmetric body."""
        return len(self.wiring) * (2 if self.wiring.mirrored else 1)

    def _proxies(self, layer: int, precision: float, halved: bool) -> Array:
        spec = self.spec
        border = self.section.border(layer, spec.body.period or 0)
        return place_proxies(border, spec.clearance, spec.intruders, abs(self.stack.k[layer]), precision, halved)

    def _mesh_demands(
        self, largest_k: float, proxies: dict[int, Array], proxy_precision: float, mirrored: bool
    ) -> MeshDemands:
        """What the mesh must resolve. If the body is `mirrored`, the `proxies` are only those of its upper half."""
        stack = self.stack
        precision = self.accuracy.mesh
        has_metal = min(np.real([*self.permittivities, *stack.permittivities])) < 0
        metals = np.array([medium for medium in self._media if medium.real < 0], complex)
        places = {layer: poles[0] for layer, poles in proxies.items()}
        if mirrored:
            places = {layer: np.append(upper, upper.conj()) for layer, upper in places.items()}
        return MeshDemands(
            precision=precision + _FOR_METALS * has_metal,
            k=largest_k,
            metal_wavenumbers=wavenumber(metals),
            proxies=places,
            proxy_precision=proxy_precision,
            stack=stack,
            detail=min(_finest_detail(stack, layer) for layer in self._layers),
            corner_exponent=self._corner_exponent,
            smooth_exponent=2.0 if precision > _UNGRADED_PRECISION[stack.polarization] else None,
            window=self._window_ends,
        )

    def _corner_exponent(self, sectors: Sectors) -> complex:
        """The λ of the field r^λ at a corner between these wedges. One that no mesh can resolve is refused."""
        if self.stack.polarization == "TM":  # Ez and its gradient are finite
            return 1.0
        exponent = corner_exponent(sectors)
        accuracy = self.accuracy
        # The config's check saw the start, but a design may have turned its corners since. Finer solves may fall short.
        if not accuracy.extra_rungs and depth_needed(exponent, accuracy.tolerance) > LAYERED.deepest_corner:
            # The message names the sharpest wedge of metal, or of any medium if there is no metal.
            angle, _ = min(sectors, key=lambda sector: (sector[1].real > 0, sector[0]))
            raise ComputationError(
                f"in TE the field at a corner of {np.degrees(angle):.0f}° is too singular to be solved: it grows "
                f"as r^{exponent.real:.2g}. Round the corner, or put a thin dielectric film under it"
            )
        return exponent

    def _check_size(self) -> None:
        if len(self.wiring) > MOST_NODES_IN_BODY:
            count = len(self.spec.body.atoms)
            what = "an atom needs" if count == 1 else f"{count} atoms that touch or nearly touch need"
            raise ComputationError(
                f"{what} {self.nodes:,} nodes, more than the {MOST_NODES_IN_BODY:,} that the solver allows; "
                "widen the gaps, simplify the outline or loosen solver.tolerance"
            )

    def _kernels(self) -> dict[int, Kernel]:
        """The stack's Green's function for sources in each of the body's layers, between any two of its points."""
        points = self.wiring.points_of_copies(self.rim)
        span = (_ENDLESS_KERNEL_SPAN if self.wiring.period else _LONE_KERNEL_SPAN) * np.ptp(points.imag)
        region = Region.around(points.real.min(), points.real.max(), span)
        return {layer: kernel_of(self.stack, layer, region, self.accuracy.kernel) for layer in self._layers}

    @cached_property
    def endless_matrices(self) -> Assembled:
        """The matrices of an endless body. They are kept, since they serve every angle of incidence."""
        return self.equations.assemble(self.rim, self.permittivities, keep=False)

    def center_of(self, region: int) -> float:
        """The y of the atom, or the copy of one, that a region belongs to."""
        atoms = self.spec.body.atoms
        window = self._window
        copy, atom = divmod(self.section.regions[region].atom, len(atoms))  # as `Body.parts` numbers them
        cell = copy + min(cell for _, cell in window.copies) if window else 0
        return atoms[atom].pose.center.imag + cell * (self.spec.body.period or 0)

    def strokes(self, body: Body) -> list[Stroke] | None:
        """The pieces of outline of a body like the model; None if it does not have the same pieces."""
        return self.section.strokes_for(body.parts(self._window))

    def section_of(self, body: Body, near: Section) -> Section | None:
        """The section of a body, with the graph of one `near` it; None if the body has other contacts than that."""
        strokes = self.strokes(body)
        return near.moved(strokes) if strokes else None

    @property
    def motion(self) -> float:
        """How far the outline moves in a step that is taken for a derivative."""
        chords = [abs(line[-1] - line[0]) or 1.0 for line in self.section.polylines]  # a closed edge has none
        smallest_feature = min(self.spec.clearance, *chords)
        share = min(1.0, max(smallest_feature / _SMALL_FEATURE, _LEAST_STEP_SHARE))
        return self.accuracy.difference * share

    def nudged(self, body: Body, section: Section, rim: Panels, change: Change) -> NudgedRim | None:
        """A member's rim after a small step of one variable; None if that step opens or closes a contact."""
        other, step = body.nudged(change, self.motion)
        other_section = self.section_of(other, section)
        if not other_section:
            return None
        other_rim = self.wiring.rim(other_section)
        if isinstance(change.variable, int):
            return NudgedRim(other_rim, step)
        # A variable of the shape has taken its own step, which is scaled to the usual motion, but at most 1,000-fold.
        moved_by = np.abs(other_rim.points - rim.points).max()
        fraction = self.motion / max(moved_by, 1e-3 * self.motion)
        return NudgedRim(rim.towards(other_rim, fraction), fraction * step)

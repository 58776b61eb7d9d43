"""Which solver takes a layout, and what the rest of the package may need to know of it. No solver is loaded here."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.gaps import Obstacles, first_closer_than
from metadesign.geometry.layout import Layout
from metadesign.geometry.seats import TOUCHING, is_row
from metadesign.geometry.silhouettes import are_round
from metadesign.physics.solid import SolidWave
from metadesign.physics.wave import Wave
from metadesign.solvers.periodic.refusals import periodic_refusals
from metadesign.solvers.periodic.sizing import most_rungs, periodic_need
from metadesign.solvers.pillars.body.kinds import LEAST_SPACER, Bodies
from metadesign.solvers.pillars.cylinders import are_plain, unrounding
from metadesign.solvers.pillars.dipole_room import why_too_near
from metadesign.solvers.pillars.refusals import pillars_refusals
from metadesign.solvers.pillars.sizing import pillars_need
from metadesign.solvers.refusal import AtomNames, Refusal
from metadesign.solvers.sizing import Load, Need, layered_need, total_need, uniform_need

if TYPE_CHECKING:
    from metadesign.physics.sources import PlaneWave
    from metadesign.runtime.threads import Workers
    from metadesign.solvers.interface import DraftSolver, MultipoleModel, Solver

_NARROW_GAP = 0.02  # of the atoms' radius: below it, refining only beside the gap is the quicker way
RUNG_GAIN = 3.0  # a rung of an uneven method makes it as fine as a tolerance that is smaller by this factor


@dataclass(frozen=True)
class Method:
    solver_class: str
    need: Callable[[Load], Need]
    deepest_corner: float  # the e-folds of distance by which its meshes can close in on a corner
    tabulates_widths: bool  # whether a new width or place along y costs far less than any other change
    has_harmonics: bool  # whether its solutions can score other poses of an atom without a solve
    # The gap that the optimiser keeps for it, as a share of two atoms' radii: between their silhouettes in a finite
    # array, and between the circles that enclose them in a cell. It is 0 where only the real gaps count.
    clearance: float = 0.0
    spacer: float = 0.0  # in 1/k: atoms with this much room between them along z need no such gap
    # The reasons why it cannot take a layout that is otherwise valid.
    refusals: Callable[[Layout, Wave, AtomNames], Iterable[Refusal]] = lambda layout, wave, name: ()
    finest_tolerance: float = 1e-11  # that a check may ask of it
    has_rungs: bool = True  # whether it can still refine its meshes at that tolerance
    gradcheck_tolerance: float = 1e-8  # differences magnify the solver's error, so that check is never coarser
    ranking_tolerance: float = 1e-3  # enough for a search to rank designs
    is_slow: bool = False  # whether a search can afford only a few descents, and none for each start of a lens
    # Whether its error falls slowly and not steadily. Its check then climbs by rungs alone, and compares three solves.
    is_uneven: bool = False
    most_rungs: Callable[[Layout, Wave], int] = lambda layout, wave: 0  # that this check may climb
    # Marks the variables whose least change takes an atom to a far slower discretisation; (atoms, columns), or False.
    unsteady: Callable[[Layout, Wave], Array] = lambda layout, wave: np.zeros((), bool)
    causes: str = "Sharp corners, very narrow gaps and sharp resonances cause this."  # of a missed tolerance

    def solver(
        self, wave: Wave, tolerance: float, workers: "Workers", obstacles: Obstacles = (), extra_rungs: int = 0
    ) -> "Solver":
        """Each of the `extra_rungs` makes the meshes finer than the tolerance asks."""
        module, _, name = self.solver_class.rpartition(".")
        return getattr(import_module(f"{__package__}.{module}"), name)(wave, tolerance, workers, obstacles, extra_rungs)


# The graded parameter goes as t⁷, which on 2,000 nodes reaches e⁻⁴⁰.
UNIFORM = Method("uniform.solver.UniformSolver", uniform_need, 40.0, tabulates_widths=False, has_harmonics=True)
# At e⁻²³⁰, the squares of distances are still far from underflow.
LAYERED = Method("layered.solver.LayeredSolver", layered_need, 230.0, tabulates_widths=True, has_harmonics=False)
PROBING = replace(LAYERED, solver_class="layered.solver.ProbingSolver")  # for costs that look inside atoms
# Beyond 1e-6, the fastest modes along z drown the slow ones in rounding.
PILLARS = Method(
    "pillars.solver.PillarSolver",
    pillars_need,
    12.0,  # its elements along z shrink to about 5e-6 of a wavelength
    tabulates_widths=False,
    has_harmonics=False,
    clearance=0.06,  # three times the least that it takes, since a solve slows down near that limit
    spacer=LEAST_SPACER,
    refusals=pillars_refusals,
    unsteady=unrounding,
    finest_tolerance=1e-6,
    has_rungs=False,
    gradcheck_tolerance=1e-5,
    ranking_tolerance=8e-3,  # at which a cell solves three times as fast
    is_slow=True,
)
# For an array whose atoms need a mesh of their section. A tenth of the tolerance takes five times as long there.
MESHED = replace(PILLARS, gradcheck_tolerance=1e-4)
PERIODIC = Method(
    "periodic.solver.PeriodicSolver",
    periodic_need,
    12.0,  # its nodes come about as near to an edge as those of the pillars do
    tabulates_widths=False,
    has_harmonics=False,
    refusals=periodic_refusals,
    gradcheck_tolerance=3e-5,  # at which its iterations go as far as single precision does
    ranking_tolerance=8e-3,
    is_slow=True,
    is_uneven=True,
    most_rungs=most_rungs,
    causes=(
        "Sharp resonances and very narrow gaps cause this, and so does a metal with slanted or sloped walls. "
        "Upright walls along x and y converge far sooner."
    ),
)
STEADY = replace(PERIODIC, solver_class="periodic.solver.SteadySolver")  # for finite differences of a cell


def choose(layout: Layout, wave: Wave) -> Method:
    """The uniform solver takes any arrangement in one medium, but it refines a whole outline for one corner or gap."""
    if isinstance(wave, SolidWave):
        if wave.lattice:
            return PILLARS if _suits_pillars(layout, wave) else PERIODIC
        return PILLARS if not len(layout) or (are_round(layout) | are_plain(layout, wave)).all() else MESHED
    if wave.faces or wave.period or wave.makeups or not len(layout):
        return LAYERED
    cornered = any(layout.shapes[group].has_corners for group in np.unique(layout.groups))
    narrow = _has_narrow_gap(layout)
    if narrow and first_closer_than(layout, TOUCHING):  # only it takes atoms that touch, or lie in others
        return LAYERED
    return LAYERED if (cornered or narrow) and is_row(layout, wave.k) else UNIFORM


def memory_need(
    layout: Layout,
    waves: Iterable[Wave],
    tolerance: float,
    *,
    reads_powers: bool = False,
    resized: bool = False,
    least_gap: float = np.inf,
    may_refine: bool = False,
) -> Need:
    """What it takes to hold one factorisation for each of the waves; `Need.peak` gives a process's bytes.

    A cost that `reads_powers` rules out the uniform solver. The other options are those of `Load`.
    """
    needs = []
    for wave in waves if len(layout) else ():
        method = choose(layout, wave)
        if reads_powers and method is UNIFORM:
            method = LAYERED
        needs.append(method.need(Load(layout, wave, tolerance, resized, least_gap, may_refine)))
    return total_need(needs)


def dipole_refusal(layout: Layout, wave: SolidWave) -> tuple[int, str] | None:
    """An atom that the wave's dipole lies too near for the solver, if there is one, and why."""
    return why_too_near(Bodies(layout, wave)) if wave.dipole else None


def multipole_model() -> "MultipoleModel":
    """For the solutions of a method that `has_harmonics`."""
    from metadesign.solvers.uniform.fields.responses import UniformMultipoles

    return UniformMultipoles()


def draft_solver(layout: Layout, wave: Wave, source: "PlaneWave", number: int, reflected: bool) -> "DraftSolver | None":
    """For the order `number` of designs that differ from `layout` only in widths and places, if any solver suits."""
    from metadesign.solvers.lamellar.solver import LamellarSolver, is_lamellar

    return LamellarSolver(layout, wave, source, number, reflected) if is_lamellar(layout, wave) else None


def required_method(wave: Wave, traces_powers: bool, looks_inside: bool) -> Method | None:
    """The solver that a cost needs whatever the layout, or None if `choose` may decide for each layout.

    A cost `traces_powers` if it names a share of the power, and `looks_inside` if it takes the field within an atom.
    """
    if isinstance(wave, SolidWave):
        return None  # both of its solvers offer all that a cost may ask for
    if looks_inside:
        return PROBING
    return LAYERED if traces_powers else None


def _suits_pillars(layout: Layout, wave: SolidWave) -> bool:
    """Of a cell. That solver is quicker on round pillars, and far more accurate on a metal's curved wall."""
    if not len(layout):
        return True
    bases, tops = layout.heights
    hosts = np.array(wave.stack.permittivities)[wave.stack.layer_of(wave.k * (bases + tops) / 2)]
    materials = [value for makeup in wave.all_makeups for value in makeup.permittivities]
    has_metal = min(hosts.real.min(), *(value.real for value in materials)) < 0
    if are_plain(layout, wave).all():
        suits = has_metal or all(layout.shapes[group].is_circle for group in np.unique(layout.groups))
    else:
        suits = has_metal and bool(are_round(layout).all() and Bodies(layout, wave).are_round.all())
    return suits and next(iter(pillars_refusals(layout, wave, str)), None) is None


def _has_narrow_gap(layout: Layout) -> bool:
    """It is asked at every step of a design, so what can be told from the atoms' spans along y comes first."""
    gap = _NARROW_GAP * np.median(layout.radii)
    y = layout.centers.imag
    if _least_spacing(y - layout.radii, y + layout.radii) > gap:
        return False
    if _least_spacing(layout.boxes[:, 1], layout.boxes[:, 3]) > gap + 2 * layout.polygon_errors.max():
        return False
    return first_closer_than(layout, gap) is not None


def _least_spacing(lows: np.ndarray, highs: np.ndarray) -> float:
    return float((np.sort(lows)[1:] - np.sort(highs)[:-1]).min(initial=np.inf))

"""A whole problem, as plain objects in nm and rad."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.design.costs import Cost
from metadesign.design.formulas.formula import AT_POINTS, OF_GROUPS, POWERS, Quantity
from metadesign.design.measure.spots import ideal_window, locations
from metadesign.design.plane import ExitPlane, Rule
from metadesign.design.pupil import Lens, Pupil
from metadesign.design.targets import Target
from metadesign.errors import ComputationError
from metadesign.geometry.drawing import with_bias
from metadesign.geometry.gaps import Obstacles, atoms_holding
from metadesign.geometry.lattice import Repeat
from metadesign.geometry.layout import Layout
from metadesign.physics.sources import Light
from metadesign.physics.wafer import Wafer
from metadesign.physics.wave import Wave
from metadesign.solvers.choice import Method, choose, required_method


@dataclass(frozen=True, eq=False)
class Case:
    """One light and its target. Of unpolarised light, `wave` and `source` are the first polarisation; see `parts`."""

    wave: Wave
    source: Light
    target: Target | None = None
    weight: float = 1.0
    bias: float = 0.0  # nm
    label: str = ""
    polarization: str = ""  # as the config names it
    orthogonal: tuple[Wave, Light] | None = None  # the second polarisation of unpolarised light

    @property
    def is_polarized(self) -> bool:
        return self.orthogonal is None

    @property
    def parts(self) -> tuple["Case", ...]:
        """The polarised cases that are solved for it: itself, or the two whose powers it is the mean of."""
        return (self,) if self.orthogonal is None else self._two_parts

    @cached_property
    def _two_parts(self) -> tuple["Case", "Case"]:
        assert self.orthogonal is not None
        wave, source = self.orthogonal
        first = replace(self, orthogonal=None)
        return first, replace(first, wave=wave, source=source)

    @property
    def foci(self) -> Array:
        return self.target.foci if self.target else np.zeros(0, complex)


class Surroundings(NamedTuple):
    """The parts of a problem that follow the scene's numbers."""

    cases: tuple[Case, ...]
    lens: Lens
    exit: Pupil | None
    plane: ExitPlane | None = None
    sensor_height: float | None = None


@dataclass(frozen=True, eq=False)
class Problem:
    layout: Layout
    cases: tuple[Case, ...]
    lens: Lens  # the disc that the config's own atoms fill, so that no design can change it; or one period
    exit: Pupil | None = None  # the exit plane, on which the transmitted power is measured
    plane: ExitPlane | None = None  # the same as a line that costs can be taken on, in two dimensions
    sensor_height: float | None = None  # the z of a cell's exit plane, on which formulas take `flux`
    cost: Cost | None = None
    scattered: bool = False  # whether the cost sees the scattered field rather than the total
    worst: bool = False  # whether the worst case counts rather than the mean
    tolerance: float = 1e-5
    # Where numbers of the scene are free: the surroundings for the values that a layout holds.
    rebuild: Callable[[Layout], Surroundings] | None = None

    def at(self, variables: Array) -> "Problem":
        """With that design, and the scene that goes with it."""
        layout = self.layout.moved(variables)
        return replace(self, layout=layout, **(self.rebuild(layout)._asdict() if self.rebuild else {}))

    def with_bias(self, bias: float) -> "Problem":
        try:
            return replace(self, layout=with_bias(self.layout, bias)) if bias else self
        except ValueError as error:
            raise ComputationError(str(error)) from None

    @cached_property
    def quantities(self) -> list[Quantity]:
        return list(self.cost.formula) if self.cost else []

    @property
    def waves(self) -> list[Wave]:
        """All that are solved, each once."""
        return list(dict.fromkeys(part.wave for case in self.cases for part in case.parts))

    @property
    def has_one_adjoint_per_case(self) -> bool:
        """Whether each case has one forward and one adjoint field, and these give the whole change of its cost."""
        return self.cost is not None and not self.cost.written and all(case.is_polarized for case in self.cases)

    @property
    def faces(self) -> tuple[float, ...]:
        """Those that atoms are laid on."""
        return self.cases[0].wave.bare_faces

    @cached_property
    def outer(self) -> Layout:
        """The atoms with their shells and coats."""
        wave = self.cases[0].wave
        return wave.outlines(self.layout).outer if wave.makeups or wave.coats else self.layout

    @property
    def boxes(self) -> Array:
        """Of the `outer` atoms. With none, a stretch of the outermost face stands for them."""
        wave = self.cases[0].wave
        x = max(wave.faces, default=0.0)
        reach = wave.wavelength / 2
        return self.outer.boxes if len(self.layout) else np.array([[x, -reach, x, reach]])

    @property
    def period(self) -> float | None:
        return self.cases[0].wave.period

    @property
    def repeat(self) -> Repeat | None:
        return self.cases[0].wave.repeat

    @property
    def wafer(self) -> Wafer:
        return self.cases[0].wave.wafer

    def lit_lens(self, case: Case) -> Lens:
        """The part of the lens that the case's aperture leaves open."""
        return replace(self.lens, radius=min(self.lens.radius, case.source.stop_radius))

    def focal_window(self, case: Case, number: int) -> Pupil:
        """The disc on which a formula takes the efficiency of a case's focus."""
        return ideal_window(locations(case.wave, case.foci)[number], self.lit_lens(case), case.wave)

    @cached_property
    def formula_points(self) -> dict[complex, int | None]:
        """Those in the outlines' plane at which a formula takes the field, each with the atom that holds it."""
        rows = [quantity.arguments for quantity in self.quantities if quantity.name in AT_POINTS]
        points = self.wafer.among_outlines(self.wafer.from_coordinates(np.array(rows)))
        if not points.size:
            return {}
        scene = self.outer.repeated(self.period, 0) if self.period else self.outer
        places = points - 1j * self.period * np.round(points.imag / self.period) if self.period else points
        holders = dict(atoms_holding(scene, places).T.tolist())
        return {point: holders[row] % len(self.layout) if row in holders else None for row, point in enumerate(points)}

    @property
    def singular_points(self) -> Array:
        """Of the forward and the adjoint fields, outside the atoms."""
        points = []
        for case in self.cases:
            points += [
                *self.wafer.among_outlines(case.foci),
                *self.wafer.among_outlines(np.array(case.source.singular_points)),
            ]
        points += [point for point, atom in self.formula_points.items() if atom is None]
        return np.unique(np.array(points, complex))

    @property
    def obstacles(self) -> Obstacles:
        """What atoms must not touch."""
        lines = [self.plane.ends] if self.plane else []
        lossy_films = any(np.any(np.imag(case.wave.layers[1:])) for case in self.cases)
        if self.period and lossy_films and any(quantity.name == "into_substrate" for quantity in self.quantities):
            lines.append((complex(self.faces[0], -self.period / 2), complex(self.faces[0], self.period / 2)))
        for index, case in enumerate(self.cases if self.cost else ()):
            assert self.cost is not None
            for quantity in self.cost.formula.quantities(index):
                if quantity.name == "focus_efficiency":
                    lines += self._as_line(self.focal_window(case, int(quantity.arguments[0])))
        return (*dict.fromkeys(lines), *((point, point) for point in self.singular_points))

    def _as_line(self, window: Pupil) -> list[tuple[complex, complex]]:
        """Its two ends, if it lies in the outlines' plane."""
        assert window.height is not None
        ends = self.wafer.points(window.center + window.radius * np.array([-1j, 1j]), window.height)
        return [tuple(pair) for pair in self.wafer.among_outlines(ends).reshape(-1, 2).tolist()]

    @cached_property
    def method(self) -> Method | None:
        """The solver that the cost needs, if it is not free to choose."""
        names = {quantity.name for quantity in self.quantities}
        is_inside = any(atom is not None for atom in self.formula_points.values())
        is_dipole_lens = "focus_efficiency" in names and not all(case.source.heading for case in self.cases)
        traces_powers = bool(names.intersection(POWERS)) or is_dipole_lens
        return required_method(self.cases[0].wave, traces_powers, bool(names.intersection(OF_GROUPS)) or is_inside)

    @property
    def solver_method(self) -> Method:
        """The solver that takes the problem's own design."""
        return self.method or choose(self.layout, self.cases[0].wave)

    def plane_rule(self) -> Rule:
        """One rule for all cases."""
        assert self.plane is not None
        period = min(case.wave.shortest for case in self.cases) / (self.cost.degree if self.cost else 2)
        kinks = np.concatenate([np.zeros(0), *(case.target.kinks for case in self.cases if case.target)])
        layout = self.outer
        if self.period:
            layout = layout.repeated(self.period, max(abs(self.plane.low), abs(self.plane.high)))
        return self.plane.rule(layout, period, self.tolerance, self.singular_points, kinks)

    def case_weights(self) -> Array:
        """Rows of weights on the cases' costs. The cost is that of the worst row; the mean has just one.

        A heavier case must do better, so its weight multiplies a cost that is minimised and divides one that is not.
        """
        weights = np.array([case.weight for case in self.cases])
        if not self.worst:
            return weights[None] / weights.sum()
        return np.diag((weights / weights.mean()) ** (self.cost.sign if self.cost else 1))

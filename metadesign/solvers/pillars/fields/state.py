"""The numbers that a solve gives, from which fields and powers follow. Lengths are in 1/k."""

from collections.abc import Callable
from dataclasses import dataclass

from metadesign.arrays import Array
from metadesign.physics.solid import SolidWave
from metadesign.physics.traced import Traced
from metadesign.runtime.threads import Workers
from metadesign.solvers.interface import AdjointSource
from metadesign.solvers.pillars.column import Column
from metadesign.solvers.pillars.families import Ensemble
from metadesign.solvers.pillars.fields.beams import IncidentBeam
from metadesign.solvers.pillars.fields.dipoles import IncidentDipole
from metadesign.solvers.pillars.fields.planes import IncidentPlaneWave
from metadesign.solvers.pillars.waves import passed_on

Incident = IncidentPlaneWave | IncidentBeam | IncidentDipole


@dataclass(frozen=True, eq=False)
class SolvedPillars:
    wave: SolidWave
    ensemble: Ensemble
    incident: Incident
    arriving: Array  # x: the field that reaches each pillar, on its basis
    moments: Array  # y = T x: the overlaps of its polarisation with the basis's functions
    workers: Workers

    @property
    def column(self) -> Column:
        return self.ensemble.column

    @property
    def from_afar(self) -> IncidentPlaneWave | IncidentBeam:
        """The incident light, where it is known to be no dipole."""
        assert not isinstance(self.incident, IncidentDipole)
        return self.incident

    def passed_on(self, side: int) -> Array:
        """The factor on each incident wave with which the bare stack sends it to that side."""
        incident = self.from_afar
        return passed_on(self.column.slab.stack, incident.kappa, incident.way, incident.origin, side)


def of_moments(value: Array | complex, pullback: Callable[[Array], Array]) -> Traced:
    """A value that depends on the moments. `pullback` turns a weight on it into weights on them."""

    def deposit(weights: Array, source: AdjointSource) -> None:
        source.add_to_moments(pullback(weights))

    return Traced(value, deposit=deposit)


def linear_in_moments(value: Array | complex, rows: Array) -> Traced:
    """A value that changes by `rows` @ δy."""
    return of_moments(value, lambda weights: weights.ravel() @ rows.reshape(weights.size, -1))

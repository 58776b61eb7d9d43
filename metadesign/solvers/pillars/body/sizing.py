"""The size of a body's equations, judged without meshing it. The counts are rough fits to seeded bodies."""

import math
from typing import NamedTuple

from metadesign.geometry.pieces import Segment
from metadesign.solvers.pillars.accuracy import PillarAccuracy
from metadesign.solvers.pillars.body.kinds import BodyKind
from metadesign.solvers.pillars.cylinders import FamilyPlan

_USUAL = PillarAccuracy(1e-3).precision  # at which the counts below hold
_ON_RADIUS = 55  # functions of a round body's plan, for each wall
_PER_QUADRANT = 300  # of any other's, and
_PER_CORNER = 200  # for each corner in its sector
_PER_UNKNOWN = 24e3  # bytes of the factors and of the fields at the quadrature points, in a mesh of 20,000 unknowns


class BodySize(NamedTuple):
    plan: float  # functions
    blocks: int  # of its T-matrix; 0 if it is round, and so has one for each harmonic
    port: float  # functions
    variables: int

    def solving_bytes(self, along_z: float, basis: float) -> float:
        """What a thread holds while it solves the body, for so many functions of z and of the basis."""
        unknowns = self.plan * along_z
        factors = _PER_UNKNOWN * (unknowns / 2e4) ** 0.2
        return unknowns * (factors + 32 * basis)  # the fields of all basis functions, and one copy


def body_size(plan: FamilyPlan, accuracy: PillarAccuracy, host: complex) -> BodySize:
    """Of the family's last member. A plan grows with the precision, the walls and the wavelengths across it."""
    kind = plan.kind
    assert isinstance(kind, BodyKind)
    body = kind.body(plan.sizes[-1])
    cylinder = plan.cylinder
    shapes = [contour for volume in body.volumes for contour in body.layout.shape(volume.atom).contours]
    finer = (accuracy.precision / _USUAL) ** 2.6
    wider = max(cylinder.radius * abs(host + cylinder.contrast) ** 0.5 / 4, 1)
    growth = len(shapes) ** 0.6 * finer * wider
    variables = len(kind.fixed)
    if kind.is_round and math.isinf(plan.port_gap):
        return BodySize(_ON_RADIUS * growth, 0, 0.0, variables)

    blocks = 2 ** len(kind.mirrors(plan.sizes))
    corners = max(sum(isinstance(piece, Segment) for piece in shape.pieces) for shape in shapes)
    functions = (4 * _PER_QUADRANT + _PER_CORNER * corners) / blocks * growth
    round_it = body.silhouette.length / plan.port_gap
    along_it = 1 + (cylinder.high - cylinder.low) / plan.port_gap
    return BodySize(functions, blocks, 1.7 * accuracy.precision * round_it**0.7 * along_it**0.5, variables)

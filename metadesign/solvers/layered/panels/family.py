"""A *family* of bodies that differ only in their place along y and a little in their width. They share one port.

A body's T-matrix turns what its poles read of the incoming field into the strengths that they radiate with:

    T = Σ over sectors  Cᵀ S C,      of shape (poles, poles).

C leads from the readings to the amplitudes of the port's waves (see `port`), and S is the scattering matrix between
these (see `member`). S is a Chebyshev series in the width, fitted to a few *samples* that are solved in full. Any other
*member* of the family is then given by its `terms`, which are the polynomials' values at its width.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.layout import SCALE_Y, THETA, Y
from metadesign.geometry.sections import Section
from metadesign.solvers.layered.panels.body import Body, Change
from metadesign.solvers.layered.panels.frame import FamilyFrame, NudgedRim
from metadesign.solvers.layered.panels.member import SolvedMember
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.panels.series import (
    MOST_TERMS,
    SAMPLE_PLACES,
    SectorSeries,
    applied,
    evaluated,
    fitted,
    to_coefficients,
)
from metadesign.solvers.layered.panels.variations import reassembled

WIDTH = Change(atom=0, variable=SCALE_Y)
_PROXY_STRIDE = 3  # the series is judged on every third proxy's field, since neighbouring ones are much alike
# Per pole, and chosen by trial: a body that scatters less is judged as if it scattered this much. Otherwise one of
# nearly the host's material would be asked for digits that it does not have.
_FAINT_SCATTERING = 3e-4


class UnresolvedSeries(Exception):
    """The response changes too fast with the width to be interpolated, or the body's contacts change with it."""


class MemberGeometry(NamedTuple):
    """A member before it is solved."""

    body: Body
    section: Section
    rim: Panels


class TraceTable(NamedTuple):
    """Series for the matrix from the waves' amplitudes to the traces on the rim, and for its derivatives."""

    traces: SectorSeries
    slopes: dict[Change, SectorSeries]


class BodyFamily:
    """Making it takes one solve for each term of the series. After that, a member costs only a short sum.

    The changes of its spec fall into three kinds, whose derivatives `slopes` takes in three ways: `rigid_changes`
    leave the equations as they are; the width has the series' own derivative; and the rest need differences.
    """

    def __init__(self, frame: FamilyFrame, bloch_factor: complex = 1) -> None:
        """Raises `UnresolvedSeries` if the members must be solved one by one."""
        self.frame = frame
        self.spec = spec = frame.spec
        self.port = frame.port
        self._bloch_factor = bloch_factor
        self._model = MemberGeometry(spec.body, frame.section, frame.rim)
        self._trace_tables: dict[tuple[tuple[complex, ...], bool], TraceTable] = {}

        self.rigid_changes = [change for change in spec.changes if spec.body.moves_rigidly(change, frame.stack)]
        self._deforming = [change for change in spec.changes if change not in self.rigid_changes]
        self._differenced = [change for change in self._deforming if change != WIDTH or not spec.spread]

        self._sample_geometries = list[MemberGeometry]()
        self.solved_samples = list[SolvedMember]()  # kept only if differences will be taken
        self.scatterings, self.trace_series = self._fit_series()
        if spec.spread and self.contact_changes:
            raise UnresolvedSeries

    def _fit_series(self) -> tuple[SectorSeries, SectorSeries]:
        """Solves samples until the series has converged, and returns those of S and of the traces."""
        spread = self.spec.spread
        scatterings = []
        traces = []
        for geometry, sample in self._solve_samples(self.frame.permittivities, MOST_TERMS if spread else 1):
            self._sample_geometries.append(geometry)
            scatterings.append(sample.scattering)
            traces.append(sample.traces)
            if self._differenced:
                self.solved_samples.append(sample)
            if len(scatterings) > self.frame.accuracy.least_terms:  # only the first few are differenced
                sample.forget_equations()
            if not spread or self._has_converged(scatterings):
                break
        else:
            raise UnresolvedSeries
        for sample in self.solved_samples:
            sample.traces = sample.scattering = []  # the series hold them
        return fitted(scatterings), fitted(traces)

    def _solve_samples(
        self, permittivities: tuple[complex, ...], count: int
    ) -> Iterator[tuple[MemberGeometry, SolvedMember]]:
        """The members at the first `count` of the `SAMPLE_PLACES`, one at a time. The first is the frame's model."""
        frame = self.frame
        if frame.wiring.period and permittivities == frame.permittivities:
            of_model = frame.endless_matrices
        else:
            of_model = frame.equations.assemble(frame.rim, permittivities, keep=count > 1)
        yield self._model, SolvedMember(frame, of_model, self._bloch_factor)
        for place in SAMPLE_PLACES[1:count].tolist():
            geometry = self.geometry(self.spec.body.scale_y + self.spec.spread * place)
            yield (
                geometry,
                SolvedMember(frame, reassembled(frame.equations, of_model, geometry.rim), self._bloch_factor),
            )

    def _has_converged(self, scatterings: list[list[Array]]) -> bool:
        """Whether the last term of the series through these samples is small against the first, for typical fields."""
        accuracy = self.frame.accuracy
        if len(scatterings) < accuracy.least_terms:
            return False
        to_first_and_last = to_coefficients(len(scatterings))[[0, -1]]
        sizes = []
        for all_fields, matrices in zip(self.port.samples, zip(*scatterings, strict=True), strict=True):
            fields = all_fields[:, ::_PROXY_STRIDE]
            coefficients = evaluated(np.array(matrices), to_first_and_last)
            sizes.append(np.linalg.norm(fields.T @ coefficients @ fields, axis=(1, 2)))
        first, last = np.linalg.norm(sizes, axis=0)
        weight = np.abs(self.frame.stack.weights[self.port.layers]).min()  # S is in proportion to p
        return last <= accuracy.interpolation * max(first, _FAINT_SCATTERING * len(self.port) * weight)

    def transposed(self) -> "BodyFamily":
        """The same family with Tᵀ in place of T. Its traces are still those of T."""
        other = copy(self)
        other.scatterings = [series.swapaxes(1, 2).copy() for series in self.scatterings]
        return other

    def terms(self, scales_y: Array) -> Array:
        """The values of Chebyshev's polynomials for members of these widths; shape (members, terms)."""
        places = (scales_y - self.spec.body.scale_y) / (self.spec.spread or 1)
        return chebyshev.chebvander(places, len(self._sample_geometries) - 1)

    def geometry(self, scale_y: float) -> MemberGeometry:
        """The exact geometry of the member of that width."""
        if not self.spec.spread:
            return self._model
        body = self.spec.body.widened(scale_y)
        section = self.frame.section_of(body, self.frame.section)
        if not section:
            raise UnresolvedSeries
        return MemberGeometry(body, section, self.frame.wiring.rim(section))

    @cached_property
    def _rim_series(self) -> tuple[Panels, Array, Array]:
        """The model's whole rim, and the series of the panels' anchors and of their coefficients."""
        rims = [self.frame.wiring.whole(geometry.rim) for geometry in self._sample_geometries]
        anchors, coefficients = fitted([[rim.anchors, rim.coefficients] for rim in rims])
        return rims[0], anchors, coefficients

    def whole_rim(self, terms: Array) -> Panels:
        """The whole rim of one member, interpolated as its traces are."""
        model, anchors, coefficients = self._rim_series
        return model.reshaped(terms @ anchors, evaluated(coefficients, terms))

    def amplitudes(self, readings: Array) -> list[Array]:
        """C times the readings, for each sector; from shape (members, poles) to (members, waves)."""
        return [readings @ matrix.T for matrix in self.port.to_amplitudes]

    def t_matrix(self, terms: Array) -> Array:
        """T of one member; shape (poles, poles)."""
        sectors = zip(self.port.to_amplitudes, self.scatterings, strict=True)
        return np.sum([matrix.T @ evaluated(series, terms) @ matrix for matrix, series in sectors], axis=0)

    def strengths(self, terms: Array, readings: Array) -> Array:
        """Each member's T times its readings; both have shape (members, poles, fields)."""
        strengths = np.zeros_like(readings)
        for matrix, series in zip(self.port.to_amplitudes, self.scatterings, strict=True):
            if readings.shape[2] == 1:  # for one field it does not pay to form each member's S
                strengths[..., 0] += applied(series, terms, readings[..., 0] @ matrix.T) @ matrix
            else:
                strengths += matrix.T @ (evaluated(series, terms) @ (matrix @ readings))
        return strengths

    def traces(self, terms: Array, readings: Array, table: SectorSeries | None = None) -> Array:
        """u and ∂u/∂n × speed on the host's side of the whole rim; shape (members, 2, nodes).

        `readings` has shape (members, poles). A series from `trace_table` may stand in for the family's own.
        """
        return self.traces_of(terms, self.amplitudes(readings), table or self.trace_series)

    def traces_of(self, terms: Array, amplitudes: list[Array], table: SectorSeries) -> Array:
        """As `traces`, but from each sector's amplitudes."""
        by_sector = [
            applied(series, terms, incoming).reshape(len(terms), 2, -1)
            for series, incoming in zip(table, amplitudes, strict=True)
        ]
        return self.frame.wiring.unfolded(by_sector)

    def trace_table(self, permittivities: tuple[complex, ...], with_slopes: bool) -> TraceTable:
        """The series of the traces if the regions had these permittivities. Only a cost inside an atom asks for it."""
        if not with_slopes and permittivities == self.frame.permittivities:
            return TraceTable(self.trace_series, {})
        key = permittivities, with_slopes
        if key not in self._trace_tables:
            changes = [change for change in self._deforming if with_slopes and change not in self.contact_changes]
            by_sample = []
            for geometry, sample in self._solve_samples(permittivities, len(self._sample_geometries)):
                nudges = list(self._nudges(geometry, changes).values())
                by_sample.append([sample.traces, *sample.trace_slopes(nudges)])
            traces, *slopes = map(fitted, zip(*by_sample, strict=True))
            self._trace_tables[key] = TraceTable(traces, dict(zip(changes, slopes, strict=True)))
        return self._trace_tables[key]

    def _nudges(self, geometry: MemberGeometry, changes: Sequence[Change]) -> dict[Change, NudgedRim]:
        """A member's rim after a small step of each change. Those that open or close a contact are left out."""
        nudges = {change: self.frame.nudged(*geometry, change) for change in changes}
        return {change: nudged for change, nudged in nudges.items() if nudged}

    @cached_property
    def sample_nudges(self) -> list[dict[Change, NudgedRim]]:
        """For each of the first few samples, its rim after a step of each change that needs a difference."""
        geometries = self._sample_geometries[: self.frame.accuracy.least_terms]
        return [self._nudges(geometry, self._differenced) for geometry in geometries]

    @property
    def contact_changes(self) -> list[Change]:
        """The changes that open or close a contact, so that no difference can be taken."""
        return [change for change in self._differenced if any(change not in nudges for nudges in self.sample_nudges)]

    def _moved_rigidly(self, mesh: Panels, change: Change) -> Panels:
        """The mesh after a shift or a clockwise turn by the frame's `motion`, in 1/k or rad."""
        motion = self.frame.motion
        if change.variable != THETA:
            return mesh.shifted(motion * (1j if change.variable == Y else 1))
        center = self.spec.body.atoms[0].pose.center
        turn = np.exp(-1j * motion)
        return mesh.reshaped(center + turn * (mesh.anchors - center), turn * mesh.coefficients)

    def nudged_outlines(self, geometry: MemberGeometry) -> dict[Change, NudgedRim]:
        """A member's whole rim after a small step of each change."""
        whole = self.frame.wiring.whole
        nudges = {}
        for change, (rim, step) in self._nudges(geometry, self._deforming).items():
            nudges[change] = NudgedRim(whole(rim), step)
        for change in self.rigid_changes:
            nudges[change] = NudgedRim(self._moved_rigidly(whole(geometry.rim), change), self.frame.motion)
        return nudges

    @cached_property
    def _amplitude_slopes(self) -> dict[Change, list[tuple[int, Array]]]:
        """For each rigid change and sector: the sector that its derivative comes from, and the matrix from that."""
        frame = self.frame
        port = self.port
        sectors = range(len(self.scatterings))
        by_change = {}
        for change in self.rigid_changes:
            moved_traces = port.proxy_traces(self._moved_rigidly(frame.rim, change))
            slopes = (moved_traces - port.model_traces) / frame.motion
            origins = sectors[::-1] if change.variable in (THETA, Y) else sectors  # these make even waves odd
            by_change[change] = [
                (origin, port.reexpansion(slopes, origin, sector)) for sector, origin in enumerate(origins)
            ]
        return by_change

    def moved_through(self, amplitudes: list[Array]) -> Iterator[tuple[Change, list[Array]]]:
        """For each rigid change, the derivative of the amplitudes as the body moves through a field that stays put."""
        for change, matrices in self._amplitude_slopes.items():
            yield change, [amplitudes[origin] @ matrix.T for origin, matrix in matrices]

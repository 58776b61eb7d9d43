"""Bodies that differ in their place along y, and perhaps a little in their width: one port, and one table.

The scattering matrix T = Cᵀ S C turns what a body's poles read into the strengths that they radiate with. C leads from
readings to the amplitudes of the port's waves, and S (see `member`) is a Chebyshev series in the width.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from metadesign.arrays import Array
from metadesign.geometry.layout import SCALE_Y, THETA, Y
from metadesign.geometry.sections import Section
from metadesign.runtime.memo import cached_property
from metadesign.solvers.layered.panels.body import Body, Change
from metadesign.solvers.layered.panels.frame import Frame, Nudged
from metadesign.solvers.layered.panels.member import Fields, Member
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.panels.series import PLACES, Series, applied, blended, each_term, fit, fitted, summed

_WIDTH = Change(0, SCALE_Y)


class Unresolved(Exception):
    """The response changes too fast with the width to be interpolated."""


class Shaped(NamedTuple):
    """A member before it is solved."""

    body: Body
    section: Section
    rim: Panels


class TraceTable(NamedTuple):
    """From amplitudes to traces, and the derivatives of that."""

    traces: Series
    slopes: dict[Change, Series]


class Family:
    """It takes one solve for each term to make; after that a member costs only a short sum."""

    def __init__(self, frame: Frame, bloch_factor: complex = 1) -> None:
        self.frame = frame
        self.spec = frame.spec
        self.port = frame.port
        self._bloch_factor = bloch_factor
        body = self.spec.body
        stack = frame.stack
        self._rigid = [change for change in self.spec.changes if body.moves_rigidly(change, stack)]
        self._deforming = [change for change in self.spec.changes if change not in self._rigid]
        self._model = Shaped(body, frame.section, frame.rim)
        self._trace_tables: dict[tuple[tuple[complex, ...], bool], TraceTable] = {}
        self._shapes = list[Shaped]()
        self._kept = list[Member]()
        found = []
        # A table gives the slope by the width. Any other is taken at a few widths, once the fields are known.
        self._differenced = [change for change in self._deforming if change != _WIDTH or not self.spec.spread]
        for shaped, member in self._members(frame.permittivities, len(PLACES) if self.spec.spread else 1):
            self._shapes.append(shaped)
            self._kept += [member] * bool(self._differenced)
            found.append((member.scattering, member.traces))
            if len(found) > frame.accuracy.least_terms:
                member.forget_equations()
            if not self.spec.spread or self._has_converged([scattering for scattering, _ in found]):
                break
        else:
            raise Unresolved
        self.scatterings, self._traces = map(fitted, zip(*found, strict=True))
        for member in self._kept:
            member.traces = member.scattering = []  # the series hold them
        if self.spec.spread and self.broken:
            raise Unresolved

    def transposed(self) -> "Family":
        """With Tᵀ in place of T. It has no traces of its own."""
        other = copy(self)
        other.scatterings = [series.swapaxes(1, 2).copy() for series in self.scatterings]
        return other

    def _shaped(self, scale_y: float) -> Shaped:
        body = self.spec.body.widened(scale_y)
        if not (section := self.frame.section_of(body, self.frame.section)):
            raise Unresolved
        return Shaped(body, section, self.frame.wiring.rim(section))

    def _members(self, permittivities: tuple[complex, ...], count: int) -> Iterator[tuple[Shaped, Member]]:
        """Those at the first of `PLACES`."""
        frame = self.frame
        spec = self.spec
        if frame.wiring.period and permittivities == frame.permittivities:
            first = frame.periodic_equations
        else:
            first = frame.equations.fill(frame.rim, permittivities, keep=count > 1)
        yield self._model, Member(frame, first, self._bloch_factor)
        for place in PLACES[1:count].tolist():
            shaped = self._shaped(spec.body.atoms[0].pose.scale_y + spec.spread * place)
            yield shaped, Member(frame, frame.equations.refill(first, shaped.rim), self._bloch_factor)

    def _nudges(self, shaped: Shaped, changes: Sequence[Change]) -> dict[Change, Nudged]:
        """Of those changes that keep all contacts."""
        return {change: nudged for change in changes if (nudged := self.frame.nudged(*shaped, change))}

    def _has_converged(self, scatterings: list[list[Array]]) -> bool:
        """Whether the last term is small against the first, as typical fields see them."""
        accuracy = self.frame.accuracy
        if len(scatterings) < accuracy.least_terms:
            return False
        series = [
            blended(np.array(matrices), fit(len(scatterings))[[0, -1]]) for matrices in zip(*scatterings, strict=True)
        ]
        seen = (
            fields[:, ::3].T @ terms @ fields[:, ::3] for fields, terms in zip(self.port.samples, series, strict=True)
        )
        first, last = np.linalg.norm([np.linalg.norm(terms, axis=(1, 2)) for terms in seen], axis=0)
        weight = np.abs(self.frame.stack.weights[self.port.layers]).min()
        return last <= accuracy.interpolation * max(first, 3e-4 * len(self.port) * weight)  # it may hardly scatter

    def terms(self, scales_y: Array) -> Array:
        """The weights of the Chebyshev coefficients for members; shape (members, terms)."""
        places = (scales_y - self.spec.body.atoms[0].pose.scale_y) / (self.spec.spread or 1)
        return chebyshev.chebvander(places, len(self._shapes) - 1)

    @cached_property
    def _outline_series(self) -> tuple[Panels, Series]:
        outlines = [self.frame.wiring.whole(shaped.rim) for shaped in self._shapes]
        return outlines[0], fitted([[outline.anchors, outline.coefficients] for outline in outlines])

    def outline(self, terms: Array) -> Panels:
        """The whole rim of one member."""
        first, (anchors, coefficients) = self._outline_series
        return first.reshaped(terms @ anchors, blended(coefficients, terms))

    def shaped(self, scale_y: float) -> Shaped:
        return self._shaped(scale_y) if self.spec.spread else self._model

    def amplitudes(self, readings: Array) -> list[Array]:
        """For readings of shape (members, poles); each sector's have shape (members, waves)."""
        return [readings @ matrix.T for matrix in self.port.to_amplitudes]

    def scattering(self, terms: Array) -> Array:
        """T of one member."""
        parts = zip(self.port.to_amplitudes, self.scatterings, strict=True)
        return np.sum([matrix.T @ blended(series, terms) @ matrix for matrix, series in parts], axis=0)

    def strengths(self, terms: Array, readings: Array) -> Array:
        """T times `readings`, which have shape (members, poles, fields)."""
        strengths = np.zeros_like(readings)
        for matrix, series in zip(self.port.to_amplitudes, self.scatterings, strict=True):
            if readings.shape[2] == 1:
                strengths[..., 0] += applied(series, terms, readings[..., 0] @ matrix.T) @ matrix
            else:
                strengths += matrix.T @ (blended(series, terms) @ (matrix @ readings))
        return strengths

    def traces(self, terms: Array, readings: Array, table: Series | None = None) -> Array:
        """u and ∂u/∂n × speed on the host's side of the whole rim; shape (members, 2, nodes)."""
        return self.traces_of(terms, self.amplitudes(readings), table or self._traces)

    def traces_of(self, terms: Array, amplitudes: list[Array], table: Series) -> Array:
        parts = zip(table, amplitudes, strict=True)
        return self.frame.wiring.unfolded(
            [applied(series, terms, sent).reshape(len(terms), 2, -1) for series, sent in parts]
        )

    def trace_table(self, permittivities: tuple[complex, ...], with_slopes: bool) -> TraceTable:
        """Of members of those materials. Only a cost that looks inside atoms needs more than the family's own."""
        if not with_slopes and permittivities == self.frame.permittivities:
            return TraceTable(self._traces, {})
        if (permittivities, with_slopes) not in self._trace_tables:
            found = []
            changes = [change for change in self._deforming if with_slopes and change not in self.broken]
            for shaped, member in self._members(permittivities, len(self._shapes)):
                found.append([member.traces, *member.trace_slopes(list(self._nudges(shaped, changes).values()))])
            traces, *slopes = map(fitted, zip(*found, strict=True))
            self._trace_tables[permittivities, with_slopes] = TraceTable(
                traces, dict(zip(changes, slopes, strict=True))
            )
        return self._trace_tables[permittivities, with_slopes]

    def _carried(self, mesh: Panels, change: Change) -> Panels:
        """After a rigid step of the frame's `motion`, in rad or 1/k."""
        motion = self.frame.motion
        center = self.spec.body.atoms[0].pose.center
        if change.variable != THETA:
            return mesh.shifted(motion * (1j if change.variable == Y else 1))
        turn = np.exp(-1j * motion)
        return mesh.reshaped(center + turn * (mesh.anchors - center), turn * mesh.coefficients)

    def nudged_outlines(self, shaped: Shaped) -> dict[Change, Nudged]:
        """A member's whole rim after a step of each change."""
        whole = self.frame.wiring.whole
        found = {
            change: Nudged(whole(rim), step) for change, (rim, step) in self._nudges(shaped, self._deforming).items()
        }
        return found | {
            change: Nudged(self._carried(whole(shaped.rim), change), self.frame.motion) for change in self._rigid
        }

    @cached_property
    def _rigid_motions(self) -> dict[Change, list[tuple[int, Array]]]:
        """For each sector, the one that its new amplitudes come from, and the matrix."""
        frame = self.frame
        port = self.port
        motions = {}
        sectors = range(len(self.scatterings))
        for change in self._rigid:
            slopes = (port.proxy_traces(self._carried(frame.rim, change)) - port.model_traces) / frame.motion
            origins = sectors[::-1] if change.variable in (THETA, Y) else sectors  # these make even waves odd
            motions[change] = [(origin, port.exchange(slopes, origin, sector)) for sector, origin in enumerate(origins)]
        return motions

    def moved_through(self, amplitudes: list[Array]) -> Iterator[tuple[Change, list[Array]]]:
        """For each rigid motion: the derivative of the amplitudes, as the body sees the same field from a new place."""
        for change, matrices in self._rigid_motions.items():
            yield change, [amplitudes[origin] @ matrix.T for origin, matrix in matrices]

    @cached_property
    def _kept_nudges(self) -> list[dict[Change, Nudged]]:
        return [self._nudges(shaped, self._differenced) for shaped in self._shapes[: self.frame.accuracy.least_terms]]

    @property
    def broken(self) -> list[Change]:
        """The changes that open or close a contact, so that no difference can be taken."""
        return [change for change in self._differenced if any(change not in nudges for nudges in self._kept_nudges)]

    def _by_differences(self, terms: Array, left: list[Array], right: list[Array]) -> dict[Change, Array]:
        """The fields may resonate and need all terms. The equations do not, so a few widths give their differences."""
        columns = [[sent.T for sent in side] for side in (left, right)]
        weights = terms @ fit(len(self._kept))
        at_places = [member.adjoints(columns[0]) for member in self._kept]
        adjoints = [np.einsum("mp,pim->im", weights, sector) for sector in zip(*at_places, strict=True)]
        traces = [applied(series, terms, sent).T for series, sent in zip(self._traces, right, strict=True)]
        fields = Fields(columns[0], columns[1], adjoints, traces)
        slopes = [
            member.slopes(list(nudges.values()), fields)
            for member, nudges in zip(self._kept, self._kept_nudges, strict=False)
        ]
        weights = terms[:, : len(slopes)] @ fit(len(slopes))
        return dict(zip(self._kept_nudges[0], np.einsum("mp,pcm->cm", weights, slopes), strict=True))

    def derivatives(self, terms: Array, forward: Array, adjoint: Array) -> dict[Change, Array]:
        """Of adjoint · T forward, for each member; but not by the `broken` changes."""
        right = self.amplitudes(forward)
        left = self.amplitudes(adjoint)
        found = {}
        by_term = [each_term(series, sent) for series, sent in zip(self.scatterings, right, strict=True)]
        if self.spec.spread and _WIDTH in self._deforming:
            rates = terms[:, :-1] @ chebyshev.chebder(np.eye(terms.shape[1]), scl=1 / self.spec.spread)
            found[_WIDTH] = _dots(left, [summed(products, rates) for products in by_term])
        if self._kept:
            found |= self._by_differences(terms, left, right)
        if self._rigid:  # with D the derivative of the amplitudes, δS = Dᵀ S + S D
            scattered = [summed(products, terms) for products in by_term]
            returned = [applied(series, terms, sent) for series, sent in zip(self.scatterings, left, strict=True)]
            for (change, new_left), (_, new_right) in zip(
                self.moved_through(left), self.moved_through(right), strict=True
            ):
                found[change] = _dots(new_left, scattered) + _dots(returned, new_right)
        return found


def _dots(left: Sequence[Array], right: Sequence[Array]) -> Array:
    """For each member, over all sectors."""
    return np.sum([np.sum(one * other, axis=1) for one, other in zip(left, right, strict=True)], axis=0)

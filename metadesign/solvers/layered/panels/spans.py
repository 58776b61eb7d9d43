"""How a section's edges are cut into panels. The same plan fits the section after it has moved a little.

A *share* is a place along an edge, from 0 at its start to 1 at its end. A *span* is the piece of an edge between two
shares, with all that is needed to make it a panel of `mesh`.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.pieces import Curve
from metadesign.geometry.sections import Section
from metadesign.solvers.layered.panels.mesh import Panels

NO_CORNER = -1
# Of the polynomial for an arc's velocity. On the largest turn that a panel may have, it is right to rounding.
_ARC_DEGREE = 11
_FIT_COUNT = 24  # twice as many Chebyshev nodes as that polynomial has coefficients
_FIT_NODES = (1 - np.cos(np.pi * (np.arange(_FIT_COUNT) + 0.5) / _FIT_COUNT)) / 2


class Span(NamedTuple):
    """The plan of one panel. Many are kept as an array of `SPAN`, which has the same fields."""

    edge: int
    start: float  # the share at the panel's anchor
    end: float  # less than `start` if the panel runs against its edge
    corner: int = NO_CORNER  # the vertex at its start, if it is graded towards one
    shrunk: float = 1.0  # a panel on the way into a deep corner ends at this fraction of the span
    power: int = 1  # this and `e_folds` are the grading; see `mesh`
    e_folds: float = 0.0
    order: int = 0  # the number of its Gauss nodes


SPAN = np.dtype(list(Span.__annotations__.items()))


@cache
def _least_squares(degree: int) -> tuple[Array, Array]:
    """The QR factors that fit a polynomial of that degree to values at `_FIT_NODES`."""
    return np.linalg.qr(np.vander(_FIT_NODES, degree + 1, increasing=True))


@dataclass(frozen=True, eq=False)
class PanelPlan:
    """The spans of a section, which give its panels and those of any section with the same graph."""

    spans: Array  # of `SPAN`
    rigid: Array  # (edges, 2): the fractions at both ends of a straight edge whose panels keep their size as it grows
    model: Section  # that it was made for

    def _shares(self, section: Section) -> tuple[Array, Array]:
        """The shares at the spans' starts and at their ends, on the edges of this section.

        The rigid ends of an edge keep their length, and its middle takes up the change. That leaves most of the matrix
        as it is when a width changes.
        """
        edges = self.spans["edge"]
        shares = np.array([self.spans["start"], self.spans["end"]])
        model_lengths = _chord_lengths(self.model, edges)
        lengths = _chord_lengths(section, edges)
        ratios = np.divide(model_lengths, lengths, out=np.ones(len(edges)), where=~section.curved[edges])
        low, high = self.rigid[edges].T
        in_ends = np.minimum(shares, low) + np.maximum(shares - (1 - high), 0)
        model_middle = 1 - low - high
        middle = 1 - ratios * (low + high)
        in_middle = np.clip(shares - low, 0, model_middle)
        starts, ends = ratios * in_ends + in_middle * middle / model_middle
        return starts, ends

    @cached_property
    def _degrees(self) -> Array:
        """For each span, the degree of the polynomial that follows its velocity. It is zero on a straight edge."""
        pieces = [self.model.shape_of(edge).piece for edge in self.model.edges]
        degrees = np.array([piece.degree - 1 if isinstance(piece, Curve) else _ARC_DEGREE for piece in pieces])
        return (degrees * self.model.curved)[self.spans["edge"]]

    def panels(self, section: Section) -> Panels:
        """A panel for each span, with its normals to the right of the edge.

        The polynomials are fitted to the velocity and then integrated, so that a tiny panel keeps all its digits.
        """
        spans = self.spans
        starts, ends = self._shares(section)
        lengths = (ends - starts)[:, None]
        points, velocities, _ = section.trace(spans["edge"], starts[:, None] + lengths * np.append(0, _FIT_NODES))
        velocity_terms = np.zeros((len(spans), self._degrees.max() + 1), complex)
        velocity_terms[:, 0] = velocities[:, 0]
        for degree in np.unique(self._degrees[self._degrees > 0]).tolist():
            q, r = _least_squares(degree)
            chosen = self._degrees == degree
            velocity_terms[chosen, : degree + 1] = np.linalg.solve(r, q.T @ velocities[chosen, 1:].T).T
        exponents = np.arange(1, velocity_terms.shape[1] + 1)
        return Panels(
            # All panels at a corner must use the very same number.
            anchors=np.where(spans["corner"] == NO_CORNER, points[:, 0], section.vertices[spans["corner"]]),
            coefficients=velocity_terms * lengths / exponents * spans["shrunk"][:, None] ** exponents,
            powers=spans["power"].copy(),
            e_folds=spans["e_folds"].copy(),
            senses=np.where(spans["end"] > spans["start"], 1, -1),
            orders=spans["order"].copy(),
        )

    def shares_at(self, section: Section, spans: Array, t: Array) -> Array:
        """The shares of their edges at which points lie that are given by a span's number and a parameter t on it."""
        chosen = self.spans[spans]
        starts, ends = self._shares(section)
        s = np.where(chosen["e_folds"] > 0, np.exp(chosen["e_folds"] * (t - 1)), t ** chosen["power"])
        return starts[spans] + (ends - starts)[spans] * chosen["shrunk"] * s


def _chord_lengths(section: Section, edges: Array) -> Array:
    starts, ends = section.vertices[section.ends[edges]].T
    return np.abs(ends - starts)

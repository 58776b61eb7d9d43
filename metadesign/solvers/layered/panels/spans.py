"""How a section's edges are cut into panels. The same plan fits the section after it has moved a little."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import Curve
from metadesign.geometry.sections import Section
from metadesign.runtime.memo import cached_property
from metadesign.solvers.layered.panels.mesh import Panels

NO_CORNER = -1
SPAN = np.dtype(
    [
        ("edge", int),
        ("start", float),  # the share of the edge at the panel's anchor
        ("end", float),
        ("corner", int),  # the vertex at its start, if it is graded towards one
        ("shrunk", float),  # a panel on the way into a corner ends at this share of the span
        ("power", int),
        ("e_folds", float),
        ("order", int),
    ]
)
_ARC_DEGREE = 11
_FIT_NODES = (1 - np.cos(np.pi * (np.arange(24) + 0.5) / 24)) / 2


@cache
def _fit(degree: int) -> tuple[Array, Array]:
    """Least squares at `_FIT_NODES`, as Q and R."""
    return np.linalg.qr(np.vander(_FIT_NODES, degree + 1, increasing=True))


@dataclass(frozen=True, eq=False)
class PanelPlan:
    spans: Array  # of `SPAN`
    rigid: Array  # (edges, 2): the shares at both ends of a straight edge whose panels keep their size as it grows
    model: Section  # that it was made for

    def _shares(self, section: Section) -> tuple[Array, Array]:
        """Of the spans' starts and ends. Rigid corners leave most of a matrix as it is when a width changes."""
        edges = self.spans["edge"]
        shares = np.array([self.spans["start"], self.spans["end"]])
        before, after = (np.abs(np.diff(each.vertices[each.ends[edges]])[:, 0]) for each in (self.model, section))
        ratios = np.divide(before, after, out=np.ones(len(edges)), where=~section.curved[edges])
        low, high = self.rigid[edges].T
        middle = np.clip(shares - low, 0, 1 - low - high) * (1 - ratios * (low + high)) / (1 - low - high)
        starts, ends = ratios * (np.minimum(shares, low) + np.maximum(shares - (1 - high), 0)) + middle
        return starts, ends

    @cached_property
    def _degrees(self) -> Array:
        """Of the polynomial that follows the velocity along each span."""
        pieces = [self.model.shape_of(edge).piece for edge in self.model.edges]
        degrees = np.array([piece.degree - 1 if isinstance(piece, Curve) else _ARC_DEGREE for piece in pieces])
        return (degrees * self.model.curved)[self.spans["edge"]]

    def panels(self, section: Section) -> Panels:
        """Their normals point to the right of the edges. They are fitted to the velocity, which keeps its digits."""
        spans = self.spans
        (starts, ends) = self._shares(section)
        steps = (ends - starts)[:, None]
        points, velocities, _ = section.trace(spans["edge"], starts[:, None] + steps * np.append(0, _FIT_NODES))
        terms = np.zeros((len(spans), self._degrees.max() + 1), complex)
        terms[:, 0] = velocities[:, 0]
        for degree in np.unique(self._degrees[self._degrees > 0]).tolist():
            (q, r) = _fit(degree)
            chosen = self._degrees == degree
            terms[chosen, : degree + 1] = np.linalg.solve(r, q.T @ velocities[chosen, 1:].T).T
        exponents = np.arange(1, terms.shape[1] + 1)
        return Panels(
            # All panels at a corner must use the very same number.
            anchors=np.where(spans["corner"] == NO_CORNER, points[:, 0], section.vertices[spans["corner"]]),
            coefficients=terms * steps / exponents * spans["shrunk"][:, None] ** exponents,
            powers=spans["power"].copy(),
            e_folds=spans["e_folds"].copy(),
            senses=np.where(spans["end"] > spans["start"], 1, -1),
            orders=spans["order"].copy(),
        )

    def places(self, section: Section, spans: Array, t: Array) -> Array:
        """The shares of their edges at these parameters of these spans."""
        chosen = self.spans[spans]
        (starts, ends) = self._shares(section)
        graded = np.where(chosen["e_folds"] > 0, np.exp(chosen["e_folds"] * (t - 1)), t ** chosen["power"])
        return starts[spans] + (ends - starts)[spans] * chosen["shrunk"] * graded

"""A slab's pattern on the grid, as the factors that Li's rules ask for (in the form of van Beurden, JOSA A 28, 2269).

The unknown F is E along the walls and D / εs across them, so it is continuous. With the walls' tensor N,

    E = F + α N F,  where α = εs / ε - 1;        D = ε F + (εs - ε) N F.

Each product then has only one factor that jumps, and its Fourier series converges. The polarisation over the reference
medium is P = D - εr E = χ F + γ N F, with χ = ε - εr and γ = εs - ε - εr α. Between panels F is E itself.
"""

from typing import NamedTuple

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.runtime.threads import Workers
from metadesign.solvers.periodic.axes import Axis
from metadesign.solvers.periodic.fourier_axis import FourierAxis
from metadesign.solvers.periodic.green import SINGLE
from metadesign.solvers.periodic.normals import Normals, contrast
from metadesign.solvers.periodic.sections import PatternSection
from metadesign.solvers.periodic.slabs import PatternedSlab


class GridFactors(NamedTuple):
    """On the nodes of one plane, or with a first axis for several."""

    scalars: Array  # χ, α and γ; or between panels χ alone
    tensor: Array  # N's entries: none between panels, three for upright walls, and six for those that lean


class SlabPattern:
    def __init__(self, slab: PatternedSlab, sections: list[PatternSection], k: float, workers: Workers) -> None:
        """The `sections` are those at the slab's `planes`, and `k` is per nm."""
        self.slab = slab
        self.sections = sections
        self.axes: tuple[Axis, Axis] = sections[0].axes
        self.has_normals = isinstance(self.axes[0], FourierAxis)
        self.derivative = slab.panel.derivative * (k / slab.thickness)  # along z, per nm
        self._workers = workers

    @cached_property
    def _contrasts(self) -> Array:
        return np.array(self._workers.map(lambda section: section.spectrum(contrast), self.sections, "drawing"))

    @cached_property
    def _upright_normals(self) -> Normals:
        return Normals(self._contrasts, *self.sections[0].fourier_axes)

    def normals(self, plane: int) -> Normals:
        """Those of a leaning slab are too large to keep."""
        if self.slab.is_upright:
            return self._upright_normals
        rise = np.tensordot(self.derivative[plane], self._contrasts, 1)
        return Normals(np.array([self._contrasts[plane], rise]), *self.sections[plane].fourier_axes)

    def scalars(self, plane: int) -> Array:
        """Those of `GridFactors`, on all nodes."""
        section = self.sections[plane]
        reference = self.slab.reference
        permittivity = section.on_nodes(np.positive)
        if not self.has_normals:
            return np.array([permittivity - reference], SINGLE)
        alpha = self.slab.scale * section.on_nodes(np.reciprocal) - 1
        return np.array([permittivity - reference, alpha, self.slab.scale - permittivity - reference * alpha], SINGLE)

    @cached_property
    def factors(self) -> GridFactors:
        """Of all planes, on the nodes that the mirrors leave."""
        needed = ..., self.axes[0].needed, self.axes[1].needed

        def of_plane(plane: int) -> GridFactors:
            scalars = self.scalars(plane)[needed]
            tensor = self.normals(plane).tensor[needed] if self.has_normals else np.zeros((0, *scalars.shape[1:]))
            return GridFactors(scalars.copy(), tensor.astype(np.float32))

        if self.has_normals:
            _ = self._contrasts  # so that the threads do not each make them
        planes = self._workers.map(of_plane, range(len(self.sections)), "drawing")
        return GridFactors(*map(np.array, zip(*planes, strict=True)))

"""Between a field's terms and its values on the grid.

Both steps are matrix products. For up to about a hundred terms along an axis these are as quick as FFTs, since they skip
the padding; and they serve mirrors, stretched axes and panels alike.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.solvers.periodic.axes import ODD
from metadesign.solvers.periodic.green import SINGLE
from metadesign.solvers.periodic.terms import Terms


class Transform:
    """Terms have the shape (components, planes, terms), and values (components, planes, x, y).

    The columns are orthonormal, so the analysis undoes the synthesis. The `conjugate` pair is the transposed one.
    """

    def __init__(self, terms: Terms, conjugate: bool = False) -> None:
        self._box = terms.box_shape
        self._kept = None if len(terms) == np.prod(self._box) else terms.kept
        parities = [terms.parities_of(component) for component in range(3)]
        along_x = np.array([terms.x.synthesis(own) for own, _ in parities])
        along_y = np.array([terms.y.synthesis(own[1]) * 1j ** own.count(ODD) for own in parities])
        if conjugate:
            along_x = along_x.conj()
            along_y = along_y.conj()
        # A real matrix takes real and imaginary parts as further columns, which halves the work.
        self._kind = SINGLE if np.iscomplexobj(along_x) else np.float32
        self.along_x = along_x.astype(self._kind)
        self.along_y = along_y.astype(SINGLE)
        self.grid = along_x.shape[1], along_y.shape[1]
        self._back_x = np.ascontiguousarray(self.along_x.conj().swapaxes(1, 2))
        self._back_y = self.along_y.conj()

    def synthesis(self, terms: Array) -> Array:
        components, planes, _ = terms.shape
        box = terms
        if self._kept is not None:
            box = np.zeros((components, planes, self._box[0] * self._box[1]), SINGLE)
            box[..., self._kept] = terms
        half = box.reshape(components, -1, self._box[1]) @ self.along_y[:components].swapaxes(1, 2)
        half = half.reshape(components, planes, self._box[0], -1)
        return (self.along_x[:components, None] @ half.view(self._kind)).view(SINGLE)

    def analysis(self, values: Array) -> Array:
        components, planes, *_ = values.shape
        half = (self._back_x[:components, None] @ values.view(self._kind)).view(SINGLE)
        box = (half.reshape(components, -1, self.grid[1]) @ self._back_y[:components]).reshape(components, planes, -1)
        return box if self._kept is None else np.take(box, self._kept, axis=2)

"""Between a field's terms and its values on the grid, one axis after the other.

An axis of many plain Fourier terms takes an FFT. Any other takes a matrix product, which serves mirrors, stretches and
panels alike, and is as quick for few terms.
"""

import numpy as np
from scipy import fft

from metadesign.arrays import Array
from metadesign.solvers.periodic.axes import ODD
from metadesign.solvers.periodic.green import SINGLE
from metadesign.solvers.periodic.terms import Terms

_LEAST_FOR_FFT = 20  # the highest term's number, from which an FFT was measured to be quicker


class Transform:
    """Terms have the shape (components, planes, terms), and values (components, planes, x, y).

    The columns are orthonormal, so the analysis undoes the synthesis. The `conjugate` pair is the transposed one.

    An FFT counts the terms from 0, and not from -most. So its values carry a phase, which is the same for all
    components, and drops out of everything that the solver does with them.
    """

    def __init__(self, terms: Terms, conjugate: bool = False) -> None:
        """`along_x` and `along_y` hold each component's matrix, of the shape (nodes, functions)."""
        self._box = terms.box_shape
        self._kept = None if len(terms) == np.prod(self._box) else terms.kept
        parities = [terms.parities_of(component) for component in range(3)]
        along_x = np.array([terms.x.synthesis(own) for own, _ in parities])
        along_y = np.array([terms.y.synthesis(own[1]) * 1j ** own.count(ODD) for own in parities])
        # A real matrix takes real and imaginary parts as further columns, which halves the work.
        self._kind = SINGLE if np.iscomplexobj(along_x) else np.float32
        self.along_x = (along_x.conj() if conjugate else along_x).astype(self._kind)
        self.along_y = (along_y.conj() if conjugate else along_y).astype(SINGLE)
        self.grid = along_x.shape[1], along_y.shape[1]
        self._back_x = np.ascontiguousarray(self.along_x.conj().swapaxes(1, 2))
        self._back_y = self.along_y.conj()

        self._takes_fft = [
            not (axis.plan.walls or axis.plan.has_mirror) and axis.most >= _LEAST_FOR_FFT for axis in terms.axes
        ]
        self._there, self._back = (fft.ifft, fft.fft) if conjugate else (fft.fft, fft.ifft)
        # The nodes lie half a step from where an FFT has them. Each term's phase for that is its value at the first.
        self._phases = np.ones((3, 1, len(terms)), SINGLE)
        indices = np.unravel_index(terms.kept, self._box)
        for matrices, own, takes_fft in zip((self.along_x, self.along_y), indices, self._takes_fft, strict=True):
            if takes_fft:
                self._phases *= np.exp(1j * np.angle(matrices[:, :1, own]))

    def synthesis(self, terms: Array) -> Array:
        """From terms to values. Fewer than three components are the first ones."""
        components, planes, _ = terms.shape
        if any(self._takes_fft):
            terms = terms * self._phases[:components]
        box = terms
        if self._kept is not None:
            box = np.zeros((components, planes, self._box[0] * self._box[1]), SINGLE)
            box[..., self._kept] = terms
        rows = box.reshape(components, -1, self._box[1])
        if self._takes_fft[1]:
            half = self._there(rows, self.grid[1], norm="ortho")
        else:
            half = rows @ self.along_y[:components].swapaxes(1, 2)
        half = half.reshape(components, planes, self._box[0], -1)
        if self._takes_fft[0]:
            return self._there(half, self.grid[0], axis=2, norm="ortho")
        return (self.along_x[:components, None] @ half.view(self._kind)).view(SINGLE)

    def analysis(self, values: Array) -> Array:
        """The `values` may be overwritten."""
        components, planes, *_ = values.shape
        if self._takes_fft[0]:
            half = self._back(values, axis=2, norm="ortho", overwrite_x=True)[:, :, : self._box[0]]
        else:
            half = (self._back_x[:components, None] @ values.view(self._kind)).view(SINGLE)
        if self._takes_fft[1]:
            box = self._back(half, norm="ortho", overwrite_x=True)[..., : self._box[1]]
        else:
            box = half.reshape(components, -1, self.grid[1]) @ self._back_y[:components]
        terms = box.reshape(components, planes, -1)
        if self._kept is not None:
            terms = np.take(terms, self._kept, axis=2)
        return terms * self._phases[:components].conj() if any(self._takes_fft) else terms

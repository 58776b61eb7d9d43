"""The products of two axes' functions that a cell's fields are expanded in, and their classes under its mirrors."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.solvers.periodic.axes import EVEN, NO_MIRROR, ODD, Axis

Parities = tuple[int, int]  # of a function of x and y, under the mirrors in x and in y
NO_MIRRORS: Parities = (NO_MIRROR, NO_MIRROR)
_ON_AXIS = 1e-12  # a wavenumber in the wafer below this has no direction


@dataclass(frozen=True, eq=False)
class Terms:
    """The terms (m, n) of the fields of one class, in which Ez has the given `parities`.

    Under a mirror only the numbers that are not negative are kept. Arrays over the terms have them on their last axis.
    """

    x: Axis
    y: Axis
    k: float  # the background's wavenumber per nm
    bloch: complex
    is_centred: bool = False  # a hexagonal lattice is a rectangular one whose terms with an odd m + n are missing
    parities: Parities = NO_MIRRORS

    @cached_property
    def _box(self) -> tuple[Array, Array]:
        m, n = (axis.numbers[axis.most * abs(parity) :] for axis, parity in zip(self.axes, self.parities, strict=True))
        return m, n

    @property
    def axes(self) -> tuple[Axis, Axis]:
        return self.x, self.y

    @property
    def box_shape(self) -> tuple[int, int]:
        return len(self._box[0]), len(self._box[1])

    @cached_property
    def kept(self) -> Array:
        """Where each term lies in the flattened box of all m and n.

        They fill an ellipse, which resolves walls of every direction alike. Axes with walls fill the box.
        """
        m, n = np.meshgrid(*self._box, indexing="ij")
        is_kept = np.hypot(m / (self.x.most + 0.5), n / (self.y.most + 0.5)) <= 1
        is_kept |= bool(self.x.plan.walls or self.y.plan.walls)
        return np.flatnonzero(is_kept & ((m + n) % 2 == 0) if self.is_centred else is_kept)

    def __len__(self) -> int:
        return len(self.kept)

    @cached_property
    def numbers(self) -> tuple[Array, Array]:
        rows, columns = np.unravel_index(self.kept, self.box_shape)
        return self._box[0][rows], self._box[1][columns]

    @cached_property
    def vectors(self) -> Array:
        """Each term's wave vector in the wafer, as kx + j ky."""
        m, n = self.numbers
        return self.bloch + (self.x.wavenumbers[m + self.x.most] + 1j * self.y.wavenumbers[n + self.y.most]) / self.k

    @cached_property
    def kappa(self) -> Array:
        return np.abs(self.vectors)

    @cached_property
    def directions(self) -> Array:
        """The unit vector k̂ of each term; x̂ for one that travels along z."""
        return np.where(self.kappa > _ON_AXIS, self.vectors / np.maximum(self.kappa, _ON_AXIS), 1)

    @cached_property
    def zeroth(self) -> int:
        """The place of the term (0, 0), which the incident wave belongs to."""
        m, n = self.numbers
        return int(np.flatnonzero((m == 0) & (n == 0))[0])

    def parities_of(self, component: int) -> Parities:
        """Those of Ex, Ey or Ez. A mirror reverses the component that crosses it."""
        along_x, along_y = self.parities
        return -along_x if component == 0 else along_x, -along_y if component == 1 else along_y

    @cached_property
    def whole(self) -> "Terms":
        """The terms of all classes together."""
        return replace(self, parities=NO_MIRRORS)

    def classes(self) -> list["Terms"]:
        """The classes into which the cell's mirrors split these terms."""
        choices = [(EVEN, ODD) if axis.plan.has_mirror else (NO_MIRROR,) for axis in self.axes]
        return [replace(self, parities=(a, b)) for a, b in itertools.product(*choices)]

    @cached_property
    def _unfolding(self) -> tuple[Array, Array]:
        """For each term of the whole set, this class's term that stands for it, and each component's factor on that."""
        numbers = self.whole.numbers
        factors = np.ones((3, len(numbers[0])))
        for component in range(3):
            for own, parity in zip(numbers, self.parities_of(component), strict=True):
                if parity == EVEN:
                    factors[component] *= np.where(own == 0, 1, np.sqrt(0.5))
                if parity == ODD:
                    factors[component] *= np.sign(own) * np.sqrt(0.5)
        rows, columns = (
            np.abs(own) if parity else own + axis.most
            for own, axis, parity in zip(numbers, self.axes, self.parities, strict=True)
        )
        return np.searchsorted(self.kept, np.ravel_multi_index((rows, columns), self.box_shape)), factors

    def unfolded(self, values: Array) -> Array:
        """A vector field of this class, on the whole set of terms. Its shape is (2 or 3 components, any, terms)."""
        places, factors = self._unfolding
        return values[..., places] * factors[: len(values), None].astype(values.real.dtype)

    def folded(self, values: Array) -> Array:
        """The part of a vector field on the whole set of terms that is of this class: the transpose of `unfolded`."""
        places, factors = self._unfolding
        part = np.zeros((*values.shape[:-1], len(self)), values.dtype)
        np.add.at(part.T, places, (values * factors[: len(values), None]).T)
        return part

    def faces_unfolded(self, values: Array) -> Array:
        """As `unfolded`, for the two scalars on faces. TE along ŝ and TM along k̂ together mirror as a vector does."""
        return self.whole.as_scalars(self.unfolded(self.as_vectors(values)))

    def faces_folded(self, values: Array) -> Array:
        return self.as_scalars(self.folded(self.whole.as_vectors(values)))

    def as_vectors(self, scalars: Array) -> Array:
        """From the shape (faces, along ŝ and k̂, terms) to (along x and y, faces, terms)."""
        along_s, along_k = scalars.swapaxes(0, 1)
        cosines = self.directions.real
        sines = self.directions.imag
        return np.array([cosines * along_k - sines * along_s, sines * along_k + cosines * along_s])

    def as_scalars(self, vectors: Array) -> Array:
        x, y = vectors
        cosines = self.directions.real
        sines = self.directions.imag
        return np.stack([cosines * y - sines * x, cosines * x + sines * y], axis=1)

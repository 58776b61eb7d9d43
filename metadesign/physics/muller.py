"""Müller's equations for one atom, and Green's formula for its field. Both solvers use these kernels.

The unknowns, or *traces*, are u and q = ∂u/∂n on the host's side of the outline. With 0 the host, 1 the atom, S, K, K'
and T the single, double, adjoint double and hypersingular layers, and ν = ε1/ε0 for TE and 1 for TM:

    (1 + a)/2 u - (K0 - a K1) u + (S0 - a ν S1) q = u_incoming
    (1 + ν)/2 q - (T0 - T1) u   + (K0' - ν K1') q = q_incoming

The hypersingular parts cancel, so the system is of the second kind (Müller 1969). The choice of a as the phase of k1/k0
keeps it free of spurious resonances, in lossless metals too.

Throughout, d runs from the source j to the target i, and a normal is as long as the outline's speed there.
"""

from typing import NamedTuple

from numpy import log, pi, sqrt

from metadesign.physics.bessel import MediumTable, medium_table, split_green
from metadesign.runtime.jit import inlined


class Media(NamedTuple):
    """The Green's functions on the two sides of an outline, and the constants ν and a of the equations."""

    outer: MediumTable
    inner: MediumTable
    nu: complex
    a: complex

    @classmethod
    def of(cls, outer_k: complex, inner_k: complex, nu: complex, reach: float) -> "Media":
        """Tabulates both media for points up to `reach` apart."""
        ratio = complex(inner_k / outer_k)
        return cls(medium_table(outer_k, reach), medium_table(inner_k, reach), complex(nu), ratio / abs(ratio))


class Radials(NamedTuple):
    """The parts of the four kernels that stay the same when source and target change places."""

    single: complex  # S0 - a ν S1
    hypersingular: complex  # -(T0 - T1)
    double: complex  # K0 - a K1 less its static part, over d·n_j
    adjoint: complex  # -(K0' - ν K1') less its static part, over d·n_i


@inlined
def radials(media: Media, r: float, log_r: float, facing: float, cosines: float) -> Radials:
    """Evaluates the kernels' symmetric parts for two points at the distance r.

    `facing` is n_i·n_j and `cosines` is (d·n_i)(d·n_j)/r². A quadrature rule may pass its own weight as `log_r`.
    A *slope* is -G'/r without its singular part 1/(2πr²), which is the same in both media.
    """
    outer = media.outer
    inner = media.inner
    green0, slope0 = split_green(outer.coefficients, outer.step, r, log_r, 1.0)
    green1, slope1 = split_green(inner.coefficients, inner.step, r, log_r, 1.0)
    curvature = outer.k_squared * green0 - inner.k_squared * green1 - 2 * (slope0 - slope1)
    return Radials(
        green0 - media.a * media.nu * green1,
        (slope1 - slope0) * facing - curvature * cosines,
        slope0 - media.a * slope1,
        slope0 - media.nu * slope1,
    )


@inlined
def double_layer(media: Media, parts: Radials, along_j: float, static: float) -> complex:
    """Returns -(K0 - a K1). `along_j` is d·n_j, and `static` is Laplace's kernel, d·n_j / 2πr²."""
    return -(parts.double * along_j + (1 - media.a) * static)


@inlined
def adjoint_double_layer(media: Media, parts: Radials, along_i: float, static: float) -> complex:
    """Returns K0' - ν K1'. `along_i` is d·n_i, and `static` is Laplace's kernel, -d·n_i / 2πr²."""
    return (1 - media.nu) * static - parts.adjoint * along_i


@inlined
def greens_formula(
    medium: MediumTable, d: complex, normal: complex, u: complex, flux: complex, change: complex
) -> tuple[complex, complex, complex]:
    """Returns what one source node adds to ∮ (u ∂G/∂n - G q) and to its derivatives along x and y.

    `flux` is q and `change` is ∂u/∂s, each times the speed. The double layer's gradient is integrated by parts
    (Maue 1949), so no kernel is more singular than 1/r.
    """
    r = sqrt(d.real**2 + d.imag**2)
    green, slope = split_green(medium.coefficients, medium.step, r, log(r), 1.0)
    slope += 1 / (2 * pi * r * r)  # ∇G = -slope d
    monopole = medium.k_squared * green * u
    along_normal = d.real * normal.real + d.imag * normal.imag
    return (
        slope * along_normal * u - green * flux,
        monopole * normal.real + slope * (d.real * flux - d.imag * change),
        monopole * normal.imag + slope * (d.imag * flux + d.real * change),
    )

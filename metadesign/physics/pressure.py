"""The gradient's integrand (Mottola et al.), in terms of the scalar fields u (forward) and w (adjoint).

Where an outline between ε1 inside and ε0 outside moves out by δ, the cost gains ∮ pressure δ dl, with

    TM:  pressure = 2k Re (ε1 - ε0) u w
    TE:  pressure = 2k Re (ε1 - ε0) (∂u/∂s ∂w/∂s / ε1 + ∂u/∂n ∂w/∂n / ε0) / ε0

Derivatives are taken on the outer side, and with lengths in 1/k. At a corner of exponent λ the TE form grows as
r^(2λ - 2), so it must not be used there.
"""

from collections.abc import Callable

from metadesign.arrays import Array
from metadesign.physics.wave import Wave

Traces = tuple[Array, Array]  # a field, and its normal derivative


def pressure(
    wave: Wave, inside: complex, outside: complex, forward: Traces, adjoint: Traces, along: Callable[[Array], Array]
) -> Array:
    """Returns the pressure at each node, per nm of motion.

    `inside` and `outside` are the permittivities relative to the background's, and `along` takes ∂/∂s of nodal values.
    """
    u, u_normal = forward
    w, w_normal = adjoint
    if wave.polarization == "TM":
        product = u * w
    else:
        product = along(u) * along(w) * (1 / inside)
        product = (product + u_normal * w_normal * (1 / outside)) * (1 / outside)
    return (2 * wave.k * (inside - outside) * product).real

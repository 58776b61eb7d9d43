"""How pillars couple, mode by mode. By Graf's addition theorem a wave that leaves one centre arrives at another as

    Hₘ(βρ′) exp(jmφ′) = Σₙ Hₘ₋ₙ(βd) exp(j(m - n)θ) Jₙ(βρ) exp(jnφ),

where d exp(jθ) leads from the source to the target. The factors Hₗ(βd) exp(jlθ) are called the *kernels* here.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.solvers.pillars.atom.basis import reading


def sending(incoming: Array) -> Array:
    """The factors that turn a pillar's moments y into each mode's amplitudes on Hₘ exp(jmφ).

    `incoming` is `IncidentBasis.incoming` of the modes. Both have shape (functions, harmonics m, modes). The factor
    -j/4 is that of the Green's function in the plane.
    """
    return -0.25j * reading(incoming)


def couplings(kernels: Array, receiving: Array, emitting: Array) -> Array:
    """The matrices G of x = G y; shape (pairs, the target's functions, the source's functions).

    `kernels` has shape (pairs, modes, orders from -l to l). `receiving` is the target's `incoming` and `emitting` the
    source's `sending`; they may have more modes than the kernels.
    """
    pairs, modes, orders = kernels.shape
    arriving, leaving = (np.arange(side.shape[1]) - side.shape[1] // 2 for side in (receiving, emitting))
    toeplitz = kernels[:, :, orders // 2 + leaving - arriving[:, None]].swapaxes(0, 1)  # (modes, pairs, n, m)
    # The amplitude on each Jₙ exp(jnφ) at the target, for each of the source's functions.
    waves = toeplitz.reshape(modes, -1, len(leaving)) @ np.ascontiguousarray(emitting[..., :modes].T)
    waves = waves.reshape(modes, pairs, len(arriving), -1).transpose(2, 0, 1, 3).reshape(len(arriving) * modes, -1)
    matrices = receiving[..., :modes].reshape(len(receiving), -1) @ waves
    return matrices.reshape(len(receiving), pairs, -1).swapaxes(0, 1)

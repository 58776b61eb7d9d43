"""How pillars couple, mode by mode. By Graf's theorem a wave that leaves one centre arrives at another as

    Hₘ(βρ′) exp(jmφ′) = Σₙ Hₘ₋ₙ(βd) exp(j(m - n)θ) Jₙ(βρ) exp(jnφ),

where d exp(jθ) leads from the source to the target.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.solvers.pillars.atom.port import reading


def sending(incoming: Array) -> Array:
    """From `Port.incoming` for modes, the rows that turn y into the amplitudes on Hₘ exp(jmφ)."""
    return -0.25j * reading(incoming)


def couplings(kernels: Array, receiving: Array, emitting: Array) -> Array:
    """The matrices G of x = G y, one for each row of the kernels, whose shape is (pairs, modes, orders from -l to l).

    `receiving` and `emitting` have shape (functions, harmonics, modes), and may have more modes than the kernels.
    """
    pairs, modes, orders = kernels.shape
    arriving, leaving = (np.arange(side.shape[1]) - side.shape[1] // 2 for side in (receiving, emitting))
    toeplitz = kernels[:, :, orders // 2 + leaving - arriving[:, None]].swapaxes(0, 1)
    waves = toeplitz.reshape(modes, -1, len(leaving)) @ np.ascontiguousarray(emitting[..., :modes].T)
    waves = waves.reshape(modes, pairs, len(arriving), -1).transpose(2, 0, 1, 3).reshape(len(arriving) * modes, -1)
    matrices = receiving[..., :modes].reshape(len(receiving), -1) @ waves
    return matrices.reshape(len(receiving), pairs, -1).swapaxes(0, 1)

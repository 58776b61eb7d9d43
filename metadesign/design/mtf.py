"""The modulation transfer function: the size of the Fourier transform of a focus's line spread."""

import numpy as np

from metadesign.arrays import Array

_HALF_WINDOW = 40  # samples to each side, which is ten times wavelength / NA; light beyond that is left out
_SHADOW = 0.28  # of the aperture: the corners of such a square still lie well within it
_FREQUENCIES = 65


def window(cutoff: float, aperture: float) -> Array:
    """Offsets from the peak in nm that sample an intensity with no frequency above `cutoff`, which is 2 NA / λ.

    They stay in the shadow of a lens of that width, since the light that passes it would drown the focus.
    """
    half = int(np.clip(_SHADOW * aperture * 2 * cutoff, 3, _HALF_WINDOW))
    return np.arange(-half, half + 1) / (2 * cutoff)


def transfer(offsets: Array, spreads: Array, cutoff: float, is_round: bool) -> dict[str, Array]:
    """Datasets, from line spreads over the `window`; with the scalar limit of a round or a slit aperture."""
    shares = np.linspace(0, 1, _FREQUENCIES)
    transforms = spreads @ np.exp(-2j * np.pi * np.outer(offsets, cutoff * shares))
    limit = 2 / np.pi * (np.arccos(shares) - shares * np.sqrt(1 - shares**2)) if is_round else 1 - shares
    return {"frequency": cutoff * shares, "mtf": np.abs(transforms / transforms[:, :1]), "mtf_limit": limit}

"""The modulation transfer function: the size of the Fourier transform of a focus's line spread."""

import numpy as np

from metadesign.arrays import Array

_HALF_WINDOW = 40  # samples to each side, which is ten times wavelength / NA; light beyond that is left out
_FREQUENCIES = 65


def window(cutoff: float) -> Array:
    """Offsets from the peak in nm that sample an intensity with no frequency above `cutoff`, which is 2 NA / λ."""
    return np.arange(-_HALF_WINDOW, _HALF_WINDOW + 1) / (2 * cutoff)


def transfer(spreads: Array, cutoff: float, is_round: bool) -> dict[str, Array]:
    """Datasets, from line spreads over the `window`; with the scalar limit of a round or a slit aperture."""
    shares = np.linspace(0, 1, _FREQUENCIES)
    transforms = spreads @ np.exp(-2j * np.pi * np.outer(window(cutoff), cutoff * shares))
    limit = 2 / np.pi * (np.arccos(shares) - shares * np.sqrt(1 - shares**2)) if is_round else 1 - shares
    return {"frequency": cutoff * shares, "mtf": np.abs(transforms / transforms[:, :1]), "mtf_limit": limit}

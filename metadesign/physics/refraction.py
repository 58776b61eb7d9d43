"""Light on its way between two layers of a stack, with no atom in between. Lengths are in 1/k."""

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.contours import far_rule
from metadesign.physics.fourier import Grid
from metadesign.physics.stack import DOWN, UP, Outgoing, Stack, wronskian

_ERROR = 1e-10  # below every tolerance
_LEAST_SPAN = 8  # along y, about a wavelength; the path of integration is laid out for no less


def transmitted_jets(stack: Stack, sources: Array, weights: Array, points: Array) -> Array:
    """The jets that point sources in one layer give at points of one x in another; shape (points, 3).

    The sources have `weights` on their own jets, of shape (sources, 3). Only the faces between the two layers count, so
    that nothing comes back from beyond either. By Sommerfeld's integral,

        G = (1/2π) ∫ behind(x') ahead(x) exp(-jβ(y - y')) / W dβ,

    where `ahead` is the wave that leaves on the points' side, `behind` that on the sources', and W their Wronskian.
    """
    x = points[:1].real
    side = UP if x[0] > sources[0].real else DOWN
    end_layers = stack.layer_of(np.array([sources[0].real, x[0]])).tolist()
    stack = stack.between(min(end_layers), max(end_layers))
    source_range = np.array([sources.real.min(), sources.real.max()])
    point_range = np.repeat(x, 2)
    low, high = (source_range, point_range) if side == UP else (point_range, source_range)
    span = max(np.ptp(np.append(sources.imag, points.imag)), _LEAST_SPAN)
    beta, shares = far_rule(stack, low, high, span, _ERROR)

    behind = Outgoing(stack, beta, -side)
    ahead = Outgoing(stack, beta, side)
    face = stack.faces[0]
    origin = points.imag.mean()
    spectrum = np.zeros(len(beta), complex)
    for source, (monopole, along_x, along_y) in zip(sources, weights, strict=True):
        values, slopes = behind.profile(np.array([source.real]), face)
        reading = values[0] * (monopole + 1j * beta * along_y) + slopes[0] * along_x
        spectrum += reading * np.exp(1j * beta * (source.imag - origin))
    spectrum *= side * shares / wronskian(behind, ahead, face)

    values, slopes = ahead.profile(x, face)
    wave_jets = np.column_stack([values[0], slopes[0], -1j * beta * values[0]])
    y = points.imag - origin
    grid = Grid(beta, y.min(), y.max(), _ERROR)
    on_grid = grid.values(spectrum[:, None] * wave_jets)
    return grid.interpolation(y, np.zeros(len(y), int), 1) @ on_grid

"""Where a stack's Green's function has poles, as far as the contours and meshes must know."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.physics.stack import DOWN, UP, Outgoing, Stack, travels, wronskian

_LEAST_HEADROOM = 1e-3


@dataclass(frozen=True)
class PoleBounds:
    beyond: float  # no wave that travels along y has a larger β, so a path may turn away from the real axis here
    headroom: float  # no pole lies above the positive real axis, lower than this
    conducting: bool  # whether a damped wave's singularity lies near the ray at 45° from `beyond`, or above it


@lru_cache(maxsize=256)
def pole_bounds(stack: Stack) -> PoleBounds:
    """Guided modes are slower than no layer. Only plasmons can be, and only they can run against their power."""
    poles = np.zeros(0, complex)
    if stack.polarization == "TE" and min(np.real(stack.permittivities)) < 0:
        # A trace of loss moves each pole to the side of the axis that it belongs to.
        lossy = tuple(value - 1e-7j * abs(value) * (value.real < 0) for value in stack.permittivities)
        poles = _find_poles(Stack(stack.faces, lossy, "TE"))
    headroom = float(poles.imag[poles.imag > 0].min(initial=np.inf))
    if headroom < _LEAST_HEADROOM:
        raise ComputationError(
            "the layers carry a lossless plasmon that runs against its own power; give the metal its real loss"
        )
    # A pole above the axis is not on the side of the conductors' branch points, so no flatter ray avoids it.
    slow = travels(poles) | (poles.imag > 0)
    beyond = float(_turning_points(poles[slow]).max(initial=stack.densest))
    damped = np.concatenate([poles[~slow], stack.k[~travels(stack.k)]])
    return PoleBounds(beyond, headroom, bool(np.any(_turning_points(damped) > beyond)))


def _turning_points(singularities: Array) -> Array:
    """From where on the real axis a ray at 45° passes each with a third of its distance to spare."""
    return singularities.real - 0.3 * np.abs(singularities.imag)


def _find_poles(stack: Stack) -> Array:
    """Newton's method from a fan of starts, out to the plasmon of the thinnest film."""
    permittivities = np.array(stack.permittivities)
    single = np.sqrt(permittivities[1:] * permittivities[:-1] / (permittivities[1:] + permittivities[:-1]))
    reach = 4 * max(np.abs(single).max(), stack.densest, 3 / stack.thicknesses.min(initial=np.inf))
    fan = np.outer(np.geomspace(0.2, reach, 48), np.exp(1j * np.array([-0.6, -0.02, 0.02, 0.6, 1.2])))
    starts = np.concatenate([fan.ravel(), single * (1 + 1e-3)])
    found = []

    def mismatch(beta: Array, face: float) -> Array:
        down = Outgoing(stack, beta, DOWN)
        up = Outgoing(stack, beta, UP)
        return wronskian(down, up, face) / (down.state(face)[0] * up.state(face)[0])

    on_metal = (permittivities.real[1:] < 0) != (permittivities.real[:-1] < 0)
    with np.errstate(all="ignore"):
        for face in np.array(stack.faces)[on_metal]:
            beta = starts
            step = starts
            for _ in range(30):
                here, ahead = mismatch(np.concatenate([beta, beta * (1 + 1e-7)]), face).reshape(2, -1)
                step = 1e-7 * beta * here / (ahead - here)
                beta = beta - step / np.maximum(1, 2 * np.abs(step / beta))
            found.append(beta[np.abs(step) < 1e-9 * np.abs(beta)])
    poles = np.concatenate([np.zeros(0), *found])
    poles = poles * np.sign(poles.real)
    return poles[poles.real > 0.05 * np.abs(poles)]

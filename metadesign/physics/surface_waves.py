"""Where a stack's Green's function has poles in β, as far as the paths of integration and the meshes must know.

A pole is a guided wave. A dielectric mode has a β below the densest layer's wavenumber, so only plasmons need a search.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.physics.stack import DOWN, UP, Outgoing, Stack, travels, wronskian

_LEAST_HEADROOM = 1e-3  # a path could not be sampled if it had to pass between the real axis and a lower pole
_TRACE_OF_LOSS = 1e-7  # relative to a metal's |ε|; it moves each pole to the side of the axis that it belongs to
_RAY_CLEARANCE = 0.3  # of a singularity's depth: how far to its left a descending ray may start, and stay clear of it
# Newton's method starts from a polar grid in the plane of β. Its size was chosen by trial.
_START_ANGLES = np.array([-0.6, -0.02, 0.02, 0.6, 1.2])
_START_RADII = 48
_NEWTON_STEPS = 30
_DIFFERENCE_STEP = 1e-7  # relative; near the root of the rounding error, as a one-sided difference needs


@dataclass(frozen=True)
class PoleBounds:
    """The limits that a stack's poles and branch points set for Sommerfeld's path."""

    beyond: float  # no wave that travels along y has a larger β, so a path may turn away from the real axis here
    headroom: float  # no pole lies above the positive real axis, lower than this
    conducting: bool  # whether a damped wave's singularity lies near the ray at 45° from `beyond`, or above it


@lru_cache(maxsize=256)
def pole_bounds(stack: Stack) -> PoleBounds:
    """Finds the bounds. A pole above the axis is a backward plasmon, whose phase runs against its power."""
    poles = np.zeros(0, complex)
    if stack.polarization == "TE" and min(np.real(stack.permittivities)) < 0:
        lossy = tuple(value - 1j * _TRACE_OF_LOSS * abs(value) * (value.real < 0) for value in stack.permittivities)
        poles = _find_poles(Stack(stack.faces, lossy, "TE"))
    headroom = float(poles.imag[poles.imag > 0].min(initial=np.inf))
    if headroom < _LEAST_HEADROOM:
        raise ComputationError(
            "the layers carry a lossless plasmon that runs against its own power; give the metal its real loss"
        )
    # A pole above the axis is not on the side of the conductors' branch points, so no flatter ray avoids it.
    must_pass = travels(poles) | (poles.imag > 0)
    beyond = float(_turning_points(poles[must_pass]).max(initial=stack.densest))
    damped = np.concatenate([poles[~must_pass], stack.k[~travels(stack.k)]])
    return PoleBounds(beyond, headroom, conducting=bool(np.any(_turning_points(damped) > beyond)))


def _turning_points(singularities: Array) -> Array:
    """Returns the least real β from which a ray at 45° passes each singularity with room to spare."""
    return singularities.real - _RAY_CLEARANCE * np.abs(singularities.imag)


def _find_poles(stack: Stack) -> Array:
    """Finds the poles with Re β > 0 that the metals' faces carry. A pole may be listed many times."""
    permittivities = np.array(stack.permittivities)
    below = permittivities[:-1]
    above = permittivities[1:]
    single_face_plasmons = np.sqrt(above * below / (above + below))
    thin_film_plasmon = 3 / stack.thicknesses.min(initial=np.inf)  # its β grows as the inverse of the thickness
    reach = 4 * max(np.abs(single_face_plasmons).max(), stack.densest, thin_film_plasmon)
    grid = np.outer(np.geomspace(0.2, reach, _START_RADII), np.exp(1j * _START_ANGLES))
    starts = np.concatenate([grid.ravel(), single_face_plasmons * (1 + 1e-3)])

    metal_faces = np.array(stack.faces)[(above.real < 0) != (below.real < 0)]
    with np.errstate(all="ignore"):
        found = [_newton(stack, face, starts) for face in metal_faces]
    poles = np.concatenate([np.zeros(0), *found])
    poles = poles * np.sign(poles.real)
    return poles[poles.real > 0.05 * np.abs(poles)]  # those beside the imaginary axis are far from every path


def _newton(stack: Stack, face: float, starts: Array) -> Array:
    """Returns the zeros of the mismatch at one face that Newton's method reaches from the starts."""
    beta = starts
    step = starts
    for _ in range(_NEWTON_STEPS):
        samples = np.concatenate([beta, beta * (1 + _DIFFERENCE_STEP)])
        here, ahead = _mismatch(stack, samples, face).reshape(2, -1)
        step = _DIFFERENCE_STEP * beta * here / (ahead - here)
        damping = np.maximum(1, 2 * np.abs(step / beta))  # no step is longer than half of |β|
        beta = beta - step / damping
    return beta[np.abs(step) < 1e-9 * np.abs(beta)]


def _mismatch(stack: Stack, beta: Array, face: float) -> Array:
    """Returns p (d'/d - u'/u) at a face, for the solutions d and u that leave downwards and upwards."""
    down = Outgoing(stack, beta, DOWN)
    up = Outgoing(stack, beta, UP)
    return wronskian(down, up, face) / (down.state(face)[0] * up.state(face)[0])

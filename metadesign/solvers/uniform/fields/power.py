"""Where the light of a uniform host goes."""

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.outflow import Balance, Pattern
from metadesign.physics.planewaves import harmonic_patterns
from metadesign.physics.sources import PlaneWave, Source
from metadesign.runtime.threads import Workers
from metadesign.solvers.uniform.fields.fmm import FastSum
from metadesign.solvers.uniform.fields.scene import Scene


def far_signature(centers: Array, moments: Array, radius: float, tolerance: float, workers: Workers) -> Array:
    """The far field of harmonics about the centres, at the angles of a `Pattern`."""
    extent = np.hypot(np.ptp(centers.real), np.ptp(centers.imag)) + 2 * radius
    signature = FastSum(radius, tolerance / 100, workers).signature(centers, moments, 4 * int(extent + 180))
    return np.roll(signature, len(signature) // 2)


def balance(scene: Scene, moments: Array, source: Source | None, absorbed: float) -> Balance:
    signature = far_signature(scene.centers, moments, scene.radii.max(), scene.tolerance, scene.workers)
    pattern = Pattern(np.abs(signature) ** 2 / (8 * np.pi * scene.wave.k))
    shadow = complex(np.nan)
    if isinstance(source, PlaneWave):
        direction = np.exp(1j * np.array([source.angle]))
        phases = np.exp(1j * (scene.centers / direction).real)
        shadow = (phases @ moments @ harmonic_patterns(direction, scene.order))[0] / scene.wave.k
    return Balance(pattern, pattern.between(-np.pi, np.pi), pattern.between(np.pi / 2, 3 * np.pi / 2), absorbed, shadow)

"""What the solver for three dimensions needs, from rules of thumb that were fitted to benchmarks/pillars.py memory.

They follow its own choices roughly, since they must answer without loading it.
"""

import numpy as np

from metadesign.geometry.enclosures import neighbours
from metadesign.geometry.pieces import to_xy
from metadesign.physics.solid import SolidWave
from metadesign.solvers.sizing import Load, Need

_COMPLEX = 16  # bytes
_SAMPLE = 2000  # atoms from whose gaps the rest are judged


def pillars_need(load: Load) -> Need:
    layout = load.layout
    wave = load.wave
    digits = -np.log10(load.tolerance)
    assert isinstance(wave, SolidWave)
    count = len(layout)
    k = wave.k
    sample = layout.subset(np.arange(min(len(layout), _SAMPLE)))
    indices = np.sqrt(np.array(wave.permittivities, complex)) / wave.host_index
    depth = k * ((wave.top - wave.base) * indices.real.max() + np.ptp(wave.levels or (0,)) * wave.stack.densest)
    functions = (
        (14 * digits - 11) * (1.7 if (indices.real < np.abs(indices.imag)).any() else 1)
        + 0.5 * depth
        + 3 * len(wave.levels)
    )
    falloffs = np.clip(neighbours(sample.centers, sample.radii, wave.lattice)[1], 0.2, 0.85)
    is_round = np.ptp(np.abs(sample.shape(0).polygon)) < 1e-6 * sample.radii[0] and len(layout.shapes) == 1
    harmonics = np.mean(1 + 0.7 * k * sample.radii + digits * (1.1 if is_round else 2) / -np.log(falloffs))
    port = (2 * harmonics + 1) * (0.5 * depth + 2.6 * digits)
    wall = 0 if is_round else 2 * functions * (harmonics + 2 * 1.8**digits)  # the equations of one block
    passing = _COMPLEX * (8 * wall**2 + 60 * functions**2)
    tables = _COMPLEX * min(count, 60) * port * functions * (3 if is_round else 3 * harmonics)
    if wave.lattice:
        return Need(count * port, _COMPLEX * 3 * (count * port) ** 2 + tables, passing, jobs=count)
    kept = count / _mirror_copies(layout.centers, layout.radii)
    size = 8 if load.tolerance > 0.9e-4 else 16
    iterations = min(12 * count**0.25 * digits / 3, 300)
    of_kept = size * port * (iterations + port / (harmonics if is_round else 2)) + 8 * 64 * 20**2
    of_all = size * 5 * (4 * harmonics + 1) * 0.6 * functions * (1 + 3 * (kept == count)) + 8 * _COMPLEX * port
    return Need(count * port, kept * of_kept + count * of_all + tables, passing, jobs=count)


def _mirror_copies(centers: np.ndarray, radii: np.ndarray) -> int:
    """By how much the mirrors in the axes shrink the equations."""

    def ordered(places: np.ndarray) -> np.ndarray:
        rows = np.column_stack([to_xy(places), radii]).round(6)
        return rows[np.lexsort(rows.T)]

    return 2 ** sum(np.array_equal(ordered(centers), ordered(way * centers.conj())) for way in (1, -1))

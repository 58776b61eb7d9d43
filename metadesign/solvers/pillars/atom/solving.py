"""Solves the plain pillars of a family. They are kept, since a design's steps and a scan's points repeat them."""

import threading
from contextlib import nullcontext
from functools import lru_cache, partial

from metadesign.arrays import Array
from metadesign.runtime.threads import Workers
from metadesign.solvers.pillars.atom.outline import OutlineKind
from metadesign.solvers.pillars.atom.pillar import DrivingWaves, Pillar, SolvedPillar, wall_harmonics

# With so few modes a circle is many tiny products. Two threads at them pass the interpreter's lock to and fro, and take
# longer than one; so they take turns.
_FEW_MODES = 100
_light_solves = threading.Lock()
drive_of = lru_cache(maxsize=64)(DrivingWaves)


def solve_pillars(drive: DrivingWaves, kind: OutlineKind, rows: Array, workers: Workers) -> list[SolvedPillar]:
    """One for each row of sizes. Their walls share the highest harmonic that any needs."""
    all_sizes = list(map(tuple, rows.tolist()))
    harmonics = max(_harmonics(drive, kind, sizes) for sizes in all_sizes)
    return workers.map(partial(_solve, drive, kind, harmonics=harmonics), all_sizes, "solving the pillars")


@lru_cache(maxsize=256)
def _solve(drive: DrivingWaves, kind: OutlineKind, sizes: tuple[float, ...], harmonics: int) -> SolvedPillar:
    is_light = kind.is_round and len(drive.outside.waves) <= _FEW_MODES
    with _light_solves if is_light else nullcontext():
        return SolvedPillar(Pillar(kind.outline(sizes), drive, harmonics).solve(), harmonics)


@lru_cache(maxsize=256)
def _harmonics(drive: DrivingWaves, kind: OutlineKind, sizes: tuple[float, ...]) -> int:
    return wall_harmonics(kind.outline(sizes), drive.basis)

"""Solves many seeded scenes on layers, and lists those that break the balance of energy or reciprocity, or fail.

Usage: conservation.py [FIRST LAST [TOLERANCE [section]]]
"""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))
import random_scenes  # noqa: E402  it needs the tests' own `scenes`

import metadesign  # noqa: E402

first, last = map(int, sys.argv[1:3] or (0, 300))
tolerance = float(sys.argv[3]) if sys.argv[3:] else 1e-4
scene, rows = random_scenes.section if sys.argv[4:] else random_scenes.scene, []
for seed in range(first, last):
    start = time.perf_counter()
    try:
        energy, reciprocity = random_scenes.defects(scene(seed, tolerance))
    except (metadesign.InputError, metadesign.ComputationError) as error:
        print(f"seed {seed}: {type(error).__name__}: {error}", flush=True)
        continue
    rows.append((energy / tolerance, reciprocity / tolerance, time.perf_counter() - start))
    if not (energy < 3 * tolerance and reciprocity < 3 * tolerance and rows[-1][2] < 20):
        print(f"seed {seed}: energy {energy:.1e}, reciprocity {reciprocity:.1e}, {rows[-1][2]:.0f} s", flush=True)
print(f"{len(rows)} scenes; energy and reciprocity in tolerances, and seconds")
print("median", np.median(rows, axis=0).round(3), "worst", np.max(rows, axis=0).round(3))

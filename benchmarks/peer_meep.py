"""pillars-52 by Meep: one pulse, until it has died down. It prints its seconds and E at the probes. Lengths are µm.

Usage: peer_meep.py ATOMS_AND_PROBES_AS_JSON PIXELS_PER_MICRON
"""

import json
import sys
import time

import meep as mp
import numpy as np

WAVELENGTH, GLASS, TITANIA, THICKNESS = 0.532, 1.46, 2.43, 0.6
ABSORBER, WIDTH, LOW, HIGH = 0.4, 2.6, -0.4, 1.1
COMPONENTS = [mp.Ex, mp.Ey, mp.Ez]

scene, resolution = json.loads(sys.argv[1]), int(sys.argv[2])
mp.verbosity(0)


def solved(atoms, probes, width):
    """A `width` of 0 gives the bare glass, which needs no cells across."""
    across = width and width + 2 * ABSORBER
    glass = mp.Block(mp.Vector3(mp.inf, mp.inf, 4), center=mp.Vector3(z=-2), material=mp.Medium(index=GLASS))
    pillars = [
        mp.Cylinder(radius, height=THICKNESS, center=mp.Vector3(x, y, THICKNESS / 2), material=mp.Medium(index=TITANIA))
        for x, y, radius in atoms
    ]
    pulse = mp.GaussianSource(1 / WAVELENGTH, fwidth=0.3 / WAVELENGTH, is_integrated=True)
    simulation = mp.Simulation(
        cell_size=mp.Vector3(across, across, HIGH - LOW + 2 * ABSORBER),
        geometry_center=mp.Vector3(z=(LOW + HIGH) / 2),
        resolution=resolution,
        geometry=[glass, *pillars],
        boundary_layers=[mp.PML(ABSORBER) if width else mp.PML(ABSORBER, direction=mp.Z)],
        sources=[mp.Source(pulse, mp.Ex, center=mp.Vector3(z=LOW + 0.1), size=mp.Vector3(across, across))],
        k_point=mp.Vector3(),
        ensure_periodicity=False,
        dimensions=3,
    )
    monitors = [
        simulation.add_dft_fields(COMPONENTS, [1 / WAVELENGTH], center=mp.Vector3(*probe), size=mp.Vector3())
        for probe in probes
    ]
    simulation.run(until_after_sources=mp.stop_when_fields_decayed(2, mp.Ex, mp.Vector3(*probes[0]), 1e-4))
    return np.array(
        [[np.mean(simulation.get_dft_array(monitor, part, 0)) for part in COMPONENTS] for monitor in monitors]
    ).conj()


probes, start = np.array(scene["probes"]) / 1000, time.perf_counter()
fields = solved(np.array(scene["atoms"]) / 1000, probes, WIDTH)
seconds = time.perf_counter() - start
bare = 2 * GLASS / (1 + GLASS) * np.exp(-2j * np.pi * probes[0, 2] / WAVELENGTH)
fields *= bare / solved([], probes[:1], 0)[0, 0]
print(json.dumps({"seconds": seconds, "E": np.stack([fields.real, fields.imag], axis=-1).tolist()}))

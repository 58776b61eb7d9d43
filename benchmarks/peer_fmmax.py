"""A stack of patterned layers at normal incidence by fmmax, compiled and in double precision.

Usage: peer_fmmax.py SCENE.npz TERMS

The file holds the `wavelength`, the `period`s, the Jones vector `light`, and `layer_0`, `layer_1`, … with their
`thicknesses`, in the order in which the light meets them. A layer is a table of permittivities, with loss as a positive
imaginary part. It prints its seconds, the zeroth transmitted and reflected E on the outermost faces, in our time
convention, and the efficiency of the transmitted order [1, 0].
"""

import json
import sys
import time

import fmmax
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)

scene = np.load(sys.argv[1])
thicknesses = scene["thicknesses"] / scene["wavelength"]
tables = [jnp.asarray(scene[f"layer_{number}"] + 0j) for number in range(len(thicknesses))]
along_x, along_y = scene["period"] / scene["wavelength"]
vectors = fmmax.LatticeVectors(u=along_x * fmmax.X, v=along_y * fmmax.Y)
expansion = fmmax.generate_expansion(vectors, int(sys.argv[2]), fmmax.Truncation.CIRCULAR)
count = expansion.num_terms
(deflected,) = np.flatnonzero((expansion.basis_coefficients == (1, 0)).all(axis=1))


@jax.jit
def solve(tables):
    formulation = fmmax.Formulation.JONES_DIRECT_FOURIER
    layers = [
        fmmax.eigensolve_isotropic_media(jnp.asarray(1.0), jnp.zeros(2), vectors, table, expansion, formulation)
        for table in tables
    ]
    matrix = fmmax.stack_s_matrix(layers, list(map(jnp.asarray, thicknesses)))

    def electric(forward, backward, layer):
        field, _ = fmmax.fields_from_wave_amplitudes(forward, backward, layer)
        return jnp.stack([field[0][0], field[1][0]])

    def power(waves, layer):
        return fmmax.amplitude_poynting_flux(waves, 0 * waves, layer)[0].reshape(2, count).sum(axis=0)

    units = jnp.zeros((2 * count, 2), complex).at[[0, count], [0, 1]].set(1)
    arriving = units @ jnp.linalg.solve(electric(units, 0 * units, layers[0]), scene["light"].conj()[:, None] + 0j)
    onward = matrix.s11 @ arriving
    back = matrix.s21 @ arriving
    efficiency = power(onward, layers[-1])[deflected] / power(arriving, layers[0])[0]
    return electric(onward, 0 * onward, layers[-1]), electric(0 * back, back, layers[0]), efficiency


compiled = solve.lower(tables).compile()
start = time.perf_counter()
transmitted, reflected, efficiency = map(np.array, compiled(tables))
seconds = time.perf_counter() - start
fields = {"transmitted": transmitted, "reflected": reflected}
fields = {name: [[part.real, -part.imag] for part in field.ravel()] for name, field in fields.items()}
print(json.dumps({"seconds": seconds, "terms": count, "efficiency": float(efficiency)} | fields))

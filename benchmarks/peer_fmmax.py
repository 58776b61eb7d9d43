"""A cell of one pillar on glass by fmmax, compiled and in double precision. It prints its seconds and E.

Usage: peer_fmmax.py CONFIG_AS_JSON TERMS
"""

import json
import sys
import time

import fmmax
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)
PIXELS = 1000

config, terms = json.loads(sys.argv[1]), int(sys.argv[2])
(group,), (period, _), wavelength = config["meta_atoms"], config["period"], config["incident"]["wavelength"]
shape, glass = group["shape"], config["substrate"]["material"]["n"]
steps = ((np.arange(PIXELS) + 0.5) / PIXELS - 0.5) * period
own = (steps[:, None] + 1j * steps) * np.exp(1j * np.radians(group.get("theta", 0)))
beyond = [
    np.maximum(np.abs(part) - (shape.get(side, 2 * shape["radius"]) / 2 - shape["radius"]), 0)
    for part, side in ((own.real, "width"), (own.imag, "height"))
]
permittivity = jnp.asarray(np.where(np.hypot(*beyond) < shape["radius"], group["material"]["n"] ** 2, 1.0) + 0j)
vectors = fmmax.LatticeVectors(u=period / wavelength * fmmax.X, v=period / wavelength * fmmax.Y)
expansion = fmmax.generate_expansion(vectors, terms, fmmax.Truncation.CIRCULAR)


@jax.jit
def transmission(pattern):
    """From E along x and y in the glass to the same in the air."""
    layers = [
        fmmax.eigensolve_isotropic_media(
            jnp.asarray(1.0), jnp.zeros(2), vectors, each, expansion, fmmax.Formulation.JONES_DIRECT_FOURIER
        )
        for each in (jnp.full((1, 1), glass**2 + 0j), pattern, jnp.ones((1, 1), complex))
    ]
    matrix = fmmax.stack_s_matrix(
        layers, [jnp.asarray(0.0), jnp.asarray(group["thickness"] / wavelength), jnp.asarray(0.0)]
    )
    arriving = jnp.zeros((2 * expansion.num_terms, 2), complex).at[[0, expansion.num_terms], [0, 1]].set(1)
    fields = [
        fmmax.fields_from_wave_amplitudes(waves, 0 * waves, layer)[0]
        for waves, layer in ((arriving, layers[0]), (matrix.s11 @ arriving, layers[2]))
    ]
    before, after = (jnp.stack([field[0][0], field[1][0]]) for field in fields)
    return after @ jnp.linalg.inv(before)


compiled, start = transmission.lower(permittivity).compile(), time.perf_counter()
jones = np.array(compiled(permittivity))
seconds = time.perf_counter() - start
light = np.array([1, 1j]) / 2**0.5 if config["incident"]["polarization"] == "left" else np.array([1, 0])
# Its time factor is the conjugate of ours, and its phase is that at the pillar's top.
field = jones.conj() @ light * np.exp(2j * np.pi * group["thickness"] / wavelength)
print(json.dumps({"seconds": seconds, "E": [[part.real, part.imag] for part in field]}))

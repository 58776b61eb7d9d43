"""The bare stack below and above a grating's layer, as that layer's two ends see it. Lengths are in 1/k."""

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.sources import PlaneWave
from metadesign.physics.stack import DOWN, UP, Arriving, Outgoing
from metadesign.physics.wave import Wave
from metadesign.solvers.layered.row.periods import Bloch


class LayerSurroundings:
    """With u the harmonics of the field at the lower end and then the upper, and Y the layer's own admittance,

        (diag(admittances) + Y) u = drive,        the order's amplitude = bare_amplitude + reading · u.

    `beta` holds the harmonics' wavenumbers along y, and `unit_efficiency` the order's efficiency at unit amplitude.
    """

    def __init__(
        self, wave: Wave, source: PlaneWave, ends: Array, harmonics: Array, number: int, reflected: bool
    ) -> None:
        """`ends` holds the layer's two values of x, and `harmonics` the orders' numbers, with 0 in the middle."""
        stack = wave.stack
        size = len(harmonics)
        zeroth = size // 2
        wanted = zeroth + number
        along = stack.k[source.layer(wave)].real * np.sin(source.angle)
        self.beta = Bloch.off_anomalies(stack, wave.k * (wave.period or 0), along).wavenumbers(harmonics)
        beta = self.beta + 0j

        # All that the grating scatters only leaves, which fixes the ratio of its flux to its value at each end.
        leaving = {side: Outgoing(stack, beta, side) for side in (DOWN, UP)}
        lower_value, lower_flux, _ = leaving[DOWN].state(ends[0])
        upper_value, upper_flux, _ = leaving[UP].state(ends[1])
        self.admittances = np.concatenate([lower_flux / lower_value, -upper_flux / upper_value])

        # The drive is the amount by which the bare stack's own field breaks that condition.
        bare = Arriving(stack, beta[[zeroth]], source.heading)
        values, slopes = (part[:, 0] for part in bare.profile(ends))
        outward_fluxes = [-1, 1] * stack.weights[stack.layer_of(ends)] * slopes
        driven = np.array([zeroth, size + zeroth])
        self.drive = np.zeros(2 * size, complex)
        self.drive[driven] = self.admittances[driven] * values + outward_fluxes

        # The order is carried from its end to a point beyond all faces, and its phase from there back to the origin.
        side = -source.heading if reflected else source.heading
        end = int(side == UP)
        half_space = stack.half_space(side)
        rates = stack.rates(beta)
        far = side * (max(np.abs([*ends, *stack.faces])) + 1)
        at_far, at_end = leaving[side].profile(np.array([far, ends[end]]), ends[end])[0][:, wanted]
        to_origin = at_far / at_end * np.exp(rates[half_space, wanted] * side * far)
        self.reading = to_origin * (np.arange(2 * size) == end * size + wanted)
        specular = (bare.reflection if reflected else bare.transmission)[0]
        self.bare_amplitude = specular - to_origin * values[end] if number == 0 else 0j

        fluxes = (stack.weights[:, None] * rates).imag
        self.unit_efficiency = fluxes[half_space, wanted] / fluxes[source.layer(wave), zeroth]

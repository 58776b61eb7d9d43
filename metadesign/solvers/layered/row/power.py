"""The light that leaves a finite row: far fields and guided modes. Powers are in nm, as in `physics.outflow`.

By reciprocity, what poles send in a direction is what they read of the wave that arrives from it. With A that reading,
the power per radian is |A|² / (8π p k), and a mode takes |A|² times its own power.
"""

from functools import partial

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.physics.guided import GuidedMode, guided_modes
from metadesign.physics.outflow import Balance, Pattern
from metadesign.physics.quadrature import adaptive_panels, longest_phase
from metadesign.physics.stack import DOWN, UP, Arriving
from metadesign.physics.traced import Traced, total
from metadesign.solvers.layered.row.incident import Illumination, Incident, LaunchedMode, LineCurrent
from metadesign.solvers.layered.row.scene import RowScene
from metadesign.solvers.layered.row.waves import Waves, returning, returning_mode

_STEEPEST = 1.5707  # rad; at π/2 itself the arriving wave and its reflection cancel
_LOBE = 2e-3  # rad: the far field of a mode that hardly leaks lies within this of its angle
_LEAST_ERROR = 1e-8  # of the rule over angles; no tolerance is tighter
_LEAST_EDGES = 4  # of that rule's panels
_LEAST_PER_QUADRANT = 180  # angles of a `Pattern`, so that its steps are no longer than half a degree


class Outflow:
    """Where the poles of a solved row send their power, as traced functions of their strengths."""

    def __init__(self, scene: RowScene, strengths: Traced, incident: Incident) -> None:
        self._scene = scene
        self._strengths = strengths
        self._incident = incident
        self._cloud = scene.cloud
        self._stack = scene.wave.stack
        self._k = scene.wave.k
        self._error = scene.accuracy.sums
        self._radiated: dict[tuple[int, bool], Traced] = {}

    def _index(self, side: int) -> float:
        """The refractive index of the half-space on that side, relative to the background's."""
        return self._scene.wave.index(side)

    def _sent(self, waves: Waves, with_dipole: bool = False) -> Traced:
        """A for each of the waves: what the poles send into its reverse, with or without a dipole's own part."""
        sent = self._strengths.linear(partial(waves.sent_by, self._cloud), partial(waves.readings, self._cloud))
        if with_dipole and isinstance(self._incident, LineCurrent):
            return sent + self._incident.sent(waves)
        return sent

    def _density(self, side: int, angles: Array, with_dipole: bool = False) -> Traced:
        """The power per radian on that side, at angles from the normal."""
        stack = self._stack
        waves = returning(stack, self._index(side) * np.sin(angles), side, self._error)
        p = stack.weights[stack.half_space(side)].real
        return self._sent(waves, with_dipole).squared() / (8 * np.pi * p * self._k)

    def _angles(self, side: int, corners: Array) -> tuple[Array, Array]:
        """A quadrature rule from 0 to π/2, for the far field of sources within the corners.

        A mode that counts as guided may still leak a little, in a narrow lobe. So that its power is not counted twice,
        the rule steps over that lobe by the trapezoid rule between its two ends.
        """
        index = self._index(side)
        x = np.array([corners.real.min(), corners.real.max()])

        def integrands(angles: Array) -> Array:
            """The intensity of the arriving waves at the sources. It shows any resonance of the films."""
            values, _ = Arriving(self._stack, index * np.sin(angles) + 0j, -side).profile(x)
            return np.abs(values) ** 2

        extent = index * np.hypot(np.ptp(corners.real), np.ptp(corners.imag))
        count = _LEAST_EDGES + int(2 * extent / longest_phase(self._error))
        critical = np.arcsin(min(self._index(-side) / index, 1))  # the far field has a kink there
        trapped = np.array([mode.beta.real for mode in self.trapped.values()])
        lobes = np.arcsin(trapped[trapped < index] / index)[:, None]
        lobe_ends = (lobes + [-_LOBE, _LOBE]).ravel()
        edges = np.union1d(np.linspace(0, np.pi / 2, count), [critical, *lobe_ends])
        angles, weights = adaptive_panels(integrands, edges, max(self._error, _LEAST_ERROR))
        kept = np.all(np.abs(angles - lobes) > _LOBE, axis=0)
        return np.append(angles[kept], lobe_ends), np.append(weights[kept], np.full(len(lobe_ends), _LOBE))

    def radiated(self, side: int, with_dipole: bool = False) -> Traced:
        """The power radiated into one half-space: by the atoms alone, or together with the dipole that lights them."""
        if (side, with_dipole) not in self._radiated:
            self._radiated[side, with_dipole] = self._integrated(side, with_dipole)
        return self._radiated[side, with_dipole]

    def _integrated(self, side: int, with_dipole: bool) -> Traced:
        if not self._stack.transparent(side):
            return Traced(0.0)
        corners = self._cloud.corners
        if with_dipole and isinstance(self._incident, LineCurrent):
            corners = np.append(corners, self._incident.position)
        angles, weights = self._angles(side, corners)
        densities = self._density(side, np.concatenate([angles, -angles]), with_dipole)
        return (densities * np.tile(weights, 2)).sum()

    @cached_property
    def trapped(self) -> dict[int, GuidedMode]:
        """The modes that lossless layers hold for ever, by their numbers."""
        modes = guided_modes(self._stack) if self._stack.lossless else ()
        return {number: mode for number, mode in enumerate(modes) if mode.is_trapped}

    @cached_property
    def guided(self) -> Traced:
        """What the atoms send along the layers. Lossy ones absorb it, which cannot be told from their other loss."""
        if not self._stack.lossless:
            return Traced(np.nan)
        middle = self._cloud.corners.imag.mean()
        return total(
            self._sent(returning_mode(self._stack, mode, way, middle))[0].squared() * (mode.power / self._k)
            for mode in self.trapped.values()
            for way in (1, -1)
        )

    def in_mode(self, number: int, way: int, end: Traced) -> Traced:
        """The power in a mode that runs that `way` along y, at y = `end` nm; with what the source itself puts in."""
        mode = guided_modes(self._stack)[number]
        light = self._incident
        origin = self._k * float(end)
        amplitude = self._sent(returning_mode(self._stack, mode, way, origin), with_dipole=True)[0]
        if isinstance(light, LaunchedMode) and (light.number, light.way) == (number, way):
            amplitude += light.amplitude * np.exp(-1j * way * mode.beta * origin)
        fading = end.through(1.0, 2 * way * self._k * mode.beta.imag)  # a lossy mode is weaker where the end moves on
        return amplitude.squared() * (mode.power / self._k) * fading

    @cached_property
    def of_light(self) -> tuple[dict[int, float], dict[int, Traced]]:
        """By side: the share of a wave or beam that the bare stack sends there, and the power that the atoms add."""
        light = self._incident
        stack = self._stack
        assert isinstance(light, Illumination)
        beta, amplitudes, powers = light.components(self._cloud.corners)
        bare_waves = light.bare_waves(beta)
        _, incident_fluxes = bare_waves[-light.side]
        shares = {}
        added = {}
        for side, (factors, fluxes) in bare_waves.items():
            efficiencies = np.abs(factors) ** 2 * fluxes / incident_fluxes
            shares[side] = float(powers @ efficiencies)
            added[side] = self.radiated(side)
            if stack.transparent(side):  # there they also interfere with the bare field
                sent = self._sent(returning(stack, beta, side, self._error))
                added[side] += (sent * (amplitudes * factors).conj()).sum().imag / self._k
        return shares, added

    def pattern(self) -> Pattern:
        """The scattered power per radian, in the half-spaces that are transparent."""
        corners = self._cloud.corners
        sides = list(filter(self._stack.transparent, (DOWN, UP)))
        # Sources within a diameter D give a pattern with up to kD harmonics. This takes four angles for each.
        harmonics = max(map(self._index, sides)) * abs(corners[-1] - corners[0])
        pattern = Pattern(np.zeros(4 * int(harmonics + _LEAST_PER_QUADRANT)))
        for side in sides:
            chosen = (np.cos(pattern.angles) > 0) == (side == UP)
            from_normal = np.clip(np.arcsin(np.sin(pattern.angles[chosen])), -_STEEPEST, _STEEPEST)
            pattern.density[chosen] = self._density(side, from_normal).value
        return pattern

    def balance(self, bare: Array, absorbed: float) -> Balance:
        """The terms of the optical theorem. `bare` is what the poles read of the source alone."""
        # The optical theorem needs the bare field's conjugate to be a field too, within the atoms' own layers.
        clear = not any(self._stack.permittivities[layer].imag for layer in self._cloud.layers)
        shadow = complex(np.vdot(bare, self._strengths.value) / self._k if clear else np.nan)
        scattered = float(self.radiated(DOWN) + self.radiated(UP))
        return Balance(scattered, absorbed, shadow, float(self.guided))

"""An incident beam, as a sum of the bare stack's cylindrical waves about its centre."""

import math
from dataclasses import dataclass, field

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.solid import SolidBeam, SolidWave
from metadesign.solvers.pillars.column import Column
from metadesign.solvers.pillars.families import Ensemble
from metadesign.solvers.pillars.fields.crossing import Crossing
from metadesign.solvers.pillars.fields.expansions import CylindricalExpansion, reversed_orders
from metadesign.solvers.pillars.fields.paths import real_path
from metadesign.solvers.pillars.fields.planes import on_potentials
from metadesign.solvers.pillars.fields.transfer import excite_pillars
from metadesign.solvers.pillars.waves import WaveProfiles, on_pillars, passed_on

_SPARE_E_FOLDS = 3  # by which what is left out of its spectrum has faded more than the tolerance asks
_SPARE_ORDERS = 4  # the polarisation alone brings the harmonics ±1
_MOST_ORDERS_FOR_TILT = 60  # near grazing incidence the polarisation's series converges slowly, but on little light


@dataclass(frozen=True, eq=False)
class IncidentBeam:
    """It offers what `IncidentPlaneWave` does. Its waves are a quadrature rule, which holds only near its centre."""

    source: SolidBeam
    wave: SolidWave
    column: Column
    expansion: CylindricalExpansion
    amplitudes: Array  # (waves, orders)
    shares: Array  # of its power, in each wave
    power: float  # as the area of a unit plane wave in the background that carries as much, in 1/k²
    _wider: dict[tuple[float, float], "IncidentBeam"] = field(default_factory=dict)

    @classmethod
    def of(cls, source: SolidBeam, wave: SolidWave, ensemble: Ensemble) -> "IncidentBeam":
        """With waves enough for the pillars."""
        x, y, z = wave.k * np.array(source.center)
        column = ensemble.column
        across = (np.abs(ensemble.centers - complex(x, y)) + ensemble.radii).max(initial=0)
        return cls._sampled(source, wave, column, across, max(abs(z - column.low), abs(z - column.high)))

    @classmethod
    def _sampled(
        cls, source: SolidBeam, wave: SolidWave, column: Column, across: float, along: float
    ) -> "IncidentBeam":
        """With waves enough for points up to those distances from its centre, across and along the optical axis."""
        index = wave.index(-source.heading)
        wavenumber = index * wave.k
        precision = column.accuracy.precision + _SPARE_E_FOLDS
        spread = source.spread(wavenumber, precision)
        angles = np.clip([source.tilt - spread, source.tilt + spread], 0, np.pi / 2)
        half_width = wave.k * source.half_width / math.cos(min(source.tilt, angles[0]))
        # Its power is the square of its spectrum, and so oscillates with twice its half-width.
        kappa, weights = real_path(
            column, tuple(index * np.sin(angles)), across + 2 * half_width, along, source.heading
        )

        highest = _highest_order(source, wavenumber, precision, angles[1])
        orders = np.arange(-highest, highest + 1)
        azimuths = 2 * np.pi * np.arange(len(orders)) / len(orders)
        cosines = np.sqrt(1 - (kappa.real / index) ** 2)
        jones = wave.k**2 * source.amplitudes(wavenumber, np.arccos(source.heading * cosines)[:, None], azimuths)
        # Over the azimuth, ∫ exp(jlα) exp(-jκ k̂·ρ) dα = 2π (-j)ˡ Jₗ exp(jlφ).
        series = np.fft.fftshift(np.fft.fft(on_potentials(jones, index), norm="forward"), axes=-1)
        amplitudes = 4 * np.pi**2 * weights[:, None] * series * (-1j) ** orders
        # By Parseval's theorem, with s before p as the TE waves come before the TM waves.
        intensities = np.mean(np.abs(jones[::-1]) ** 2, axis=-1)
        powers = 16 * np.pi**4 * weights * index * cosines * intensities
        expansion = CylindricalExpansion(wave.k * complex(*source.center[:2]), kappa, highest)
        shares = powers.ravel() / powers.sum()
        return cls(source, wave, column, expansion, amplitudes.reshape(-1, len(orders)), shares, float(powers.sum()))

    def reaching(self, places: Array, heights: Array) -> "IncidentBeam":
        """The same beam, with waves enough for those places and heights.

        Distances are rounded up, to share the rules.
        """
        distances = np.abs(places - self.expansion.center).max(), np.abs(heights - self.origin).max()
        across, along = (2.0 ** math.ceil(math.log2(max(distance, 8))) for distance in distances)
        if (across, along) not in self._wider:
            self._wider[across, along] = self._sampled(self.source, self.wave, self.column, across, along)
        return self._wider[across, along]

    @property
    def kappa(self) -> Array:
        return self.expansion.kappa

    @property
    def way(self) -> int:
        return self.source.heading

    @property
    def origin(self) -> float:
        """The height at which its waves have their amplitudes."""
        return self.wave.k * self.source.center[2]

    @property
    def place(self) -> complex:
        return self.expansion.center

    @property
    def highest(self) -> int:
        """The highest azimuthal order of its waves about that place."""
        return self.expansion.highest

    @property
    def half_width(self) -> float:
        """In the wafer, at the height `origin`."""
        wavenumber = self.wave.index(-self.way) * self.wave.k
        spread = self.source.spread(wavenumber, self.column.accuracy.precision + _SPARE_E_FOLDS)
        return self.wave.k * self.source.half_width / math.cos(max(self.source.tilt - spread, 0))

    def sent(self, crossing: Crossing, directions: Array) -> Array:
        """The amplitudes A of `array.spectrum` that the bare stack passes on, about its place; (waves, directions)."""
        wave = self.wave
        index = wave.index(-self.way)
        travels = crossing.kappa.real < index
        kappa = np.where(travels, crossing.kappa, index / 2)
        polar = np.arccos(self.way * np.sqrt(1 - (kappa.real / index) ** 2))
        jones = wave.k**2 * self.source.amplitudes(index * wave.k, polar[:, None], np.angle(directions))
        factors = passed_on(self.column.slab.stack, kappa, self.way, self.origin, crossing.side) * np.tile(travels, 2)
        factors = 4 * np.pi**2 * factors * crossing.as_overlaps(self.origin)
        return factors[:, None] * on_potentials(jones, index).reshape(len(factors), -1)

    def excite(self, ensemble: Ensemble) -> Array:
        waves = on_pillars(ensemble.column, self.kappa, self.way, self.origin)
        return excite_pillars(ensemble, waves, self.expansion.center, self.amplitudes)

    def excite_reversed(self, ensemble: Ensemble, waves: WaveProfiles) -> Array:
        return excite_pillars(ensemble, waves, self.expansion.center, reversed_orders(self.amplitudes.conj()))

    def field(self, waves: WaveProfiles, places: Array) -> Array:
        return self.expansion.field(self.amplitudes, waves, places)


def _highest_order(source: SolidBeam, wavenumber: float, precision: float, steepest: float) -> int:
    """Of its spectrum round the axis: that of the scalar spectrum, and that of the turning of its polarisation.

    The latter's harmonics fall as (tan θ/2 tan θ′/2)ˡ, for the angles of its axis and of its `steepest` wave.
    """
    ratio = math.tan(source.tilt / 2) * math.tan(steepest / 2)
    for_tilt = min(precision / -math.log(ratio), _MOST_ORDERS_FOR_TILT) if ratio > 0 else 0
    return _SPARE_ORDERS + math.ceil(source.azimuthal_order(wavenumber, precision) + for_tilt)

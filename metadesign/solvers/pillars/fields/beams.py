"""An incident Gaussian beam, as a fan of the bare stack's waves."""

import math
from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.solid import SolidBeam, SolidWave
from metadesign.solvers.pillars.families import Ensemble
from metadesign.solvers.pillars.fields.fans import Fan
from metadesign.solvers.pillars.fields.paths import real_path
from metadesign.solvers.pillars.fields.planes import on_potentials
from metadesign.solvers.pillars.fields.transfer import Transfer
from metadesign.solvers.pillars.waves import Waves, on_pillars


@dataclass(frozen=True, eq=False)
class Beam:
    """It offers what `planes.Planes` does."""

    fan: Fan
    way: int
    origin: float
    shares: Array  # of its power, in each wave
    power: float  # as the area of a unit plane wave in the background that carries as much

    @classmethod
    def of(cls, source: SolidBeam, wave: SolidWave, ensemble: Ensemble) -> "Beam":
        index = wave.index(-source.way)
        (x, y, z) = wave.k * np.array(source.center)
        waist = wave.k * source.waist
        tilt = math.asin(abs(math.sin(source.polar)))
        precision = ensemble.column.accuracy.precision + 3
        spread = math.asin(min(2 * math.sqrt(precision) / (index * waist), 1))  # the Gaussian has faded by there
        ends = index * math.sin(max(tilt - spread, 0)), index * math.sin(min(tilt + spread, np.pi / 2))
        span = wave.k * wave.reach + math.hypot(x, y, z) + 3 * waist
        kappa, weights = real_path(ensemble, ends, 2 * span, source.way)
        count = 2 * (4 + math.ceil(index * waist * math.sin(tilt) * math.sqrt(precision))) + 1
        polar = np.arccos(source.way * np.sqrt(1 - (kappa.real / index) ** 2))
        jones = source.amplitudes(index * wave.k, polar[:, None], 2 * np.pi * np.arange(count) / count) * wave.k**2
        # Over the azimuth, ∫ exp(jlα) exp(-jκ k̂·ρ) dα = 2π (-j)ˡ Jₗ exp(jlφ).
        series = np.fft.fftshift(np.fft.fft(on_potentials(jones, index), norm="forward"), axes=-1)
        amplitudes = 4 * np.pi**2 * weights[:, None] * series * (-1j) ** (np.arange(count) - count // 2)
        flux = (weights * index * np.abs(np.cos(polar)) * np.mean(np.abs(jones[::-1]) ** 2, axis=-1)).ravel()
        fan = Fan(complex(x, y), kappa, amplitudes.reshape(-1, count))
        return cls(fan, source.way, z, flux / flux.sum(), 16 * np.pi**4 * float(flux.sum()))

    @property
    def kappa(self) -> Array:
        return self.fan.kappa

    def excite(self, ensemble: Ensemble) -> Array:
        waves = on_pillars(ensemble.column, self.kappa, self.way, self.origin)
        return Transfer(ensemble, waves, self.fan.center, self.fan.highest).excite(self.fan.amplitudes)

    def excite_reversed(self, ensemble: Ensemble, waves: Waves) -> Array:
        signs = (-1.0) ** np.arange(-self.fan.highest, self.fan.highest + 1)
        amplitudes = self.fan.amplitudes[:, ::-1].conj() * signs
        return Transfer(ensemble, waves, self.fan.center, self.fan.highest).excite(amplitudes)

    def field(self, waves: Waves, places: Array) -> Array:
        return self.fan.field(waves, places)

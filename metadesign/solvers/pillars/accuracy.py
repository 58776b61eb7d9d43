"""From a tolerance to the size of each approximation."""

import math
from dataclasses import dataclass

K = dict(
    met=0.1,
    ee=0.7,
    d0=2.0,
    ds=0.7,
    wv=0.45,
    w0=1.0,
    refl=3.0,
    port=0.6,
    res=0.2,
    tab=1.0,
    block=64,
    resp=20,
    over=0,
    a=0.8,
    single=1,
    offs=[1, 1j, 3, 3j],
    p=3.0,
    irr=1.0,
    wall=1.0,
    far=0.1,
)


@dataclass(frozen=True)
class Accuracy:
    tolerance: float

    @property
    def precision(self) -> float:
        return math.log(1 / self.tolerance)

    def edge_element(self, exponent: float) -> float:
        size = K["ee"] * (100 * self.tolerance * (1 if exponent > 0.667 else K["met"])) ** (1 / (2 * exponent))
        return min(max(size, 1e-5), 0.5)

    def edge_degree(self, rank: float, exponent: float) -> float:
        return K["d0"] + K["ds"] * 2 * exponent * rank

    def degree(self, for_edge: float, phase: float, decay: float, guiding: float) -> int:
        precision = self.precision + math.log(guiding)
        for_waves = phase + K["wv"] * precision ** (2 / 3) * phase ** (1 / 3) + K["w0"]
        for_decay = math.sqrt(0.5 * precision * decay)
        return max(2, round(max(for_edge + 0.8 * phase, for_waves, for_decay)))

    @property
    def reflection(self) -> float:
        return K["refl"] * self.tolerance

    @property
    def port(self) -> float:
        return K["port"] * self.tolerance

    @property
    def residual(self) -> float:
        return K["res"] * self.tolerance

    @property
    def table(self) -> float:
        return K["tab"] * self.tolerance

    def table_nodes(self, span: float) -> int:
        return math.ceil(1 + self.precision * (0.3 + 0.9 * span))

    @property
    def anomaly(self) -> float:
        return max(0.01 * self.tolerance**2, 1e-12)

    @property
    def allows_single(self) -> bool:
        return self.tolerance >= 0.99e-4

    def wall_harmonics(self, highest: int, roughness: float) -> int:
        return max(highest + 2, math.ceil(2.8 * math.sqrt(roughness) * (1e-3 / self.tolerance) ** 0.25))

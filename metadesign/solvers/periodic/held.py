"""A plan whose counts of terms and nodes are held, so that a spectrum has no steps. `SolidWave.held` asks for it."""

from dataclasses import replace

from propcache.api import cached_property

from metadesign.solvers.periodic.plan import AxisPlan, Plan
from metadesign.solvers.periodic.slabs import Layers, Slab


class HeldPlan(Plan):
    """Its own tolerance then sets only how far the iterations go."""

    @cached_property
    def _model(self) -> Plan:
        assert self.wave.held is not None
        wave, tolerance = self.wave.held
        return Plan(self.layout, wave, tolerance, self.rung, self.bloch, self.moving)

    @cached_property
    def axes(self) -> tuple[AxisPlan, AxisPlan]:  # type: ignore[override]
        return self._model.axes

    @cached_property
    def layers(self) -> Layers:  # type: ignore[override]
        own = Plan(self.layout, self.wave, self._model.tolerance, self.rung, self.bloch, self.moving).layers
        contents = [
            replace(part, count=held.count) if isinstance(part, Slab) and isinstance(held, Slab) else part
            for part, held in zip(own.contents, self._model.layers.contents, strict=False)
        ]
        return own._replace(contents=(*contents, *own.contents[len(contents) :]))

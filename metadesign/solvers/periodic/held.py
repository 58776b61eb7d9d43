"""A plan with the counts of terms and nodes of another, so that a spectrum or a difference has no steps."""

from dataclasses import dataclass, field, replace

from propcache.api import cached_property

from metadesign.solvers.periodic.plan import AxisPlan, Plan
from metadesign.solvers.periodic.slabs import CellLayers, PatternedSlab


@dataclass(frozen=True, eq=False)
class HeldPlan(Plan):
    """Its own tolerance then sets only how far the iterations go."""

    model: Plan = field(kw_only=True)

    @cached_property
    def _own(self) -> Plan:
        return replace(self.model, layout=self.layout, wave=self.wave)

    @cached_property
    def axes(self) -> tuple[AxisPlan, AxisPlan]:  # type: ignore[override]
        """Another layout may have lost a mirror."""
        pairs = zip(self._own.axes, self.model.axes, strict=True)
        x, y = (
            held._replace(has_mirror=held.has_mirror and own.has_mirror and own.origin == held.origin)
            for own, held in pairs
        )
        return x, y

    @cached_property
    def layers(self) -> CellLayers:  # type: ignore[override]
        own = self._own.layers
        contents = [
            replace(part, count=held.count)
            if isinstance(part, PatternedSlab) and isinstance(held, PatternedSlab)
            else part
            for part, held in zip(own.contents, self.model.layers.contents, strict=False)
        ]
        return own._replace(contents=(*contents, *own.contents[len(contents) :]))

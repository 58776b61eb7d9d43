"""The whole config, checked key by key."""

from itertools import accumulate
from typing import Annotated, Any, ClassVar, Literal

from propcache.api import cached_property
from pydantic import BeforeValidator, Field, model_validator

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config import fields as f
from metadesign.config.atoms import Group
from metadesign.config.free_keys import BOUNDS_SCHEMA, parse_bounds
from metadesign.config.layers import Background, Substrate
from metadesign.config.light import INCIDENTS, TARGETS, AnyTarget, CaseSection, Incident
from metadesign.config.makeups import Coating, listed
from metadesign.design.costs import COSTS
from metadesign.geometry.lattice import Repeat
from metadesign.geometry.pieces import from_xy


class ExitPlaneSection(f.ConfigSection):
    SOLID_KEYS = ("z", "diameter")

    x: f.Length
    y: f.LengthRange


class CostSection(f.ConfigSection):
    kind: Annotated[str, f.choice(*COSTS), Field(json_schema_extra={"enum": [*COSTS]})] | None = None
    maximize: Annotated[str, BeforeValidator(str)] | None = Field(None, description="A formula, in place of `kind`")
    minimize: Annotated[str, BeforeValidator(str)] | None = Field(None, description="A formula, in place of `kind`")
    field: Annotated[Literal["total", "scattered"], f.choice("total", "scattered")] = "total"

    @classmethod
    def cure_for(cls, key: str) -> str:
        # In {braces}, YAML ends a bare value at its first comma.
        return "put the whole formula in quotes" if set(key) & set("()*+/") else super().cure_for(key)

    @model_validator(mode="after")
    def _one_form(self) -> "CostSection":
        given = [key for key in ("kind", "maximize", "minimize") if getattr(self, key) is not None]
        if not given:
            raise ValueError("`kind` is missing; add it, or a formula to `maximize` or `minimize`")
        if len(given) > 1:
            raise f.PartError(given[1], f"the cost also has `{given[0]}`; keep one of the two")
        return self

    @property
    def key(self) -> str:
        """Which of `kind`, `maximize` and `minimize` the config gives."""
        if self.kind:
            return "kind"
        return "minimize" if self.maximize is None else "maximize"

    @property
    def name(self) -> str:
        """The kind, or the formula."""
        return getattr(self, self.key)


class AllowedRegion(f.ConfigSection):
    x: f.LengthRange | None = None
    y: f.LengthRange | None = None


class Constraints(f.ConfigSection):
    min_gap: Annotated[f.Length, f.NOT_NEGATIVE] | None = Field(
        None, description="Between outlines; default wavelength / 50"
    )
    min_feature: Annotated[f.Length, f.NOT_NEGATIVE] | None = Field(None, description="The least width of an atom")
    region: AllowedRegion | None = Field(None, description="The outlines stay within it")


class Optimizer(f.ConfigSection):
    method: Annotated[Literal["bfgs", "lbfgs", "global"], f.choice("bfgs", "lbfgs", "global")] = "lbfgs"
    max_iterations: Annotated[f.Integer, f.within(0, 10**7)] = 200
    seed: Annotated[f.Integer, f.within(0, 2**63)] = Field(0, description="Of the global search")
    starts: Annotated[f.Integer, f.within(1, 10**6)] | None = Field(None, description="How many `global` tries")


class SolverSection(f.ConfigSection):
    tolerance: Annotated[f.Number, f.within(1e-8, 1e-2)] = Field(1e-5, description="The relative error of fields")


_PointCount = Annotated[f.Integer, f.within(2, caps.MAP_POINTS)]
Shown = Annotated[Literal["E", "H", "absorption"], f.choice("E", "H", "absorption")]


class MapSection(f.ConfigSection):
    SOLID_KEYS = ("z",)

    x: f.LengthRange | None = None
    y: f.LengthRange | None = None
    points: Annotated[tuple[_PointCount, _PointCount], f.pair("along x and along y")] | None = None
    show: Annotated[list[Shown], BeforeValidator(f.as_list)] | None = Field(None, description="Maps besides that of E")

    @model_validator(mode="after")
    def _affordable(self) -> "MapSection":
        if self.points and self.points[0] * self.points[1] > caps.MAP_POINTS:
            raise f.PartError("points", f"the map would have more than the limit of {caps.MAP_POINTS:,} points")
        return self


def default_of(section: Any) -> Any:
    """The field for a section that may be left out, and then has all its own defaults."""
    return Field(default_factory=lambda: section.model_validate({}))


class Output(f.ConfigSection):
    probes: Annotated[list[f.Point], f.items(0, caps.VALUES)] = Field(
        default_factory=list, description="Points anywhere, inside atoms too"
    )
    plots: f.Flag = Field(True, description="false also skips the field map")
    map: MapSection = default_of(MapSection)


class ConfigModel(f.ConfigSection):
    """A metadesign config. A bare length is nm and a bare angle degrees."""

    KINDS: ClassVar = {"incident": INCIDENTS, "target": TARGETS}  # the models of the sections that come in kinds

    dimensions: Annotated[f.Integer, f.within(2, 3)] | None = Field(None, description="2, the default, or 3")
    incident: Incident
    background: Background = default_of(Background)
    substrate: Substrate | None = None
    period: f.Size | None = Field(None, description="The atoms repeat along y")
    meta_atoms: Annotated[list[Group], f.items(0, caps.ATOMS)] = Field(
        default_factory=list, description="None leaves the bare stack"
    )
    coating: Coating | None = Field(
        None, description="Over the outermost face and its ridges; or several, innermost first"
    )
    design: str | None = Field(
        None, description="A design.csv, run or exported file that replaces the atoms' variables"
    )
    exit_plane: ExitPlaneSection | None = None
    target: AnyTarget | None = None
    cost: CostSection | None = None
    cases: Annotated[list[CaseSection], f.items(1, caps.CASES)] | None = None
    free: Annotated[dict[str, tuple[float, float]], BeforeValidator(parse_bounds), BOUNDS_SCHEMA] | None = Field(
        None, description="Other numbers that the optimiser may change, named as for --set, with their bounds"
    )
    bias: f.Length | None = Field(None, description="Moves every wall outwards; negative is an over-etch")
    symmetry: Annotated[Literal["mirror", "none"], f.choice("mirror", "none")] | None = Field(
        None, description="In y = 0"
    )
    combine: Annotated[Literal["mean", "worst"], f.choice("mean", "worst")] = "mean"
    constraints: Constraints = default_of(Constraints)
    optimizer: Optimizer = default_of(Optimizer)
    solver: SolverSection = default_of(SolverSection)
    output: Output = default_of(Output)

    @cached_property
    def all_cases(self) -> list[CaseSection]:
        """The `cases`; or else the top level's light and target, as the only case."""
        return self.cases or [CaseSection.model_construct(incident=self.incident, target=self.target, weight=1.0)]

    @property
    def biases(self) -> list[float]:
        """The bias of each case, in nm."""
        return [(self.bias if case.bias is None else case.bias) or 0.0 for case in self.all_cases]

    @property
    def repeat(self) -> Repeat | None:
        """How the atoms repeat, if they do."""
        return self.period

    @property
    def probes(self) -> Array:
        """The probes' points, as solvers take them."""
        return from_xy(self.output.probes)

    @property
    def levels(self) -> tuple[float, ...]:
        """Where the faces of the substrate and its films lie on the optical axis, rising."""
        return self.substrate.faces if self.substrate else ()

    @property
    def faces(self) -> tuple[float, ...]:
        """The x of those faces that cut the outlines' plane, as all do in two dimensions."""
        return self.levels

    @property
    def extents(self) -> Array | None:
        """The base, top and sidewall angle of each group in three dimensions; shape (groups, 3)."""
        return None

    @property
    def hangs(self) -> Array | None:
        """In three dimensions, whether each group keeps its top when its thickness changes."""
        return None

    @property
    def coated_levels(self) -> tuple[float, ...]:
        """The `levels`, followed by the outer face of each coat."""
        if not self.levels:
            return ()
        thicknesses = (film.thickness for _, film in listed(("coating",), self.coating))
        return (*self.levels[:-1], *accumulate(thicknesses, initial=self.levels[-1]))

    @property
    def coated_faces(self) -> tuple[float, ...]:
        """Those of the `coated_levels` that cut the outlines' plane."""
        return self.coated_levels if self.faces else ()

    @model_validator(mode="after")
    def _coat_has_a_face(self) -> "ConfigModel":
        if self.coating and not self.substrate:
            raise f.PartError(
                "coating",
                "it covers a face, so it needs a `substrate`; give floating atoms a `coating` in their group",
            )
        return self

    @property
    def min_gap(self) -> float:
        """The least gap between outlines that a design may have, in nm."""
        return self.incident.wavelength / 50 if self.constraints.min_gap is None else self.constraints.min_gap

    def resolved(self) -> dict[str, Any]:
        """Plain content in nm and degrees, with the defaults written out. A case keeps only what it overrides."""
        content = self.model_dump(mode="json", exclude_none=True)
        for case in content.get("cases", []):
            for name in ("incident", "target"):
                top = content.get(name, {})
                if name in case and case[name]["kind"] == top.get("kind"):
                    case[name] = _overrides(case[name], top)
        return content


def _overrides(section: dict[str, Any], top: dict[str, Any]) -> dict[str, Any]:
    """What a case's section must say to differ from the top level's. A key that it lacks is set to None."""
    changed = {key: value for key, value in section.items() if top.get(key) != value}
    return changed | dict.fromkeys(top.keys() - section.keys())

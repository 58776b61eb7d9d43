"""The whole config, checked key by key."""

from functools import cached_property
from itertools import accumulate
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from metadesign.config import caps, units
from metadesign.config import fields as f
from metadesign.config.atoms import Group
from metadesign.config.cases import case_list
from metadesign.config.document import Document, Key, dotted
from metadesign.config.free_keys import BOUNDS_SCHEMA, parse_bounds
from metadesign.config.layers import Background, Substrate
from metadesign.config.light import AnyTarget, CaseSection, Incident, inherit
from metadesign.config.makeups import MANY, ONE, Coating, listed
from metadesign.config.shapes import STANDING
from metadesign.design.costs import COSTS
from metadesign.errors import InputError

_MOST_ERRORS = 8


class ExitPlaneSection(f.Section):
    x: f.Length
    y: f.LengthRange


class CostSection(f.Section):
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
        if given[1:]:
            raise f.PartError(given[1], f"the cost also has `{given[0]}`; keep one of the two")
        return self

    @property
    def key(self) -> str:
        return "kind" if self.kind else "minimize" if self.maximize is None else "maximize"

    @property
    def name(self) -> str:
        """The kind, or the formula."""
        return getattr(self, self.key)


class Region(f.Section):
    x: f.LengthRange | None = None
    y: f.LengthRange | None = None


class Constraints(f.Section):
    min_gap: Annotated[f.Length, f.NOT_NEGATIVE] | None = Field(
        None, description="Between outlines; default wavelength / 50"
    )
    min_feature: Annotated[f.Length, f.NOT_NEGATIVE] | None = Field(None, description="The least width of an atom")
    region: Region | None = Field(None, description="The outlines stay within it")


class Optimizer(f.Section):
    method: Annotated[Literal["bfgs", "lbfgs", "global"], f.choice("bfgs", "lbfgs", "global")] = "lbfgs"
    max_iterations: Annotated[f.Integer, f.within(0, 10**7)] = 200
    seed: Annotated[f.Integer, f.within(0, 2**63)] = Field(0, description="Of the global search")
    starts: Annotated[f.Integer, f.within(1, 10**6)] | None = Field(None, description="How many `global` tries")


class SolverSection(f.Section):
    tolerance: Annotated[f.Number, f.within(1e-8, 1e-2)] = Field(1e-5, description="The relative error of fields")


Side = Annotated[f.Integer, f.within(2, caps.MAP_POINTS)]
Shown = Annotated[Literal["E", "H", "absorption"], f.choice("E", "H", "absorption")]


class MapSection(f.Section):
    x: f.LengthRange | None = None
    y: f.LengthRange | None = None
    points: Annotated[tuple[Side, Side], f.pair("along x and along y")] | None = None
    show: Annotated[list[Shown], BeforeValidator(f.as_list)] | None = Field(None, description="Maps besides that of E")

    @model_validator(mode="after")
    def _affordable(self) -> "MapSection":
        if self.points and self.points[0] * self.points[1] > caps.MAP_POINTS:
            raise f.PartError("points", f"the map would have more than the limit of {caps.MAP_POINTS:,} points")
        return self


def _default(section: Any) -> Any:
    return Field(default_factory=lambda: section.model_validate({}))


class Output(f.Section):
    probes: Annotated[list[f.Point], f.items(0, caps.VALUES)] = Field(
        default_factory=list, description="Points anywhere, inside atoms too"
    )
    plots: f.Flag = Field(True, description="false also skips the field map")
    map: MapSection = _default(MapSection)


class Config(f.Section):
    """A metadesign config. A bare length is nm and a bare angle degrees."""

    incident: Incident
    background: Background = _default(Background)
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
    constraints: Constraints = _default(Constraints)
    optimizer: Optimizer = _default(Optimizer)
    solver: SolverSection = _default(SolverSection)
    output: Output = _default(Output)

    @cached_property
    def all_cases(self) -> list[CaseSection]:
        return self.cases or [CaseSection.model_construct(incident=self.incident, target=self.target, weight=1.0)]

    @property
    def biases(self) -> list[float]:
        """Of each case."""
        return [(self.bias if case.bias is None else case.bias) or 0.0 for case in self.all_cases]

    @property
    def faces(self) -> tuple[float, ...]:
        return self.substrate.faces if self.substrate else ()

    @property
    def coated_faces(self) -> tuple[float, ...]:
        """With those of the coats."""
        coats = (film.thickness for _, film in listed(("coating",), self.coating))
        return (*self.faces[:-1], *accumulate(coats, initial=self.faces[-1])) if self.faces else ()

    @model_validator(mode="after")
    def _coat_has_a_face(self) -> "Config":
        if self.coating and not self.substrate:
            raise f.PartError(
                "coating",
                "it covers a face, so it needs a `substrate`; give floating atoms a `coating` in their group",
            )
        return self

    @property
    def min_gap(self) -> float:
        return self.incident.wavelength / 50 if self.constraints.min_gap is None else self.constraints.min_gap

    def resolved(self) -> dict[str, Any]:
        """Plain content in nm and degrees, with the defaults written out. A case keeps only what it overrides."""
        content = self.model_dump(mode="json", exclude_none=True)
        for case in content.get("cases", []):
            for name in ("incident", "target"):
                top = content.get(name, {})
                if name in case and case[name]["kind"] == top.get("kind"):
                    dropped = dict.fromkeys(top.keys() - case[name].keys())
                    case[name] = {key: value for key, value in case[name].items() if top.get(key) != value} | dropped
        return content


def parse_config(document: Document) -> Config:
    data = dict(document.data)
    try:
        wavelength = units.parse_wavelength(document.raw(("incident", "wavelength")), None)
    except ValueError as error:
        if document.raw(("incident", "wavelength")) is not None:
            raise document.error(("incident", "wavelength"), str(error)) from None
        wavelength = 1.0  # its absence is reported below
    data["cases"] = case_list(document)
    if isinstance(data.get("cases"), list) and len(data["cases"]) <= caps.CASES:
        data["cases"] = [inherit(case, data) for case in data["cases"]]
        if all(isinstance(case, dict) and "target" in case for case in data["cases"]) and not _is_whole(
            data.get("target")
        ):
            data["target"] = None
    try:
        return _with_ridges_seated(Config.model_validate(data, context={"wavelength": wavelength}))
    except ValidationError as error:
        messages = dict.fromkeys(
            str(_explain(document, item))
            for item in error.errors(include_url=False, include_input=False)[:_MOST_ERRORS]
        )
        raise InputError("\n".join(messages)) from None


def _with_ridges_seated(config: Config) -> Config:
    groups = [
        group.model_copy(update={"x": config.faces[-1]})
        if config.substrate and group.shape.kind in STANDING and "x" not in group.model_fields_set
        else group
        for group in config.meta_atoms
    ]
    return config.model_copy(update={"meta_atoms": groups})


def _is_whole(target: Any) -> bool:
    """A top-level target may hold only what its cases share."""
    return not isinstance(target, dict) or bool(target.keys() - {"kind", "amplitude", "weights", "side"})


def _explain(document: Document, item: Any) -> InputError:
    place = item["loc"]
    # After a section that comes in kinds, pydantic names the kind that it chose.
    key: Key = tuple(
        part
        for before, part in zip((None, *place), place, strict=False)
        if before not in ("incident", "target", "shape") and part not in (ONE, MANY)
    )
    error = item.get("ctx", {}).get("error")
    if isinstance(error, f.PartError):
        key = (*key, error.part)
    if key[:1] == ("cases",) and isinstance(grid := document.raw(("cases",)), dict) and len(key) > 2:
        key = ("cases", dotted(key[2:4])) if dotted(key[2:4]) in grid else key[2:]
    elif key[:1] == ("cases",) and document.raw(key) is None and document.raw(key[2:]) is not None and len(key) > 3:
        key = key[2:]  # inherited
    if item["type"] == "missing":
        return document.error(key[:-1], f"`{key[-1]}` is missing; add it")
    return document.error(key, str(error) if error else item["msg"].replace("Input should", "this should"))

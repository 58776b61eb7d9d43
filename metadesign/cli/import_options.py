"""What the options of `import` add to a file, and the atoms that the two give together."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from metadesign.cli import options as o
from metadesign.cli.exporting import ViewKind
from metadesign.errors import InputError

if TYPE_CHECKING:
    from metadesign.config.layouts.artwork import Artwork
    from metadesign.config.layouts.groups import Hints
    from metadesign.config.layouts.notes import Period
    from metadesign.config.setup import Setup

_NO_PERIOD = "none"


@dataclass(frozen=True)
class ImportOptions:
    """The options as they were typed. Each entry of the three lists is a value for all layers, or LAYER=value."""

    view: ViewKind
    material: list[str]
    thickness: list[str]
    z: list[str]
    period: str | None
    boundary: str | None
    center: bool

    def may_be_a_cell(self, like: "Setup | None") -> bool:
        """Whether they leave open that a top view is periodic."""
        if self.period:
            return self.period.lower() != _NO_PERIOD
        return like is None or like.config.repeat is not None


def flat_content(artwork: "Artwork", options: ImportOptions, like: "Setup | None") -> dict[str, Any]:
    """The atoms of a section or of a mask of lines, in two dimensions."""
    from metadesign.config.layouts import groups

    for name in ("z", "period", "boundary", "center"):
        if getattr(options, name):
            raise InputError(f"--{name} is for a top view; add --dimensions 3")
    if options.view == ViewKind.mask:
        return groups.mask_groups(artwork, _hints(artwork, options, like))
    if options.thickness:
        raise InputError("a section shows its own thickness; --thickness is for --view mask, or --dimensions 3")
    if artwork.is_exported_mask:
        raise InputError(f"{artwork.name} was exported as a mask; add --view mask")
    return groups.section_groups(artwork, _hints(artwork, options, like))


def top_view_content(artwork: "Artwork", options: ImportOptions, like: "Setup | None") -> dict[str, Any]:
    """The atoms of a top view and their period, in three dimensions."""
    from metadesign.config.layouts import top_view
    from metadesign.config.layouts.artwork import chosen_layers

    if artwork.is_exported_mask or any(note.stands for note in artwork.notes.values()):
        raise InputError(f"{artwork.name} was exported from ridges in two dimensions, so it is no top view of pillars")
    if options.boundary and (options.period or options.center):
        raise InputError("--boundary gives the period and the origin; leave out --period and --center")
    period: Period | None
    if options.boundary:
        layers = chosen_layers(artwork.name, list(artwork.polygons), [options.boundary])
        period = top_view.take_boundary(artwork, layers)
    elif options.period:
        period = _period(options.period, like)
    else:
        period = like.config.resolved().get("period") if like else artwork.period
    if options.center:
        top_view.centre(artwork)
    if not artwork.atom_layers:
        return {"meta_atoms": []}
    return top_view.top_view_groups(artwork, _hints(artwork, options, like), period)


def _wavelength(like: "Setup | None") -> float | None:
    return like.config.incident.wavelength if like else None


def _period(text: str, like: "Setup | None") -> "Period | None":
    """The period of --period, as a config holds it."""
    if text.lower() == _NO_PERIOD:
        return None
    kind, _, sizes = text.strip("[]{} ").rpartition(":")
    parts = re.split("[,x×]", sizes)
    if kind.lower() not in ("", "hexagonal") or len(parts) > (1 if kind else 2):
        raise InputError(f"--period {text}: write 400nm for a square cell, 400nm,500nm, hexagonal:400nm or none")
    lengths = [o.parse_length(part.strip(), "--period", _wavelength(like)) for part in parts]
    return {"hexagonal": lengths[0]} if kind else [lengths[0], lengths[-1]]


def _hints(artwork: "Artwork", options: ImportOptions, like: "Setup | None") -> "Hints":
    """The values of --material, --thickness and --z, for all layers and for single ones."""
    from metadesign.config.layouts.artwork import chosen_layers
    from metadesign.config.layouts.groups import Hints

    for_all: dict[str, Any] = {}
    by_layer: dict[str, dict[str, Any]] = {}
    for name in ("material", "thickness", "z"):
        for entry in getattr(options, name):
            named = re.fullmatch(r"([^={:]+)=(.*)", entry)  # a material's own text may hold an equals sign
            value = _value(name, named[2] if named else entry, like)
            if named:
                for layer in chosen_layers(artwork.name, list(artwork.polygons), [named[1].strip()]):
                    by_layer.setdefault(layer, {})[name] = value
            elif for_all.setdefault(name, value) != value:
                raise InputError(f"--{name} is given twice for all layers; name each one's layer, as in 1={entry}")
    return Hints(like=like, by_layer=by_layer, **for_all)


def _value(name: str, text: str, like: "Setup | None") -> Any:
    """The value of the option with that name. A base may lie at or below 0."""
    from metadesign.config import units

    if name == "material":
        return _material(text)
    if name == "thickness":
        return o.parse_length(text, "--thickness", _wavelength(like))
    try:
        return units.parse_length(text, _wavelength(like))
    except ValueError as error:
        raise InputError(f"--z {text}: {error}") from None


def _material(text: str) -> Any:
    """The material of --material, as a config holds it. A file is named in full."""
    from pydantic import TypeAdapter, ValidationError

    from metadesign.config.materials.section import AnyMaterial
    from metadesign.config.yaml_tree import parse_yaml

    given = parse_yaml(text, "--material", with_lines=False).plain()
    try:
        material = TypeAdapter(AnyMaterial).validate_python(given)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"--material {text}: {cause}") from None
    content = material.model_dump(mode="json", exclude_none=True)
    if material.file:
        content["file"] = str(Path(material.file).resolve())
    return material.name or content

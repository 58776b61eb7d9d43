"""The `import` command."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metadesign.cli import options as o
from metadesign.cli.exporting import ViewKind
from metadesign.errors import InputError

if TYPE_CHECKING:
    from metadesign.config.layouts.artwork import Artwork
    from metadesign.config.setup import Setup


def import_layout(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A GDSII or DXF file.", show_default=False)],
    to: Annotated[Path, typer.Option("--to", metavar="CONFIG", help="The YAML file to write.", show_default=False)],
    view: Annotated[
        ViewKind, typer.Option(help="Whether it shows the atoms' cross-section, or ridges from +x.")
    ] = ViewKind.section,
    cell: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the one top cell.")] = None,
    layer: Annotated[
        list[str] | None, typer.Option(metavar="L", help="Such as 1, 1/0 or a DXF name. Default: all.")
    ] = None,
    like: Annotated[
        Path | None, typer.Option(metavar="CONFIG", help="Takes all but the atoms' outlines from it.")
    ] = None,
    material: Annotated[
        str | None, typer.Option(metavar="M", help="Of all atoms: a name, or such as '{n: 2.4}'.")
    ] = None,
    thickness: Annotated[str | None, typer.Option(metavar="L", help="Of a mask's ridges.")] = None,
    unit: Annotated[
        str | None, typer.Option(metavar="U", help="Of a DXF file, such as um. Default: the one that it states.")
    ] = None,
    force: o.Force = False,
) -> None:
    """Write the groups of meta-atoms that a GDSII or DXF file holds, as a config."""
    from metadesign.config.layouts import groups
    from metadesign.config.layouts.files import read_artwork

    if to.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"--to {to}: a config's name ends in .yaml")
    o.refuse_to_overwrite(to, force)
    if thickness and view != ViewKind.mask:
        raise InputError("a section shows its own thickness; --thickness is for --view mask")
    artwork = read_artwork(file, cell, layer, _unit_length(unit) if unit else None)
    if view == ViewKind.section and artwork.is_exported_mask:
        raise InputError(f"{file} was exported as a mask; add --view mask")
    scene = _scene_like(like, artwork) if like else None
    wavelength = scene.config.incident.wavelength if scene else None
    hints = groups.Hints(
        material=_material(material) if material else None,
        thickness=o.parse_length(thickness, "--thickness", wavelength) if thickness else None,
        like=scene,
    )
    content = groups.mask_groups(artwork, hints) if view == ViewKind.mask else groups.section_groups(artwork, hints)
    if not content["meta_atoms"]:
        raise InputError(f"{file} holds no outlines of atoms on the chosen layers")
    if scene:
        content = _in_scene(scene, content)

    lacking = _lacking(content, {} if scene else artwork.free_numbers or {})
    heading = f"The atoms of {ascii(file.name)[1:-1]}."
    _write_config(to, f"{heading} Still to fill in: {lacking}." if lacking else heading, content)
    for reading in artwork.readings:
        print(f"note: {reading}", file=sys.stderr)
    atoms = sum(group.get("count", 1) for group in content["meta_atoms"])
    report = f"wrote {atoms:,} atoms in {len(content['meta_atoms']):,} groups to {to}"
    print(f"{report}; fill in {lacking}" if lacking else report)


def _unit_length(unit: str) -> float:
    """The length in nm of a unit that is given by its name, or as a length such as 0.5um."""
    return o.parse_length(f"1 {unit}" if unit[0].isalpha() else unit, "--unit", None)


def _scene_like(path: Path, artwork: "Artwork") -> "Setup":
    """The config of --like. Its free numbers have the values that the file's run gave them."""
    from metadesign.config.layouts.artwork import outlines_are_the_mask
    from metadesign.config.layouts.design import at_numbers
    from metadesign.store.loading import load_setup

    scene = load_setup(path)
    if outlines_are_the_mask(scene.config):
        raise InputError(f"--like {path}: `import` writes configs in two dimensions; give the file as its --design")
    noted = artwork.free_numbers or {}
    return at_numbers(scene, {key: noted[key] for key in scene.config.free or () if key in noted}, artwork.name)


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


def _in_scene(scene: "Setup", atoms: dict[str, Any]) -> dict[str, Any]:
    """The other config with these atoms. Its files are named in full, since the new one may lie elsewhere."""

    def with_full_paths(value: Any, key: str = "") -> Any:
        if key in ("file", "path"):
            return str(scene.document.path((), value).resolve())
        if isinstance(value, dict):
            return {name: with_full_paths(item, name) for name, item in value.items()}
        return [with_full_paths(item) for item in value] if isinstance(value, list) else value

    content = scene.config.resolved() | atoms
    content.pop("design", None)
    if "free" in content:  # the groups are new, so keys into the old ones mean nothing
        content["free"] = {key: ends for key, ends in content["free"].items() if not key.startswith("meta_atoms")}
    return with_full_paths(content)


def _lacking(content: dict[str, Any], numbers: dict[str, float]) -> str:
    """What the user has yet to add to a config, in words. `numbers` are those of the scene that the file gives."""
    groups = content["meta_atoms"]
    lacking = []
    if "incident" not in content:
        lacking += ["`incident`", "any `substrate` and `period`"]
    lacking += [f"{key} = {value:.10g}" for key, value in numbers.items() if not key.startswith("meta_atoms")]
    if _lacks_a_material(content):
        lacking.append("each `material`")
    if any(group["shape"].get("thickness", 0) is None for group in groups):
        lacking.append("each `thickness`")
    return ", ".join(lacking)


def _lacks_a_material(content: Any) -> bool:
    if isinstance(content, dict):
        return content.get("material", "") is None or any(map(_lacks_a_material, content.values()))
    return isinstance(content, list) and any(map(_lacks_a_material, content))


def _write_config(path: Path, heading: str, content: dict[str, Any]) -> None:
    """Writes the content as YAML under a comment, with no aliases."""
    import yaml

    from metadesign.runtime.files import write_atomically, writing

    class Dumper(yaml.SafeDumper):
        def ignore_aliases(self, data: Any) -> bool:
            return True  # or setting one group's material would set all

    text = yaml.dump(content, Dumper=Dumper, sort_keys=False, default_flow_style=None, width=120, allow_unicode=True)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, f"# {heading}\n{text}")

"""The `import` command."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from metadesign.cli import options as o
from metadesign.cli.exporting import Kind
from metadesign.errors import InputError


def import_layout(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A GDSII or DXF file.", show_default=False)],
    to: Annotated[Path, typer.Option("--to", metavar="CONFIG", help="The YAML file to write.", show_default=False)],
    view: Annotated[
        Kind, typer.Option(help="Whether it shows the atoms' cross-section, or ridges from +x.")
    ] = Kind.section,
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
    force: o.Force = False,
) -> None:
    """Write the groups of meta-atoms that a GDSII or DXF file holds, as a config."""
    import yaml

    from metadesign.config.layouts import groups
    from metadesign.config.layouts.files import read_drawing
    from metadesign.runtime.files import write_atomically, writing
    from metadesign.store.loading import load_setup

    if to.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"--to {to}: a config's name ends in .yaml")
    o.refuse_to_overwrite(to, force)
    if thickness and view != Kind.mask:
        raise InputError("a section shows its own thickness; --thickness is for --view mask")
    scene = like and load_setup(like)
    drawing = read_drawing(file, cell)
    if scene and scene.config.dimensions == 3:
        raise InputError(f"--like {like}: `import` writes configs in two dimensions; give the file as its --design")
    if layer:
        drawing.only(layer)
    if view == Kind.section and any("mask" in facts for facts in drawing.facts.values()):
        raise InputError(f"{file} was exported as a mask; add --view mask")
    height = (
        o.parse_length(thickness, "--thickness", scene.config.incident.wavelength if scene else None)
        if thickness
        else None
    )
    hints = groups.Hints(material and _material(material), height, scene.config if scene else None)
    content = (groups.mask_groups if view == Kind.mask else groups.section_groups)(drawing, hints)
    if not content["meta_atoms"]:
        raise InputError(f"{file} holds no outlines of atoms on the chosen layers")
    if scene:
        content = _scene_of(scene, content)
    lacking = _lacking(content)
    heading = f"# The atoms of {ascii(file.name)[1:-1]}." + (f" Still to fill in: {lacking}." if lacking else "")
    with writing(to):
        to.parent.mkdir(parents=True, exist_ok=True)
    text = yaml.dump(content, Dumper=_dumper(), sort_keys=False, default_flow_style=None, width=120, allow_unicode=True)
    write_atomically(to, f"{heading}\n{text}")
    for note in drawing.notes:
        print(f"warning: {note}", file=sys.stderr)
    atoms = sum(group.get("count", 1) for group in content["meta_atoms"])
    print(
        f"wrote {atoms:,} atoms in {len(content['meta_atoms']):,} groups to {to}"
        + (f"; fill in {lacking}" if lacking else "")
    )


def _dumper() -> Any:
    import yaml

    class Dumper(yaml.SafeDumper):
        def ignore_aliases(self, data: Any) -> bool:
            return True  # or setting one group's material would set all

    return Dumper


def _material(text: str) -> Any:
    from pydantic import TypeAdapter, ValidationError

    from metadesign.config.materials.section import AnyMaterial
    from metadesign.config.yaml_tree import parse_yaml

    try:
        found = TypeAdapter(AnyMaterial).validate_python(parse_yaml(text, "--material", with_lines=False).plain())
    except ValidationError as error:
        raise InputError(f"--material {text}: {error.errors()[0]['msg'].removeprefix('Value error, ')}") from None
    content = found.model_dump(mode="json", exclude_none=True)
    return found.name or content | ({"file": str(Path(found.file).resolve())} if found.file else {})


def _scene_of(scene: Any, atoms: dict[str, Any]) -> dict[str, Any]:
    """The other config with these atoms. Its files are named in full, since the new one may lie elsewhere."""
    content = {key: value for key, value in scene.config.resolved().items() if key != "design"} | atoms

    def in_full(value: Any) -> Any:
        if isinstance(value, dict):
            return {
                key: str(scene.document.path((), item).resolve()) if key in ("file", "path") else in_full(item)
                for key, item in value.items()
            }
        return list(map(in_full, value)) if isinstance(value, list) else value

    if "free" in content:
        content["free"] = {key: ends for key, ends in content["free"].items() if not key.startswith("meta_atoms")}
    return in_full(content)


def _lacking(content: dict[str, Any]) -> str:
    groups = content["meta_atoms"]
    parts = {
        "`incident`": "incident" not in content,
        "any `substrate` and `period`": "incident" not in content,
        "each `material`": any(group["material"] is None for group in groups),
        "each `thickness`": any(group["shape"].get("thickness", 0) is None for group in groups),
    }
    return ", ".join(part for part, is_lacking in parts.items() if is_lacking)

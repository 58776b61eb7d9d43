"""The `import` command."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from metadesign.cli import options as o
from metadesign.cli.exporting import ViewKind
from metadesign.cli.import_options import ImportOptions, flat_content, top_view_content
from metadesign.errors import InputError

if TYPE_CHECKING:
    from metadesign.config.layouts.artwork import Artwork
    from metadesign.config.setup import Setup


def _by_layer(metavar: str, what: str, *names: str) -> Any:
    """An option that holds for all layers, or is given once for each."""
    return typer.Option(*names, metavar=f"[LAYER=]{metavar}", help=f"{what}. For all layers, or for the one named.")


def import_layout(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A GDSII or DXF file.", show_default=False)],
    to: Annotated[Path, typer.Option("--to", metavar="CONFIG", help="The YAML file to write.", show_default=False)],
    view: Annotated[
        ViewKind, typer.Option(help="In 2D: whether it shows the atoms' cross-section, or ridges from +x.")
    ] = ViewKind.section,
    cell: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the one top cell.")] = None,
    layer: Annotated[
        list[str] | None, typer.Option(metavar="L", help="Such as 1, 1/0 or a DXF name. Default: all.")
    ] = None,
    like: Annotated[
        Path | None, typer.Option(metavar="CONFIG", help="Takes all but the atoms' outlines from it.")
    ] = None,
    material: Annotated[list[str] | None, _by_layer("M", "A name, or such as '{n: 2.4}'")] = None,
    thickness: Annotated[list[str] | None, _by_layer("L", "Of pillars, or of a mask's ridges")] = None,
    z: Annotated[list[str] | None, _by_layer("L", "The pillars' base, in 3D", "--z")] = None,
    dimensions: Annotated[
        int | None, typer.Option(min=2, max=3, metavar="N", help="3 reads a top view. Default: as --like or the file.")
    ] = None,
    period: Annotated[
        str | None, typer.Option(metavar="P", help="Of a cell in 3D: 400nm, 400nm,500nm, hexagonal:400nm or none.")
    ] = None,
    boundary: Annotated[
        str | None, typer.Option(metavar="L", help="The layer whose rectangle outlines the cell, in 3D.")
    ] = None,
    center: Annotated[bool, typer.Option("--center", help="Moves a top view's middle to the origin.")] = False,
    unit: Annotated[
        str | None, typer.Option(metavar="U", help="Of a DXF file, such as um. Default: the one that it states.")
    ] = None,
    force: o.Force = False,
) -> None:
    """Write the groups of meta-atoms that a GDSII or DXF file holds, as a config."""
    from metadesign.config.layouts.files import read_artwork
    from metadesign.store.loading import load_setup

    if to.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"--to {to}: a config's name ends in .yaml")
    o.refuse_to_overwrite(to, force)
    scene = load_setup(like) if like else None
    options = ImportOptions(view, material or [], thickness or [], z or [], period, boundary, center)
    dimensions = _dimensions(dimensions, scene)
    layers = [*layer, boundary] if layer and boundary else layer
    unit_length = _unit_length(unit) if unit else None
    artwork = read_artwork(file, cell, layers, unit_length, dimensions == 3 and options.may_be_a_cell(scene))
    if scene:
        scene = _at_noted_numbers(scene, artwork)
    is_top_view = dimensions == 3 if dimensions else artwork.is_exported_top_view
    content = top_view_content(artwork, options, scene) if is_top_view else flat_content(artwork, options, scene)
    if not content["meta_atoms"]:
        raise InputError(f"{file} holds no outlines of atoms on the chosen layers")
    content = _in_scene(scene, content) if scene else content
    _write_pixels(to, content, force)
    _write_and_report(to, artwork, content)


def _write_pixels(to: Path, content: dict[str, Any], force: bool) -> None:
    """Moves the densities of each freeform shape into a table beside the config, which the shape then names."""
    from metadesign.config.pixel_files import pixel_text, pixels_beside
    from metadesign.runtime.files import write_atomically, writing

    shapes = [group["shape"] for group in content["meta_atoms"] if "densities" in group["shape"]]
    for number, shape in enumerate(shapes):
        path = pixels_beside(to, number)
        o.refuse_to_overwrite(path, force)
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, pixel_text(shape.pop("densities")))
        shape["file"] = path.name


def _write_and_report(to: Path, artwork: "Artwork", content: dict[str, Any]) -> None:
    """Writes the config, and tells how the file was read and what is left to do."""
    from metadesign.config.solid.atoms import AtomGrid

    lacking = _lacking(content, {} if "incident" in content else artwork.free_numbers or {})
    heading = f"The atoms of {ascii(Path(artwork.name).name)[1:-1]}."
    _write_config(to, f"{heading} Still to fill in: {lacking}." if lacking else heading, content)
    for reading in dict.fromkeys(artwork.readings):
        print(f"note: {reading}", file=sys.stderr)
    groups = content["meta_atoms"]
    atoms = sum(len(AtomGrid(**group["grid"]).places) if "grid" in group else group.get("count", 1) for group in groups)
    report = f"wrote {atoms:,} atoms in {len(groups):,} groups to {to}"
    print(f"{report}; fill in {lacking}" if lacking else report)


def _dimensions(given: int | None, like: "Setup | None") -> int | None:
    """The dimensions that the options ask for; None if they leave that to the file."""
    if like is None:
        return given
    own = like.config.dimensions or 2
    if given not in (None, own):
        raise InputError(f"the config of --like has {own} dimensions, but --dimensions is {given}; make them agree")
    return own


def _unit_length(unit: str) -> float:
    """The length in nm of a unit that is given by its name, or as a length such as 0.5um."""
    return o.parse_length(f"1 {unit}" if unit[0].isalpha() else unit, "--unit", None)


def _at_noted_numbers(scene: "Setup", artwork: "Artwork") -> "Setup":
    """The config of --like, whose free numbers have the values that the file's run gave them."""
    from metadesign.config.layouts.design import at_numbers

    noted = artwork.free_numbers or {}
    return at_numbers(scene, {key: noted[key] for key in scene.config.free or () if key in noted}, artwork.name)


def _in_scene(scene: "Setup", atoms: dict[str, Any]) -> dict[str, Any]:
    """The other config with these atoms. Its files are named in full, since the new one may lie elsewhere."""

    def with_full_paths(value: Any, key: str = "") -> Any:
        if key in ("file", "path"):
            return str(scene.document.path((), value).resolve())
        if isinstance(value, dict):
            return {name: with_full_paths(item, name) for name, item in value.items()}
        return [with_full_paths(item) for item in value] if isinstance(value, list) else value

    content = scene.config.resolved() | atoms
    if "dimensions" in atoms and "period" not in atoms:  # a top view has settled whether it is a cell
        content.pop("period", None)
    if "dimensions" in atoms and "period" in atoms and not scene.config.repeat:  # an array's exit disc suits no cell
        content.pop("exit_plane", None)
    content.pop("design", None)
    if "free" in content:  # the groups are new, so keys into the old ones mean nothing
        content["free"] = {key: ends for key, ends in content["free"].items() if not key.startswith("meta_atoms")}
    return with_full_paths(content)


def _lacking(content: dict[str, Any], numbers: dict[str, float]) -> str:
    """What the user has yet to add to a config, in words. `numbers` are those of the scene that the file gives."""
    groups = content["meta_atoms"]
    lacking = []
    if "incident" not in content:
        lacking += ["`incident`", "any `substrate`" if "dimensions" in content else "any `substrate` and `period`"]
    lacking += [f"{key} = {value:.10g}" for key, value in numbers.items() if not key.startswith("meta_atoms")]
    if _lacks_a_material(content):
        lacking.append("each `material`")
    if any(keys.get("thickness", 0) is None for group in groups for keys in (group, group["shape"])):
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

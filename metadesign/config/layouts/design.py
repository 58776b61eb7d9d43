"""The design that a GDSII or DXF file shows, in the variables of the config's own atoms."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.config.designs import Design, apply_design, at_scene_of, build_layout
from metadesign.config.document import dotted
from metadesign.config.layouts.artwork import Artwork, place_of
from metadesign.config.layouts.files import read_artwork
from metadesign.config.layouts.masks import MaskLine, mask_lines
from metadesign.config.layouts.pairing import group_of_layer, partners
from metadesign.config.layouts.periods import one_period
from metadesign.config.layouts.rasters import with_drawn_pixels
from metadesign.config.limits import build_limits
from metadesign.config.setup import Setup
from metadesign.errors import InputError
from metadesign.geometry.drawing import GROUP
from metadesign.geometry.layout import ANGLES, PARAMETERS, UPRIGHT, Layout, Y
from metadesign.geometry.matching import matched, stretching_columns, with_noise_removed
from metadesign.geometry.pieces import to_xy
from metadesign.geometry.seats import movable_variables
from metadesign.geometry.sizes import real_sizes

_CURE = "`metadesign import` writes groups for any outlines"


def drawn_design(setup: Setup, path: Path) -> Design:
    """The variables at which the config's atoms have the file's outlines. Refuses a file that they cannot match."""
    artwork = read_artwork(path, one_period_will_do=bool(setup.config.repeat))
    if not len(setup.home):
        raise InputError(f"{path}: the config has no atoms to take its outlines; {_CURE}")
    numbers = _free_numbers(setup, artwork)
    scene = at_numbers(setup, numbers, artwork.name)
    # KLayout drops the notes when it saves a file as DXF, but keeps the layers' names.
    is_mask = artwork.is_exported_mask or all(layer.startswith("MASK_") for layer in artwork.polygons)
    if scene.home.patterns:
        layout = _with_noted_heights(scene, artwork, with_drawn_pixels(scene.home, artwork))
    else:
        layout = _of_mask(scene, artwork) if is_mask else _of_section(scene, artwork)
    design = Design.of(_within_limits(scene, layout, artwork.slack))
    setup.notes += artwork.readings
    return replace(design, scene=numbers | design.scene)


def at_numbers(setup: Setup, numbers: dict[str, float], name: str) -> Setup:
    """The config's own atoms, in its scene with these numbers. `name` is that of the file which gives them."""
    no_atoms = np.zeros((0, len(PARAMETERS)))
    document, config = at_scene_of(setup.document, setup.config, Design(no_atoms, {}, numbers), name)
    if config is setup.config:
        return setup
    home = build_layout(document, config)
    return replace(setup, document=document, config=config, home=home, layout=home)


def _free_numbers(setup: Setup, artwork: Artwork) -> dict[str, float]:
    """The numbers of the scene that the exported run had freed. Refuses a file that may have lost one."""
    if artwork.free_numbers is not None:
        return artwork.free_numbers
    given = {dotted(key) for key, _ in setup.document.settings}
    for key in setup.config.free or ():
        if key not in given:
            raise _lacking(artwork, key)
    return {}


def _lacking(artwork: Artwork, key: str) -> InputError:
    cure = f"give it with --set {key}=…, or export the run again"
    return InputError(f"{artwork.name} holds no value of {key}, which the config frees; {cure}")


def _with_counts(setup: Setup, groups: Array, dimensions: Iterable[str] = ()) -> Layout:
    """The config's atoms, with those dimensions as variables. `groups` has the group of each, in rising order.

    Where that changes a count, all atoms start as copies of the first in their group.
    """
    if np.array_equal(groups, setup.home.config_groups):
        return build_layout(setup.document, setup.config, dimensions)
    home = build_layout(setup.document, setup.config, [*dimensions, GROUP])
    firsts = np.searchsorted(home.config_groups, groups)
    design = Design(home.variables[firsts, : len(PARAMETERS)], {GROUP: groups.astype(float)})
    return apply_design(home, design, "the design")


def _paired_within_groups(layout: Layout, own_places: Array, places: Array) -> Array:
    """For each atom, the number of its partner among `places`: rows (x, y) that are sorted by group like the atoms."""
    order = np.empty(len(layout), int)
    for group in np.unique(layout.config_groups):
        atoms = np.flatnonzero(layout.config_groups == group)
        order[atoms] = atoms[partners(own_places[atoms], places[atoms])]
    return order


def _polygons_by_group(setup: Setup, artwork: Artwork) -> dict[int, list[shapely.Polygon]]:
    """One period of each group's polygons, in the order of the groups."""
    home = setup.home
    by_group: dict[int, list[shapely.Polygon]] = {group: [] for group in np.unique(home.config_groups).tolist()}
    for layer in artwork.atom_layers:
        group = group_of_layer(layer)
        if group not in by_group:
            raise InputError(f"{artwork.name}: layer {layer} is no group's, which count from layer 1; {_CURE}")
        by_group[group] += one_period(artwork, layer, setup.config.repeat, home.centers[home.config_groups == group])
    for group, polygons in by_group.items():
        if not polygons:
            cause = f"{artwork.name} has nothing for meta_atoms.{group}, which belongs on layer {group + 1}"
            raise InputError(f"{cause}; {_CURE}")
    return by_group


def _variable_masks(setup: Setup, layout: Layout) -> tuple[Array, Array]:
    """Which variables are free, and which may change at all to fit a file; each of shape (atoms, columns)."""
    movable = movable_variables(layout, setup.config.faces) & (np.array(layout.columns) != GROUP)
    movable[:, layout.scene_columns] = False
    return build_limits(setup.config, layout, layout).free & movable, movable


def _of_section(setup: Setup, artwork: Artwork) -> Layout:
    """The config's atoms, fitted to the file's outlines. Group g is on layer g + 1."""
    by_group = _polygons_by_group(setup, artwork)
    groups = np.repeat(list(by_group), [len(polygons) for polygons in by_group.values()])
    targets = np.array([polygon for polygons in by_group.values() for polygon in polygons])
    start = _with_counts(setup, groups)
    centroids = shapely.get_coordinates(shapely.centroid(targets))
    targets = targets[_paired_within_groups(start, to_xy(start.centers), centroids)]
    layout, misfits = matched(start, targets, *_variable_masks(setup, start), artwork.slack)
    worst = int(np.argmax(misfits))
    if misfits[worst] > 2 * artwork.slack:  # the fit is that of least squares, whose largest error is not the least
        group = layout.config_groups[worst]
        kind = setup.config.meta_atoms[group].shape.kind
        cause = f"no {kind} of meta_atoms.{group} is the polygon at {place_of(targets[worst])}"
        raise InputError(f"{artwork.name}: {cause}, but {misfits[worst]:.2g} nm off; {_CURE}")
    return layout if layout.extents is None else _with_noted_heights(setup, artwork, layout)


def _with_noted_heights(setup: Setup, artwork: Artwork, layout: Layout) -> Layout:
    """Gives each group that frees its thickness or its sidewall the value that its layer's note holds."""
    variables = layout.variables.copy()
    notes = {group_of_layer(layer): artwork.note(layer).pillar for layer in artwork.atom_layers}
    for number, group in enumerate(setup.config.meta_atoms):
        note = notes.get(number)
        for name in sorted(set(UPRIGHT).intersection(group.free if group.present else ())):
            key = f"meta_atoms.{number}.{name}"
            if note and note.thickness:
                value = note.thickness if name == "thickness" else np.radians(note.sidewall or 90)
                variables[layout.config_groups == number, layout.columns.index(name)] = value
            elif key not in {dotted(given) for given, _ in setup.document.settings}:
                raise _lacking(artwork, key)
    return layout.moved(variables)


def _of_mask(setup: Setup, artwork: Artwork) -> Layout:
    """The config's ridges, with the places and linewidths of the file's lines and the thicknesses of its layers."""
    if any(setup.home.shape(atom).ridge is None for atom in range(len(setup.home))):
        raise InputError(f"{artwork.name} is a mask, but not all of the config's atoms are ridges; {_CURE}")
    start, lines = _ridges_for(setup, artwork, mask_lines(artwork, setup.config.repeat, setup.home.centers))
    free, movable = _variable_masks(setup, start)
    variables = start.variables.copy()
    variables[:, Y] = [line.y for line in lines]

    def check_known(name: str, values: Array) -> Array:
        if np.any(np.isnan(values) & free[:, start.columns.index(name)]):
            raise InputError(
                f"{artwork.name} holds no {name} of its ridges, which the config frees; export the run again, "
                "or as --view section"
            )
        return values

    sizes = real_sizes(start)
    thicknesses = check_known("thickness", np.array([artwork.note(line.layer).mask for line in lines], float))
    widths = np.array([line.width for line in lines])
    factors = np.column_stack([thicknesses / sizes["thickness_nm"], widths / sizes["linewidth_nm"]])
    atoms = np.arange(len(start))[:, None]
    variables[atoms, stretching_columns(start, free, movable)] *= np.nan_to_num(factors, nan=1)

    unknown = (np.nan, np.nan)
    low, high = np.radians([line.ridge.sidewall or (90, 90) if line.ridge else unknown for line in lines]).T
    for name, angles in zip(ANGLES, ((high - low) / 2, (high + low) / 2), strict=True):
        if name in start.columns:
            column = start.columns.index(name)
            variables[:, column] = np.where(free[:, column], check_known(name, angles), variables[:, column])
    try:
        return with_noise_removed(start, variables, free, artwork.slack)
    except ValueError as error:
        raise InputError(f"{artwork.name}: {error}") from None


def _ridges_for(setup: Setup, artwork: Artwork, lines: list[MaskLine]) -> tuple[Layout, list[MaskLine]]:
    """The config's ridges, as many as there are lines, and the line of each."""
    groups = setup.home.config_groups
    noted = [line.ridge.group if line.ridge else -1 for line in lines]
    has_groups = set(noted) == set(groups.tolist())
    if has_groups:
        lines = [lines[number] for number in np.argsort(noted, kind="stable")]
        groups = np.sort(noted)
    elif len(lines) != len(groups):
        if np.ptp(groups) or not lines:
            cause = f"{artwork.name} has {len(lines)} lines, but the config's groups have {len(groups)} ridges"
            raise InputError(f"{cause}; {_CURE}")
        groups = np.full(len(lines), groups[0])
    start = _with_counts(setup, groups, ["linewidth", "thickness"])
    own_places = to_xy(1j * start.centers.imag)
    places = to_xy(1j * np.array([line.y for line in lines]))
    order = _paired_within_groups(start, own_places, places) if has_groups else partners(own_places, places)
    return start, [lines[number] for number in order]


def _within_limits(setup: Setup, layout: Layout, slack: float) -> Layout:
    """Undoes what a file's grid does to free variables that were shared, or at their bounds, so that they can start."""
    limits = build_limits(setup.config, build_layout(setup.document, setup.config, layout.columns), layout)
    variables = layout.variables.copy()
    noise = slack / layout.motions
    shared = np.zeros_like(limits.free) if limits.shared is None else limits.shared.copy()
    shared[:, layout.scene_columns] = False
    for group in np.unique(layout.config_groups[shared.any(axis=1)]):
        atoms = layout.config_groups == group
        means = variables[atoms].mean(axis=0)
        agree = np.all(np.abs(variables[atoms] - means) <= noise[atoms], axis=0)
        variables[atoms] = np.where(shared[atoms] & agree, means, variables[atoms])
    bounded = np.clip(variables, limits.lower, limits.upper)
    variables = np.where(limits.free & (np.abs(bounded - variables) <= noise), bounded, variables)
    return layout.moved(variables)

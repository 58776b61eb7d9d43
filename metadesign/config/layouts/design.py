"""The design that a file from `export` shows, in the variables of the config's own atoms."""

import re
from pathlib import Path

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.config.designs import Design, apply_design, build_layout
from metadesign.config.layouts.files import Drawing, read_drawing
from metadesign.config.layouts.groups import atom_layers, mask_lines, one_period, slack_of, solid
from metadesign.config.limits import build_limits
from metadesign.config.setup import Setup
from metadesign.errors import InputError
from metadesign.geometry.drawing import GROUP
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout, Y
from metadesign.geometry.matching import matched, misfits
from metadesign.geometry.seats import movable_variables
from metadesign.geometry.sizes import real_sizes

_CURE = "`metadesign import` writes groups for any outlines"


def drawn_design(setup: Setup, path: Path) -> Design:
    drawing = read_drawing(path)
    if not len(setup.home):
        raise InputError(f"{path}: the config has no atoms to take its outlines; {_CURE}")
    is_mask = any("mask" in facts for facts in drawing.facts.values()) or all(
        name.startswith("MASK_") for name in drawing.polygons
    )
    design = Design.of(_of_mask(setup, drawing) if is_mask else _of_section(setup, drawing))
    setup.notes += drawing.notes
    if setup.config.free:
        setup.notes.append(
            f"{path} holds no numbers of the scene, so {', '.join(setup.config.free)} stay as in the config"
        )
    return design


def _with_counts(setup: Setup, groups: Array) -> Layout:
    """The config's atoms; or where a group has another count, so many of its first."""
    home = setup.home
    if np.array_equal(groups, home.config_groups):
        return home
    home = build_layout(setup.document, setup.config, [GROUP])
    firsts = np.searchsorted(home.config_groups, groups)
    return apply_design(home, Design(home.variables[firsts, : Y + 1], {GROUP: groups.astype(float)}), "the design")


def _in_order(layout: Layout, places: Array) -> Array:
    """For each atom, the one of the places along y and x that has its rank within its group."""
    order = np.empty(len(layout), int)
    groups = layout.config_groups
    centers = layout.centers
    order[np.lexsort((centers.real, centers.imag.round(3), groups))] = np.lexsort(
        (places[:, 0], places[:, 1].round(1), groups)
    )
    return order


def _of_section(setup: Setup, drawing: Drawing) -> Layout:
    config = setup.config
    slack = slack_of(drawing)
    by_group = {}
    for layer in atom_layers(drawing):
        named = re.fullmatch(r"GROUP_(\d+)|L?(\d+)(?:/0|D0)?", layer)  # KLayout renames a DXF file's layers
        group = int(named[1] or int(named[2]) - 1) if named else -1
        if not (0 <= group < len(config.meta_atoms) and config.meta_atoms[group].present):
            raise InputError(f"{drawing.name}: layer {layer} is no group's, which count from layer 1; {_CURE}")
        polygons = [polygon for points in drawing.polygons[layer] if (polygon := solid(points)).area]
        by_group[group] = one_period(polygons, None if config.dimensions == 3 else config.period, slack)
    for group in (number for number in np.unique(setup.home.config_groups).tolist() if not by_group.get(number)):
        raise InputError(
            f"{drawing.name} has nothing for meta_atoms.{group}, which belongs on layer {group + 1}; {_CURE}"
        )
    groups = np.concatenate([np.full(len(by_group[group]), group) for group in sorted(by_group)])
    targets = np.array([polygon for group in sorted(by_group) for polygon in by_group[group]])
    start = _with_counts(setup, groups)
    targets = targets[_in_order(start, shapely.get_coordinates(shapely.centroid(targets)))]
    movable = movable_variables(start, config.faces) & (np.array(start.columns) != GROUP)
    movable[:, start.scene_columns] = False
    layout = matched(start, targets, build_limits(config, start, start).free & movable, movable, slack)
    errors = misfits(layout, targets) - layout.polygon_errors
    if errors.max() > 2 * slack:
        atom = int(np.argmax(errors))
        group = layout.config_groups[atom]
        (x, y) = targets[atom].bounds[:2]
        cause = f"no {config.meta_atoms[group].shape.kind} of meta_atoms.{group} is the polygon at ({x:g}, {y:g}) nm"
        raise InputError(f"{drawing.name}: {cause}, but {errors.max():.2g} nm off; {_CURE}")
    return layout


def _of_mask(setup: Setup, drawing: Drawing) -> Layout:
    """A mask gives each ridge's place and linewidth, and its layer the thickness."""
    by_layer = mask_lines(drawing, setup.config.period)
    lines = np.vstack(list(by_layer.values()))
    thicknesses = np.repeat(
        [float(drawing.facts.get(layer, {}).get("mask", "nan")) for layer in by_layer],
        list(map(len, by_layer.values())),
    )
    groups = setup.home.config_groups
    if any(setup.home.shape(atom).ridge is None for atom in range(len(groups))):
        raise InputError(f"{drawing.name} is a mask, but not all of the config's atoms are ridges; {_CURE}")
    if len(lines) != len(groups) and np.ptp(groups):
        raise InputError(
            f"{drawing.name} has {len(lines)} lines, but the config's groups have {len(groups)} ridges; {_CURE}"
        )
    layout = _with_counts(setup, groups if len(lines) == len(groups) else np.full(len(lines), groups[0]))
    order = np.empty(len(lines), int)
    order[np.argsort(layout.centers.imag, kind="stable")] = np.argsort(lines[:, 0], kind="stable")
    variables = layout.variables.copy()
    sizes = real_sizes(layout)
    variables[:, Y] = lines[order].mean(axis=1)
    for name, scale, wanted in (
        ("linewidth", SCALE_Y, np.diff(lines[order])[:, 0]),
        ("thickness", SCALE_X, thicknesses[order]),
    ):
        column = layout.columns.index(name) if name in layout.columns else scale
        variables[:, column] *= np.nan_to_num(wanted / sizes[f"{name}_nm"], nan=1)
    try:
        return layout.moved(variables)
    except ValueError as error:
        raise InputError(f"{drawing.name}: {error}") from None

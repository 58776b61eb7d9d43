"""What `import --like` takes from the atoms of another config, for the outlines that stand in their places."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.config.layouts.artwork import Artwork
from metadesign.config.layouts.pairing import group_of_layer, nearest_partners, partners
from metadesign.config.layouts.shapes import rounded
from metadesign.config.setup import Setup
from metadesign.errors import InputError
from metadesign.geometry.layout import ANGLES, SCALE_X, THETA, X


@dataclass(frozen=True)
class Template:
    """What an atom is besides its outline, as a config would say it. The default tells nothing."""

    material: Any = None
    shells: Any = None
    thickness: float | None = None  # of a pillar, or of the ridge under a line of a mask
    # For a pillar:
    z: float | None = None
    wall: float | None = None  # its `sidewall`, unless that is upright
    # For a line of a mask, which shows only a ridge's place and linewidth:
    sidewall: tuple[float, float] | None = None
    radius: float | None = None
    x: float | None = None
    theta: float | None = None
    has_free_walls: bool = False


def atom_templates(like: Setup, of_ridges: bool) -> list[Template]:
    """The template of each of a config's atoms. Only with `of_ridges` does it hold what a mask leaves out."""
    layout = like.layout
    groups = like.config.resolved()["meta_atoms"]
    templates = []
    for atom, number in enumerate(layout.config_groups.tolist()):
        group = groups[number]
        ridge = layout.shape(atom).ridge
        if not of_ridges or ridge is None:
            wall = None if group.get("sidewall") == 90 else group.get("sidewall")
            upright = group.get("thickness"), group.get("z"), wall
            templates.append(Template(group["material"], group.get("coating"), *upright))
            continue
        pose = layout.parameters[atom]
        sidewall = tuple(rounded(np.degrees(ridge.sidewalls)))
        template = Template(
            group["material"],
            group.get("coating"),
            thickness=rounded(ridge.thickness * pose[SCALE_X]),
            sidewall=None if sidewall == (90, 90) else sidewall,
            radius=ridge.radius or None,
            x=float(pose[X]),
            theta=rounded(np.degrees(pose[THETA])),
            has_free_walls=bool(set(group["free"]) & set(ANGLES)),
        )
        templates.append(template)
    return templates


def chosen_templates(
    artwork: Artwork,
    like: Setup,
    templates: list[Template],
    layers: list[str],
    boxes: Array,
    noted_groups: list[int | None],
) -> list[Template]:
    """For each outline of a file, the template of the atom that it stands for. Refuses a file that leaves this open.

    An outline is given by its layer, its box and the group that `export` noted for it, if any. The boxes are rows
    (left, bottom, right, top), or (bottom, top) for a mask.
    """
    if not templates:
        return [Template()] * len(layers)
    if all(template == templates[0] for template in templates):
        return [templates[0]] * len(layers)
    groups, first_atoms = np.unique(like.layout.config_groups, return_index=True)
    by_group = {group: templates[atom] for group, atom in zip(groups.tolist(), first_atoms, strict=True)}
    if None not in noted_groups:
        return [by_group.get(group, Template()) for group in noted_groups]
    own_boxes = like.layout.boxes if boxes.shape[1] == 4 else like.layout.boxes[:, 1::2]
    atoms = nearest_partners(boxes, own_boxes)
    if atoms is None:
        layer_groups = [group_of_layer(layer) for layer in layers]
        if len(by_group) > 1 and set(layer_groups) == by_group.keys():
            return [by_group[group] for group in layer_groups]
        if len(boxes) != len(own_boxes):
            raise InputError(
                f"{artwork.name} has {len(boxes):,} outlines, and the config of --like has {len(own_boxes):,} atoms "
                "that are not all made alike, so it is not clear which is which; put group g on layer g + 1, "
                "or use a config with one kind of atom"
            )
        atoms = partners(_centres(boxes), _centres(own_boxes))
    return [templates[atom] for atom in atoms]


def _centres(boxes: Array) -> Array:
    """Rows (x, y), where the lines of a mask have x = 0."""
    if boxes.shape[1] == 2:
        return np.column_stack([np.zeros(len(boxes)), boxes.mean(axis=1)])
    return (boxes[:, :2] + boxes[:, 2:]) / 2

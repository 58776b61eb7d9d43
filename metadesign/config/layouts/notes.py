"""What `export` writes down about each layer of a file, so that `import` and `--design` find the same device again.

A note is one line of YAML. GDSII keeps it in a property of the layer's first polygon, and DXF in the layer's
description. Lengths are nm and angles degrees.
"""

import textwrap
from typing import Any

import yaml
from pydantic import BaseModel, ConfigDict, Field, PositiveInt, ValidationError

from metadesign.config.yaml_tree import parse_yaml
from metadesign.errors import InputError

TOP_CELL = "METASURFACE"
PERIOD_CELL = "PERIOD"  # what an exported GDSII array repeats
FACES_LAYER = "FACES"  # in DXF: a line for each face of the stack
GDS_ATTRIBUTE = 77  # the number of the property that holds a note
LABEL_PREFIX = "metadesign"  # a note that is too long for a property is kept in labels: "metadesign 0 <first piece>"
DXF_APPLICATION = "METADESIGN"  # a note that is too long for a description is kept in this application's XDATA

Period = list[float] | dict[str, float]  # as a config in three dimensions gives it: [Px, Py], or {hexagonal: pitch}


class _Note(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class RidgeNote(_Note):
    """Lines of a mask that stand for ridges of one group with the same walls."""

    group: int = Field(ge=0)
    y: list[float] | None = None  # the lines' centres, where the layer has other ridges too
    sidewall: tuple[float, float] | None = None
    radius: float | None = None
    unscaled: tuple[float, float] | None = None  # the shape's linewidth and thickness, where scales stretch its walls
    slices: list[dict[str, Any]] | None = None
    shells: list[dict[str, Any]] | None = None


class PillarNote(_Note):
    """What a top view does not show of a group in three dimensions. A key that has its default is left out."""

    thickness: float | None = None
    z: float | None = None
    sidewall: float | None = None
    slices: list[dict[str, Any]] | None = None
    shells: list[dict[str, Any]] | None = None
    grid: dict[str, Any] | None = None
    pixels: tuple[PositiveInt, PositiveInt] | None = None  # of a freeform pattern, along x and y
    middle: tuple[float, float] | None = None  # of a cell's atoms, which tells them from their copies
    period: Period | None = None


class LayerNote(_Note):
    """One layer of an exported file. A material that comes from a file is left out, as the file does not travel."""

    # A layer of atoms in a section.
    stands: bool | None = None  # whether they stand on a face
    pillar: PillarNote | None = None  # in three dimensions
    # A layer that shows a part of the atoms: its number in the config's list, and its thickness.
    slice: int | None = None
    shell: int | None = None
    coat: int | None = None
    thickness: float | None = None
    # A layer of a mask.
    mask: float | None = None  # the ridges' thickness
    x: float | None = None  # of their face
    theta: float | None = None
    ridges: list[RidgeNote] | None = None
    period: float | None = None  # by which the `y` of those repeat
    coats: list[dict[str, Any]] | None = None  # the scene's
    # Any layer.
    material: Any = None
    free: dict[str, float] | None = None  # the run's free numbers of the scene, by their keys
    slack: float | None = None  # how far outlines are from the true ones, where keeping the limits moved them

    @property
    def holds_atoms(self) -> bool:
        return self.slice is None and self.shell is None and self.coat is None

    def text(self) -> str:
        content = self.model_dump(mode="json", exclude_none=True)
        return yaml.safe_dump(content, default_flow_style=True, width=2**30, sort_keys=False).strip()


def pieces_of(text: str) -> list[str]:
    """A long note, cut at spaces. A piece fits a DXF string, of 255 bytes, and so a GDSII label, of 512."""
    return textwrap.wrap(text, 240, break_long_words=False, break_on_hyphens=False)


def parse_note(text: str) -> LayerNote | None:
    """Returns None for a text that `export` did not write: other programs keep their own remarks in those places."""
    try:
        return LayerNote.model_validate(parse_yaml(text, "a layer's note", with_lines=False).plain())
    except (InputError, ValidationError):
        return None

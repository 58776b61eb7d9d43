"""The form of each group, built from its shape in the config."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from metadesign.config import caps
from metadesign.config.atoms import Group
from metadesign.config.document import Document, Key
from metadesign.config.model import ConfigModel
from metadesign.config.pixel_files import PixelFile, read_pixels
from metadesign.config.profile_files import read_points
from metadesign.config.shapes import FreeformShape, Profile, RidgeShape, Ring, SinusoidShape, is_absent, relief
from metadesign.config.text import decode, read_bytes
from metadesign.errors import InputError
from metadesign.geometry.fitting import Fit
from metadesign.geometry.forms import Form
from metadesign.geometry.layout import ANGLES
from metadesign.geometry.reliefs import Relief


@dataclass(frozen=True)
class _Recipe:
    """How to build a form. Two recipes are equal if their descriptions are."""

    description: str
    build: Callable[[], Form] = field(compare=False)


@lru_cache(maxsize=8192)
def _shared_form(recipe: _Recipe) -> Form:
    """Equal shapes are one object, also from one config to the next, so that they share operators."""
    return recipe.build()


@lru_cache(maxsize=64)
def _typed_relief(
    pairs: tuple[tuple[float, float], ...], is_smooth: bool, period: float | None
) -> tuple[Relief, Fit | None]:
    y, heights = np.transpose(pairs)
    return relief(heights + 1j * y, is_smooth, period)


@lru_cache(maxsize=64)
def _relief_in_file(
    content: bytes, name: str, is_smooth: bool, period: float | None, is_settled: bool
) -> tuple[Relief, Fit | None]:
    points = read_points(decode(content, name), name, is_smooth, period, is_settled)
    return relief(points, is_smooth, period)


def relief_of(document: Document, key: Key, shape: Profile, period: float | None) -> tuple[Relief, Fit | None]:
    """The form of the profile at a key; and the fit that it is, if it has too many points to be solved as they are."""
    if shape.file is None:
        return _typed_relief(tuple(shape.points or ()), shape.smooth, period)
    key = (*key, "file")
    path = document.path(key, shape.file)
    try:
        return _relief_in_file(read_bytes(path), str(path), shape.smooth, period, document.is_settled(key))
    except InputError as error:
        raise document.error(key, str(error)) from None


def pixels_of(document: Document, key: Key, shape: FreeformShape) -> PixelFile:
    """Of the freeform pattern at a key. With no file, each is halfway between empty and solid."""
    if shape.file is None:
        return PixelFile(np.full(shape.pixels, 0.5))
    key = (*key, "file")
    path = document.path(key, shape.file)
    try:
        return read_pixels(read_bytes(path, caps.DATA_BYTES), str(path), shape.pixels)
    except InputError as error:
        raise document.error(key, str(error)) from None


def _form_of(document: Document, key: Key, group: Group, period: float | None, wanted: set[str]) -> Form:
    """The form of one group. Raises ValueError for a shape that cannot be built."""
    shape = group.shape
    if is_absent(shape):  # any form will do for no atoms
        shape = RidgeShape.model_validate({"kind": "ridge", "linewidth": 1, "thickness": 1})
    if isinstance(shape, Profile):
        form, fit = relief_of(document, key, shape, period)
        if fit and "outline" in group.free:
            raise ValueError(f"only a profile of up to {caps.OUTLINE_POINTS} points can have a free `outline`")
        return form
    if isinstance(shape, FreeformShape):
        if not isinstance(period, tuple):
            raise ValueError("a freeform pattern exists only in three dimensions; use ridges with a `count_range`")
        return shape.build(period, pixels_of(document, key, shape).densities)
    if isinstance(shape, SinusoidShape):
        if period is None:
            raise ValueError("a sinusoid fills a `period`; add one, or use a profile with `smooth: true`")
        return _shared_form(_Recipe(f"{shape!r} in {period!r}", partial(shape.build, period)))
    if isinstance(shape, RidgeShape) and wanted.union(group.free).intersection(ANGLES):
        return _shared_form(_Recipe(f"leaning {shape!r}", partial(shape.build, leaning=True)))
    return _shared_form(_Recipe(repr(shape), shape.build))


def forms_of(document: Document, config: ConfigModel, wanted: set[str]) -> tuple[Form, ...]:
    """The form of each group. It has the shape variables that are free, and any that are `wanted` too."""
    forms = []
    for index, group in enumerate(config.meta_atoms):
        key = "meta_atoms", index, "shape"
        if isinstance(group.shape, Ring) and config.dimensions != 3:
            cure = "give a circle of the background's material a `coating`, or put one circle inside another"
            raise document.error(key, f"a ring exists only in three dimensions; {cure}")
        try:
            forms.append(_form_of(document, key, group, config.period, wanted))
        except InputError:
            raise
        except ValueError as error:
            raise document.error(key, str(error)) from None
    return tuple(forms)

"""A freeform pattern as a file: a table of densities whose rows are rising x, or a picture with y up."""

import io
import itertools
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.config import units
from metadesign.config.cells import TableRow, delimiter_of_numbers, split_rows, starts_as_number, with_plain_comments
from metadesign.config.text import decode
from metadesign.errors import InputError

_PICTURE_ENDINGS = (".png", ".bmp", ".gif", ".tif", ".tiff", ".jpg", ".jpeg", ".pbm", ".pgm", ".webp")
_TRUTHS = {"true": "1", "false": "0"}  # as pandas and spreadsheets write a table of booleans
_WHITE = 255
_LUMA = (0.299, 0.587, 0.114)  # how bright red, green and blue look, by ITU-R BT.601


class PixelFile(NamedTuple):
    densities: Array  # shape (along x, along y)
    note: str = ""  # on how a picture was read


@lru_cache(maxsize=8)  # a config is built again for each value of its free numbers
def read_pixels(content: bytes, name: str, counts: tuple[int, int]) -> PixelFile:
    """The pattern in the file called `name`, which must have those counts of pixels along x and y."""
    if name.lower().endswith(_PICTURE_ENDINGS):
        return _read_picture(content, name, counts)
    return PixelFile(_read_table(decode(content, name), name, counts))


def pixel_text(densities: Array) -> str:
    """A table that `read_pixels` reads back to the last bit."""
    rows = (",".join(repr(value).removesuffix(".0") for value in row) for row in densities.tolist())
    return "\n".join(rows) + "\n"


def pixels_beside(design: Path, number: int) -> Path:
    """Where the table of a design's first or a later pattern lies: design-pixels.csv, design-pixels-2.csv and so on."""
    return design.with_name(f"{design.stem}-pixels{f'-{number + 1}' if number else ''}.csv")


def _read_table(text: str, name: str, counts: tuple[int, int]) -> Array:
    """The densities in a table's text. Its size is checked first, since that also tells a title from a row."""
    rows = _rows_of_numbers(text, name)
    if not rows:
        raise InputError(f"{name}: found no rows of numbers; it needs {counts[0]} rows of {counts[1]}, each 0 or 1")
    rows = _without_numbering(rows, counts)
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) != width:
            cause = f"this row has {len(row.cells)} values, but that on line {rows[0].line} has {width}"
            raise InputError(f"{name}, line {row.line}: {cause}")
    if (len(rows), width) != counts:
        cause = f"the table has {len(rows)} rows of {width} values, but `pixels` is {list(counts)}"
        cure = "transpose it" if (width, len(rows)) == counts else "make the two agree"
        raise InputError(f"{name}: {cause}. Each row is one x, and runs along y; {cure}")
    return np.array([_densities(row, name) for row in rows])


def _rows_of_numbers(text: str, name: str) -> list[TableRow]:
    """Without comments, the titles above them, and empty cells at their ends."""
    text = with_plain_comments(text).lower()
    for word, digit in _TRUTHS.items():
        text = text.replace(word, digit)
    rows = [row for row in split_rows(text, delimiter_of_numbers(text), name) if not row.is_comment]
    for row in rows:
        while not row.cells[-1]:
            row.cells.pop()
    return list(itertools.dropwhile(_is_title, rows))


def _is_title(row: TableRow) -> bool:
    """A row that is mostly numbers is none, so that a wrong cell in it is named."""
    return 2 * sum(map(starts_as_number, row.cells)) <= len(row.cells)


def _without_numbering(rows: list[TableRow], counts: tuple[int, int]) -> list[TableRow]:
    """Drops a first row and a first column that are too many and only count the others, as pandas writes them."""
    heading = rows[0].cells[-counts[1] :]  # without any cell above the rows' numbers
    if len(rows) == counts[0] + 1 and _is_counting(heading):
        rows = rows[1:]
    if len(rows[0].cells) == counts[1] + 1 and _is_counting([row.cells[0] for row in rows]):
        rows = [row._replace(cells=row.cells[1:]) for row in rows]
    return rows


def _is_counting(cells: Sequence[str]) -> bool:
    """From 0 or from 1. Two numbers alone could be pixels."""
    counting = [str(number) for number in range(len(cells) + 1)]
    return len(cells) > 2 and cells in (counting[:-1], counting[1:])


def _densities(row: TableRow, name: str) -> list[float]:
    values = {}
    for cell in dict.fromkeys(row.cells):
        try:
            values[cell] = units.parse_number(cell.replace(",", ".") or None)
            if not 0 <= values[cell] <= 1:
                raise ValueError(f"{cell} is no density; write 0 for an empty pixel and 1 for a solid one")
        except ValueError as error:
            raise InputError(f"{name}, line {row.line}, value {row.cells.index(cell) + 1}: {error}") from None
    return [values[cell] for cell in row.cells]


def _read_picture(content: bytes, name: str, counts: tuple[int, int]) -> PixelFile:
    """Of two colours the darker is solid. In a picture of more greys, black is solid and white empty."""
    colours = np.flipud(_colours(content, name, counts)).swapaxes(0, 1)
    palette = np.unique(colours.reshape(-1, 3), axis=0)
    if len(palette) == 2:
        solid, empty = palette[np.argsort(palette @ _LUMA)]
        densities = np.all(colours == solid, axis=-1).astype(float)
        meaning = f"the darker colour, {_code(solid)}, is solid, and {_code(empty)} is empty"
    elif np.ptp(palette, axis=1).any():
        raise InputError(f"{name}: the picture has {len(palette):,} colours; draw it in two, or in greys alone")
    else:
        densities = 1 - colours[..., 0] / _WHITE
        meaning = "black is solid, and white is empty"
    return PixelFile(densities, f"in {Path(name).name} {meaning}, so {densities.mean():.0%} of the cell is solid")


def _colours(content: bytes, name: str, counts: tuple[int, int]) -> Array:
    """Red, green and blue from 0 to 255, as a viewer shows them on white; shape (rows from the top, columns, 3)."""
    from PIL import Image, ImageOps

    try:
        stored = Image.open(io.BytesIO(content))
        is_whole = sorted(stored.size) == sorted(counts)  # so that a vast picture is never unpacked
        picture = ImageOps.exif_transpose(stored) if is_whole else stored
        assert picture is not None
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        raise InputError(f"{name}: this is no picture that can be read; save it as PNG") from None
    if picture.size != counts:
        cause = f"the picture is {picture.width} pixels wide and {picture.height} high, but `pixels` is {list(counts)}"
        cure = "transpose it" if is_whole else "make the two agree"
        raise InputError(f"{name}: {cause}. In it x runs to the right and y up; {cure}")
    if picture.mode.startswith(("I", "F")):  # Pillow would clip these to eight bits, and not scale them
        raise InputError(f"{name}: the picture has greys of more than 8 bits; save it with 8, or as a table")
    paper = Image.new("RGBA", picture.size, "white")
    return np.asarray(Image.alpha_composite(paper, picture.convert("RGBA")))[..., :3]


def _code(colour: Array) -> str:
    return "#" + bytes(colour).hex()
